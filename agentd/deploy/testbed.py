"""A Compose testbed: a container for each node, on a closed network, with keys of its own."""

import os
import re
import sys
import tempfile
from collections.abc import Collection
from copy import deepcopy
from pathlib import Path

import yaml
from msgspec.structs import replace

from agentd.config.topology import MONITOR, Address, Topology
from agentd.daemon.keys import create_keys, public_path
from agentd.data.sources.spool import NO_BROKERS, without_brokers
from agentd.deploy.kit import TOPOLOGY_FILE, Kits, shipped_files, short_digest, slug
from agentd.deploy.output import Files, check_output, under, write_output
from agentd.deploy.package import TEMPLATES, Wheel, own_wheel
from agentd.errors import InputError
from agentd.text import listing

COMPOSE_FILE = "compose.yaml"
PORT = 7401
# As in the Dockerfile.
IMAGE_USER = 10001
CONFIG_DIR = "/etc/agentd"
STATE_DIR = "/var/lib/agentd"
_HOST_NAME = re.compile("[a-z]([a-z0-9-]*[a-z0-9])?")
# Every container's hosts file has these, and it is asked before Docker's name server.
_TAKEN_HOSTS = re.compile("localhost|ip6-.*")


def service_name(node: str) -> str:
    """It is also the container's host name. Nodes cannot differ by letter case alone."""
    name = node.lower()
    is_usable = node.isascii() and _HOST_NAME.fullmatch(name) and not _TAKEN_HOSTS.fullmatch(name)
    return name if is_usable else slug(node)


def write_testbed(topology: Topology, folder: Path, extras: Collection[str] = ()) -> list[str]:
    """Returns notices for the user. The real network's keys are neither read nor copied."""
    check_output(folder, topology)
    with_brokers = [name for name, spec in topology.nodes.items() if spec.uses_mqtt]
    topology = without_brokers(topology)
    services = {name: service_name(name) for name in (MONITOR, *topology.nodes)}
    wheel = own_wheel(extras)
    with tempfile.TemporaryDirectory(prefix="agentd-keys-") as keys:
        inside = _in_containers(topology, services, Path(keys))
        create_keys(inside, services)
        kits = _kits(inside)
        edition = short_digest(public_path(Path(keys), MONITOR).read_bytes())
        files: Files = {
            Path(COMPOSE_FILE): _compose_file(services, wheel, edition).encode(),
            # Compose would name the project after the folder alone, which others may share.
            Path(".env"): f"COMPOSE_PROJECT_NAME={_project_name(folder)}\n".encode(),
            Path("image/Dockerfile"): TEMPLATES / "Dockerfile",
            Path("image", wheel.name): wheel.content,
        }
        for name, service in services.items():
            files |= under(Path("nodes", service), kits.files(name))
        write_output(folder, files)
    if os.geteuid() == 0:
        for path in files:
            if path.suffix == ".secret":
                os.chown(folder / path, IMAGE_USER, IMAGE_USER)
        # The monitor may add files to its folder, and may not replace root's.
        os.chown(folder / "nodes" / MONITOR, 0, IMAGE_USER)
        (folder / "nodes" / MONITOR).chmod(0o1775)
    notices = [f"{n} is the service {service}" for n, service in services.items() if service != n]
    if with_brokers:
        notices.append(f"{listing(with_brokers)}: {NO_BROKERS}")
    if kits.lacks_loss:
        notices.append(
            f"the loss {topology.problem.loss} is not beside the topology file, so the image named"
            " by BASE_IMAGE must have it"
        )
    return notices


def _in_containers(topology: Topology, services: dict[str, str], keys: Path) -> Topology:
    # With `listen`, a health check asks on loopback, so it judges the node and not the network.
    nodes = {
        name: replace(spec, address=Address(services[name], PORT), listen=Address("0.0.0.0", PORT))
        if spec.address
        else replace(spec, listen=Address("127.0.0.1", PORT))
        for name, spec in topology.nodes.items()
    }
    network = replace(topology.network, security="curve", keys=keys)
    return replace(topology, nodes=nodes, network=network)


def _kits(topology: Topology) -> Kits:
    data = {name: spec.data for name, spec in topology.nodes.items() if spec.data}
    for name, path in data.items():
        if not shipped_files(path):
            raise InputError(
                f"{path}: there is no such file; a testbed runs every node here, so copy the data"
                f" of {name} to this machine"
            )
    return Kits(topology, data)


def _project_name(folder: Path) -> str:
    return f"agentd-{short_digest(bytes(folder.resolve()))}"


def _compose_file(services: dict[str, str], wheel: Wheel, edition: str) -> str:
    # A mounted secret keeps its owner, so the containers run as that owner, but never as root.
    user = f"{os.geteuid()}:{os.getegid()}" if os.geteuid() else f"{IMAGE_USER}:{IMAGE_USER}"
    common = {
        "image": f"admm-agentd:{short_digest(wheel.content + wheel.extras.encode())}",
        "user": user,
        "read_only": True,
        "cap_drop": ["ALL"],
        "security_opt": ["no-new-privileges:true"],
        # New with each writing, so that `up` replaces containers that hold older files.
        "labels": {"agentd.edition": edition},
    }
    # Only the first service builds the image: several builds of one tag would race.
    build = {"context": "image", "args": ["BASE_IMAGE", f"PACKAGE={wheel.name}{wheel.extras}"]}
    roles = {
        service: _monitor(build) if name == MONITOR else _node(name, service)
        for name, service in services.items()
    }
    document = {
        "services": {service: deepcopy(common) | role for service, role in roles.items()},
        "networks": {"default": {"internal": True}},
        "volumes": {f"{service}-state": {} for service in roles if service != MONITOR},
    }
    text = yaml.safe_dump(
        document, sort_keys=False, allow_unicode=True, default_flow_style=None, width=sys.maxsize
    )
    # Compose would fill in variables.
    return f"# Run with: docker compose up --exit-code-from monitor\n{text.replace('$', '$$')}"


def _monitor(build: object) -> dict[str, object]:
    return {
        "build": build,
        # By default Compose first asks a registry, where the image's name may be a stranger's.
        "pull_policy": "build",
        "command": ["monitor", TOPOLOGY_FILE, "--until-done"],
        "volumes": [_config_mount(MONITOR) | {"read_only": False}],  # for recordings
    }


def _node(name: str, service: str) -> dict[str, object]:
    return {
        "pull_policy": "never",
        "command": ["run", TOPOLOGY_FILE, f"--node={name}"],
        "volumes": [_config_mount(service), f"{service}-state:{STATE_DIR}"],
        "healthcheck": {
            "test": ["CMD", "agentd", "status", TOPOLOGY_FILE, f"--node={name}"],
            "interval": "10s",
            "timeout": "10s",
            "start_period": "60s",
        },
        # Without limit, as a bad file may be mended. Docker lengthens its pauses by itself.
        "restart": "on-failure",
    }


def _config_mount(service: str) -> dict[str, object]:
    return {"type": "bind", "source": f"./nodes/{service}", "target": CONFIG_DIR, "read_only": True}
