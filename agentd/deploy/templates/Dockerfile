# From a checkout: docker build -f deploy/Dockerfile -t admm-agentd .
ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}

# What to install from the build context: the checkout itself, or a wheel in it.
ARG PACKAGE=.
COPY . /tmp/package
# The state folder is open to any user, since a container must run as the owner of its secret.
RUN pip install --no-cache-dir --disable-pip-version-check "/tmp/package/${PACKAGE}" \
    && rm -r /tmp/package \
    && install -d -m 1777 /var/lib/agentd

ENV STATE_DIRECTORY=/var/lib/agentd
USER 10001:10001
WORKDIR /etc/agentd
ENTRYPOINT ["agentd"]
CMD ["--help"]
