import socket
from contextlib import ExitStack, closing
from itertools import pairwise
from types import SimpleNamespace

import pytest
import zmq
from msgspec.structs import replace

from agentd.config.loader import load_topology
from agentd.config.ports import free_ports
from agentd.config.topology import NodeSpec
from agentd.daemon import dialer, sockets
from agentd.daemon.keys import create_keys
from agentd.daemon.sockets import Sockets, keyring_of
from agentd.protocol.wire import MAX_MESSAGE_BYTES
from tests.support.fake_nodes import line_topology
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


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    for module in (dialer, sockets):
        monkeypatch.setattr(module, "monotonic", lambda: clock.now)
    monkeypatch.setattr(sockets, "TEND_INTERVAL_S", 0)
    return clock


@pytest.fixture
def pair(tmp_path):
    """`open(name)` gives the sockets of a or b."""
    pair = SimpleNamespace(topology=line_topology("ab", security="curve", keys=tmp_path))
    create_keys(pair.topology, "ab")
    with ExitStack() as stack:
        pair.open = lambda name: stack.enter_context(
            closing(Sockets(pair.topology, name, keyring_of(pair.topology, name)))
        )
        yield pair


def dial_out(pair):
    pair.topology = replace(pair.topology, nodes=pair.topology.nodes | {"a": NodeSpec()})


def hear(receiver, *others):
    def arrived():
        for other in others:
            assert other.receive(wait=False) is None
        return receiver.receive(wait=False)

    arrival = wait_for(arrived)
    receiver.note_heard(arrival.proven, arrival)
    return arrival.data


def fail_until(clock, end_s, caller, listener):
    """Hang up on each attempt, and return their times."""
    attempts, line = [], caller._dialers["b"]
    while clock.now < end_s:
        caller.send("b", b"sent at %d" % clock.now)
        caller.receive(wait=False)
        while line.socket:
            attempts.append(clock.now)
            listener.accept()[0].close()
            line.events.poll()
            wait_for(lambda s=line.socket: caller.receive(wait=False) or line.socket is not s)
        clock.now += 1
    return attempts


def test_failed_handshakes_back_off_and_the_neighbours_return_ends_the_wait(clock, pair):
    address = pair.topology.nodes["b"].address
    with socket.create_server((address.host, address.port)) as listener:
        a = pair.open("a")
        attempts = fail_until(clock, 200, a, listener)
    waits = [later - earlier for earlier, later in pairwise(attempts)]
    assert waits == sorted(waits) and waits[-3:] == [30, 30, 30] and len(attempts) < 20

    clock.now = attempts[-1] + 1  # the clock stands still from here on, so no wait can run out
    b = pair.open("b")
    b.send("a", b"back")
    assert hear(a) == b"back"
    a.redial("b")  # as a node does on hearing of a restart
    a.send("b", b"reply")
    assert [hear(b, a), hear(b, a)] == [b"sent at 199", b"reply"]


def test_a_node_that_dials_out_is_answered_on_its_latest_connection(clock, pair):
    dial_out(pair)
    b = pair.open("b")
    for stale in (b"first", b"second"):
        b.send("a", stale)
    a = pair.open("a")
    a.send("b", b"hello")
    assert hear(b) == b"hello"
    assert hear(a) == b"second"
    for one, other in ((a, "b"), (b, "a")):
        one.redial(other)
    b.send("a", b"reply")
    assert hear(a) == b"reply"

    clock.now += 11
    b.send("a", b"lost in the silence")
    b.send("a", b"latest")
    a.redial("b")
    assert hear(b) == b"hello"
    assert hear(a) == b"latest"


def test_a_caller_that_takes_a_closed_connections_id_gets_nothing_meant_for_it(clock, pair):
    dial_out(pair)
    pair.topology = replace(pair.topology, network=replace(pair.topology.network, security="none"))
    b = pair.open("b")

    def call(context):
        line = context.socket(zmq.DEALER)
        line.routing_id, line.linger = b"chosen", 0
        line.connect(f"tcp://{pair.topology.nodes['b'].address}")
        line.send(b"hello")
        return line, wait_for(lambda: b.receive(wait=False))

    with zmq.Context() as context:
        first, arrival = call(context)
        with first:
            b.note_heard("a", arrival)
            assert b.reaches("a")
        wait_for(lambda: b.receive(wait=False) or not b.reaches("a"))
        b.receive(wait=True)
        second, arrival = call(context)
        with second:
            b.send("a", b"for a alone")
            b.reply(arrival.connection, b"for the caller")
            assert second.recv() == b"for the caller"
