from contextlib import closing

import pytest

from agentd.config.loader import load_topology
from agentd.config.ports import free_ports
from agentd.daemon.keys import create_keys
from agentd.daemon.sockets import Sockets, keyring_of
from agentd.protocol.wire import MAX_MESSAGE_BYTES
from tests.support.processes import wait_for


@pytest.mark.parametrize(("host", "size"), [("127.0.0.1", MAX_MESSAGE_BYTES), ("localhost", 1)])
def test_any_allowed_message_passes_under_curve_with_its_sender_proven(tmp_path, host, size):
    first, second = free_ports(2)
    (tmp_path / "topology.yaml").write_text(f"""
problem: {{loss: squared, target: y}}
nodes:
  a: {{address: "127.0.0.1:{first}", data: a.csv}}
  b: {{address: "{host}:{second}"}}
links: line
""")
    topology = load_topology(tmp_path / "topology.yaml")
    create_keys(topology, "ab")
    with (
        closing(Sockets(topology, "b", keyring_of(topology, "b"))) as b,
        closing(Sockets(topology, "a", keyring_of(topology, "a"))) as a,
    ):
        a.send("b", bytes(size))
        arrival = wait_for(lambda: b.receive(wait=True))
    assert (len(arrival.data), arrival.proven) == (size, "a")
