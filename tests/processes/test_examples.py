import pytest

from agentd.config.loader import load_topology
from tests.processes.examples import CHECKS, EXAMPLES


@pytest.mark.parametrize("name", CHECKS)
def test_an_example_agrees_with_an_independent_solver(agentd, example, name):
    CHECKS[name](agentd("up", example(name).file, "--json").result())


@pytest.mark.parametrize("name", CHECKS)
def test_check_accepts_an_example(agentd, name):
    assert agentd.succeed("check", EXAMPLES / name / "topology.yaml").stdout[-1].startswith("ok: ")


def test_every_example_is_checked_and_listed_and_has_ports_of_its_own():
    files = list(EXAMPLES.glob("*/topology.yaml"))
    assert {file.parent.name for file in files} == set(CHECKS)
    index, ports = (EXAMPLES / "README.md").read_text(), []
    for file in files:
        own = [spec.address.port for spec in load_topology(file).nodes.values()]
        assert f"({file.relative_to(EXAMPLES)})" in index and f"{min(own)}–{max(own)}" in index
        ports += own
    assert len(set(ports)) == len(ports)
