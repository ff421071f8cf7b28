# Each target sets up what it needs in .venv. Only `testbed` needs more than Python: Docker.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
COMPOSE ?= $(shell docker compose version >/dev/null 2>&1 && echo docker compose || echo docker-compose)
TESTBED := build/testbed

.PHONY: help demo test lint testbed benchmark

help:
	@echo "make demo       fit a model to a synthetic sensor field, with real daemons"
	@echo "make test       run the tests"
	@echo "make lint       check style, types and the layering of imports"
	@echo "make testbed    run deploy/example in Docker, a container for each node"
	@echo "make benchmark  measure speed and memory"

demo: $(VENV)/.runtime
	$(BIN)/agentd demo

# Many tests wait on daemons, so three workers suit two cores.
test: $(VENV)/.dev
	$(BIN)/pytest -n 3 --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

testbed: $(VENV)/.runtime
	$(BIN)/agentd deploy compose deploy/example/topology.yaml --out $(TESTBED)
	cd $(TESTBED) && trap '$(COMPOSE) down --volumes' EXIT && trap 'exit 130' INT TERM && \
		$(COMPOSE) build && $(COMPOSE) up --exit-code-from monitor

benchmark: $(VENV)/.dev
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "agentd needs Python 3.11 or later; name one with PYTHON=..." >&2; exit 2; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ $(VENV)/.runtime
