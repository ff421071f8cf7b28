"""Readers, relays and seals on real sockets, with the nodes' state machines standing still."""

import threading
import time
from contextlib import ExitStack, closing, contextmanager

import pytest
from msgspec.structs import replace

from agentd.config.graph import named_graph
from agentd.config.topology import MONITOR, NodeSpec
from agentd.daemon.keys import create_keys, load_keyring
from agentd.daemon.relay import next_hop
from agentd.daemon.responder import Responder
from agentd.daemon.sealing import NodeSeal, ReaderSeal
from agentd.daemon.sockets import Sockets, keyring_of
from agentd.errors import InputError
from agentd.monitor.collect.poller import Poller
from agentd.protocol import wire
from agentd.protocol.filter import MessageFilter
from agentd.protocol.wire import PeerError, RelayedAnswer, RelayedQuery
from tests.support.fake_nodes import finished, line_topology, result_of
from tests.support.processes import wait_for

RESULT = result_of("abcde", coefficients={f"secret{j}": j / 7 for j in range(5000)})
GREETING = b"hello"


class StillNode:
    """It greets its neighbours once, and serves readers."""

    def __init__(self, topology, name):
        self.name, self.graph, self.carried = name, topology.graph, []
        self.filter = MessageFilter(name, topology.graph[name], lambda text: None)
        self.sockets = Sockets(topology, name, keyring_of(topology, name))
        self._responder = Responder(self, self.sockets, self._report)
        for near in topology.graph[name]:
            self.sockets.send(near, GREETING)

    def serve(self):
        while arrival := self.sockets.receive(wait=False):
            if arrival.data == GREETING:
                self.sockets.note_heard(arrival.proven, arrival)
            elif admitted := self.filter.admit(arrival.data, arrival.proven, time.monotonic()):
                self.carried.append(arrival.data)
                try:
                    self._responder.serve(admitted[1], arrival.connection, time.monotonic())
                except PeerError as error:
                    self.filter.refuse(error, None, 0)

    def _report(self, now, with_result):
        return replace(finished(self.name, RESULT), result=RESULT if with_result else None)


@pytest.fixture
def ring(tmp_path):
    """Of five, in which b and d only dial out."""
    topology = line_topology("abcde", security="curve", keys=tmp_path, peer_timeout=300)
    nodes = topology.nodes | dict.fromkeys("bd", NodeSpec())
    topology = replace(topology, nodes=nodes, graph=named_graph("ring", nodes))
    create_keys(topology, [*nodes, MONITOR])
    return topology


@contextmanager
def serving(topology, names):
    stop = threading.Event()

    def serve():
        while not stop.wait(0.002):
            for node in nodes.values():
                node.serve()

    with ExitStack() as stack:
        nodes = {name: StillNode(topology, name) for name in names}
        for node in nodes.values():
            stack.enter_context(closing(node.sockets))
        thread = threading.Thread(target=serve)
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.set)
        yield nodes


def report_of(poller, name, with_result=False):
    def answered():
        poller.ask(name, with_result=with_result)
        return [report for report in poller.receive(0.1) if report.node == name]

    return wait_for(answered)[0]


def fault_of(poller, name, words):
    def is_told():
        poller.ask(name)
        assert not poller.receive(0.05)
        return words in poller.fault(name)

    return wait_for(is_told)


def test_a_long_result_comes_in_parts_that_no_relay_can_read(ring):
    with serving(ring, "abcde") as nodes, Poller(ring, via="a") as poller:
        assert report_of(poller, "c", with_result=True).result == RESULT
    carried = [data for name in "ab" for data in nodes[name].carried]
    assert sum(map(len, carried)) > len(RESULT.to_json()) > 1.5 * max(map(len, carried))
    assert not any(b"secret" in data or b"converged" in data for data in carried)
    assert not any(node.filter.dropped for node in nodes.values())


def test_a_query_finds_its_way_around_a_node_that_is_down(ring):
    with serving(ring, "abde"), Poller(ring, via="a") as poller:
        assert report_of(poller, "d").state == "converged"
        assert fault_of(poller, "c", "a cannot reach it")


def test_a_query_turns_back_from_a_dead_end(ring):
    with serving(ring, "abcde") as nodes, Poller(ring, via="a") as poller:
        nodes["b"].sockets.reaches = lambda name: name == "a"
        assert report_of(poller, "c").state == "converged"
        assert RelayedAnswer in {type(wire.decode(data)[1]) for data in nodes["d"].carried}


def test_without_via_a_node_is_asked_through_whichever_neighbour_is_up(ring):
    with serving(ring, "bc"), Poller(ring) as poller:
        assert report_of(poller, "b").state == "converged"
        assert fault_of(poller, "d", "c cannot reach it")


def test_a_nodes_key_reads_its_own_report_and_not_its_neighbours(ring):
    with serving(ring, "ab") as nodes:
        with Poller(ring, "b", names="b") as poller:
            assert report_of(poller, "b").state == "converged"
        with Poller(ring, "a", names="b", via="a") as poller:
            assert fault_of(poller, "b", "refused")
    assert set(nodes["b"].filter.dropped) == {"sender"}


def test_a_seal_opens_once_and_only_between_its_two_keys(ring):
    def reader(name):
        return ReaderSeal(load_keyring(ring, name, "b"), "b")

    monitor, node = reader(MONITOR), NodeSeal(keyring_of(ring, "b"), "b")
    sealed = monitor.seal(b"query")
    query, header = node.open(MONITOR, sealed)
    answer = node.seal(MONITOR, header, b"answer")
    assert (query, monitor.open(answer)) == (b"query", b"answer")
    later, other_node = reader(MONITOR), NodeSeal(keyring_of(ring, "c"), "c")
    later.seal(b"query")
    for reason, attempt in [
        ("replay", lambda: node.open(MONITOR, sealed)),
        ("replay", lambda: monitor.open(answer)),
        ("replay", lambda: later.open(answer)),
        ("sender", lambda: node.open(MONITOR, reader("a").seal(b"query"))),
        ("sender", lambda: node.open(MONITOR, monitor.seal(b"query")[:-1])),
        ("sender", lambda: node.open(MONITOR, b"")),
        ("sender", lambda: node.open(MONITOR, answer)),
        ("sender", lambda: other_node.open(MONITOR, monitor.seal(b"query"))),
        ("sender", lambda: reader("a").open(answer)),
    ]:
        with pytest.raises(PeerError, match=reason):
            attempt()


def test_a_public_key_that_seals_nothing_is_named(ring):
    (ring.network.keys / "b.pub").write_text("0" * 40)
    with pytest.raises(InputError, match=r"b\.pub is not a usable key"):
        Poller(ring)


@pytest.mark.parametrize(
    ("sender", "body", "reason"),
    [
        ("z", RelayedQuery("z", "c", b""), "sender"),
        ("b", RelayedQuery(MONITOR, "c", b""), "sender"),
        ("b", RelayedQuery(MONITOR, "c", b"", trail=("e",)), "sender"),
        (MONITOR, RelayedQuery(MONITOR, "c", b"", trail=(MONITOR,)), "sender"),
        (MONITOR, RelayedAnswer("c", b"", "", b"", ("b",)), "sender"),
        ("b", wire.Part(b"t", 0, 1, b"x"), "sender"),
        (MONITOR, RelayedQuery(MONITOR, "c", bytes(2000)), "malformed"),
        ("b", RelayedAnswer("c", bytes(2 * wire.MAX_PART_BYTES), "", b"", ()), "malformed"),
    ],
)
def test_what_may_not_be_relayed_is_dropped(sender, body, reason):
    door = MessageFilter("a", "be", lambda text: None)
    assert door.admit(wire.encode(sender, body), sender, 0.0) is None
    assert door.dropped == {reason: 1}


def test_a_route_may_lead_through_nodes_whose_links_are_not_known():
    graph = {"a": ("b", "x"), "b": ("a", "c")}
    assert next_hop(graph, "a", "c", ()) == "b"
    assert next_hop(graph, "a", "c", {("c", "b")}) is None
    assert next_hop(graph, "a", "nobody", ()) is None
