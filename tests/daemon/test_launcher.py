"""What the launcher prepares. No process starts here, and nothing is dialled."""

import pytest

from agentd.config.addresses import is_loopback
from agentd.config.loader import load_topology
from agentd.daemon.launcher import LocalNetwork
from agentd.errors import AgentdError

TOPOLOGY = """
problem: {loss: squared, target: y, l1: 2}
nodes:
  near: {address: "127.0.0.1:7400", listen: "*:7400", data: near.csv}
  far: {address: "far.invalid:7400", data: far.csv}
links: line
"""


@pytest.fixture
def given(tmp_path):
    (tmp_path / "topology.yaml").write_text(TOPOLOGY)
    (tmp_path / "scratch").mkdir()
    return load_topology(tmp_path / "topology.yaml")


def test_every_node_is_moved_to_loopback_with_its_data_and_problem(given, tmp_path):
    local = load_topology(LocalNetwork(given, tmp_path / "scratch").topology.path)
    near, far = local.nodes.values()
    assert is_loopback(far.address) and far.address != near.address
    assert (near.address.port, near.listen) == (7400, None)
    assert far.data.resolve() == given.nodes["far"].data.resolve()
    assert (local.problem, local.graph) == (given.problem, given.graph)
    assert given.path.read_text() == TOPOLOGY


def test_a_result_that_comes_before_a_node_listens_is_not_ours(given, tmp_path):
    network = LocalNetwork(given, tmp_path / "scratch")
    (tmp_path / "scratch/near.log").write_text("listening on 127.0.0.1:7400 in the clear\n")
    (tmp_path / "scratch/far.log").write_text("")
    with pytest.raises(AgentdError, match="another daemon answered for far"):
        network.check_result_is_ours()
