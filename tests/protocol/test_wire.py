"""Whatever arrives, it is understood or dropped and counted."""

import zlib
from contextlib import suppress

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from agentd.config.topology import Solver
from agentd.optim.termination.rows import RootDecision
from agentd.protocol import wire
from agentd.protocol.checkpoint import UnusableCheckpoint, decode_checkpoint, encode_checkpoint
from agentd.protocol.filter import PROBES_PER_S, MessageFilter
from agentd.protocol.memory import Memory, Warm
from agentd.protocol.notes import unpack
from agentd.protocol.wire import Packet, PeerError, Piece, Pulse, Query
from tests.support.central import true_gap
from tests.support.problems import row_shards, rows_problem, synthetic, world_of

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=300)
PROBLEM, DATA = rows_problem("squared", l1=1.0), synthetic("squared")
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text()
    | st.binary(),
    lambda inner: st.lists(inner, max_size=12) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=20,
)


def world():
    return world_of(PROBLEM, row_shards(PROBLEM, *DATA, 3), solver=Solver(method="ic-admm"))


def a_probe():
    return wire.encode("n1", Packet(1, 0, 0, wire.Want.INVENTORY, {"hello": (1, 2)}, []))


@st.composite
def damaged(draw, data):
    start = draw(st.integers(0, len(data)))
    return data[:start] + draw(st.binary(max_size=6)) + data[start + draw(st.integers(0, 6)) :]


@SEEDED
@given(
    st.binary()
    | damaged(a_probe())
    | VALUES.map(msgpack.packb)
    | st.tuples(st.integers(0, 3), st.lists(VALUES, max_size=12)).map(
        lambda body: msgpack.packb([1 + (body[0] < 2), "n1", [body[0], *body[1]]])
    )
)
def test_the_decoders_raise_nothing_but_peer_errors(data):
    with suppress(PeerError):
        sender, body = wire.decode(data)
        assert wire.decode(wire.encode(sender, body))[0] == sender
    with suppress(PeerError):
        assert isinstance(unpack(data, RootDecision), RootDecision)


@pytest.mark.parametrize(
    ("data", "proven", "reason"),
    [
        (b"\xc1", None, "malformed"),
        (b"\x91" * 100_000, None, "malformed"),
        (b"\xdd\xff\xff\xff\xff", None, "malformed"),
        (bytes(wire.MAX_MESSAGE_BYTES + 1), None, "oversized"),
        (msgpack.packb([3, "n1", {"new": "form"}]), None, "version"),
        (wire.encode("stranger", Pulse()), None, "sender"),
        (wire.encode("n1", Pulse()), "n2", "sender"),
        (wire.encode("monitor", Pulse()), "monitor", "sender"),
        (wire.encode("n1", Query()), "n1", "sender"),
    ],
    ids=range(9),
)
def test_the_filter_counts_what_it_drops_and_logs_it_once(data, proven, reason):
    warnings = []
    door = MessageFilter("n0", ["n1", "n2"], warnings.append)
    assert [door.admit(data, proven, 0.0) for _ in range(3)] == [None] * 3
    assert (door.dropped, len(warnings)) == ({reason: 3}, 1)


def test_a_flood_of_probes_is_cut_to_the_stated_rate():
    door, probe = MessageFilter("n0", ["n1"], lambda text: None), a_probe()
    admitted = sum(door.admit(probe, None, 0.0) is not None for _ in range(1000))
    assert admitted == pytest.approx(PROBES_PER_S, abs=1)
    assert door.admit(probe, None, 1.0)


def tampered(monkeypatch, spoil):
    """A solve in which `spoil` changes the first few pieces that it wants to."""
    network, spoilt = world(), []
    transmit = network._transmit

    def tamper(sender, to, data):
        packet = wire.decode(data)[1]
        for i, piece in enumerate(packet.pieces):
            if len(spoilt) < 5 and piece.data and (changed := spoil(piece)):
                spoilt.append(changed)
                packet.pieces[i] = changed
        transmit(sender, to, wire.encode(sender, packet))

    monkeypatch.setattr(network, "_transmit", tamper)
    result = network.solve()[0]
    assert result.status == "converged"
    assert true_gap(result, PROBLEM, *DATA) <= 1e-6
    return {reason for report in network.reports().values() for reason in report.dropped}


def with_value(piece, data):
    return Piece(piece.topic, zlib.crc32(data), len(data), 0, data)


@pytest.mark.parametrize("topic", ["offer", "terms", "request", "sums", "0", "result"])
def test_a_damaged_value_is_dropped_and_sent_again(topic, monkeypatch):
    def spoil(piece):
        return piece.topic == topic and replace(piece, data=bytes(len(piece.data)))

    assert tampered(monkeypatch, spoil) == {"malformed"}


@pytest.mark.parametrize(
    ("topic", "change", "reason"),
    [
        ("1", lambda data: data[:-8] + np.array(np.nan).tobytes(), "non-finite"),
        ("1", lambda data: data[:-8], "shape"),
        ("sums", lambda data: msgpack.packb([0, [1]]), "malformed"),
    ],
)
def test_a_value_that_makes_no_sense_is_refused(topic, change, reason, monkeypatch):
    def spoil(piece):
        return piece.topic == topic and with_value(piece, change(piece.data))

    assert tampered(monkeypatch, spoil) == {reason}


def test_a_recording_of_an_earlier_run_changes_nothing(monkeypatch):
    network, recorded = world(), []
    transmit = network._transmit
    monkeypatch.setattr(
        network, "_transmit", lambda *sent: (recorded.append(sent), transmit(*sent))
    )
    network.solve()
    network.crash("n1", wipe=True)
    for _, to, data in recorded.copy():
        network.inject(to, data)
    network.run_for(0.1)
    assert true_gap(network.solve()[0], PROBLEM, *DATA) <= 1e-6


CHECKPOINT = encode_checkpoint("n0", Memory(warm=Warm("columns", {"y": np.arange(3.0)})))


@SEEDED
@given(damaged(CHECKPOINT).filter(lambda data: data != CHECKPOINT))
def test_any_damage_to_a_checkpoint_is_noticed(data):
    with pytest.raises(UnusableCheckpoint):
        decode_checkpoint("n0", data)


def test_a_checkpoint_of_another_node_or_format_is_named():
    assert list(decode_checkpoint("n0", CHECKPOINT).warm.vectors["y"]) == [0, 1, 2]
    with pytest.raises(UnusableCheckpoint, match="belongs to node n0"):
        decode_checkpoint("n1", CHECKPOINT)
    with pytest.raises(UnusableCheckpoint, match="has format 7"):
        decode_checkpoint("n0", CHECKPOINT.replace(b"checkpoint 1", b"checkpoint 7"))
