"""The wire format. This module alone turns messages into bytes and back.

A message is one ZeroMQ frame holding the msgpack array [WIRE_VERSION, sender, body].
Decoding builds only the types named here, and refuses everything else with a PeerError.
"""

from typing import Annotated, Literal, TypeAlias

import msgpack
import msgspec
from msgspec import Meta, Struct

from agentd.protocol.report import Report

WIRE_VERSION = 1
MAX_MESSAGE_BYTES = 64 * 2**20
MAX_PART_BYTES = 2**20
MOST_HOPS = 4096

Reason: TypeAlias = Literal[
    "malformed", "oversized", "version", "shape", "non-finite", "sender", "rate", "replay"
]
Count: TypeAlias = Annotated[int, Meta(ge=0, le=2**62)]
Sentence: TypeAlias = Annotated[str, Meta(max_length=2000)]
Name: TypeAlias = Annotated[str, Meta(max_length=256)]
Handle: TypeAlias = Annotated[bytes, Meta(max_length=255)]
Trail: TypeAlias = Annotated[tuple[Name, ...], Meta(max_length=MOST_HOPS)]
RelayFault: TypeAlias = Literal["", "unreachable", "refused"]


class PeerError(Exception):
    """A peer sent something that the protocol does not allow. It is dropped and counted."""

    def __init__(self, reason: Reason, detail: str = "") -> None:
        super().__init__(f"{reason}: {detail}" if detail else reason)
        self.reason = reason


class Epoch(Struct, frozen=True, order=True, array_like=True):
    """Names one run. The greater epoch wins wherever two meet."""

    number: Count = 0
    # Pairs (node, neighbour that it cannot hear). The run does without these links.
    silent: tuple[tuple[str, str], ...] = ()


class Failure(Struct, frozen=True, array_like=True):
    message: Sentence
    bad_input: bool


class Hello(Struct, frozen=True, array_like=True, tag=0):
    """Heartbeat, handshake and request to resend, all in one."""

    incarnation: Count  # drawn anew at every start
    serial: Count  # counts the hellos on this link
    # The receiver's latest hello that the sender has heard, as (incarnation, serial).
    echo: tuple[Count, Count] | None
    settings: dict[str, str]  # what all nodes must agree on
    epoch: Epoch
    round: Count
    lacking: bool  # the sender still needs the receiver's frame of this round
    ready: bool  # the sender has its data
    finished: bool
    held_up_by: list[str]
    failure: Failure | None


class Frame(Struct, frozen=True, array_like=True, tag=1):
    """What one node owes one neighbour in one round."""

    token: int  # binds the frame to an epoch and to both ends' incarnations
    round: Count
    vector: bytes  # the ADMM message, as little-endian doubles; empty when not iterating
    note: bytes  # a packed sum or decision on its way along the tree; usually empty


class Query(Struct, frozen=True, array_like=True, tag=2):
    with_result: bool = False
    # A longer answer comes as a Part. 0 sets no limit.
    most_bytes: Annotated[int, Meta(ge=0, le=MAX_PART_BYTES)] = 0
    # To go on with an answer: its Parts' `transfer`, and how much of it has come.
    transfer: Handle = b""
    offset: Count = 0


class Answer(Struct, frozen=True, array_like=True, tag=3):
    report: Report


class Part(Struct, frozen=True, array_like=True, tag=4):
    """A piece of an encoded Answer. A `total` of 0 says that the node no longer holds it."""

    transfer: Handle
    offset: Count
    total: Annotated[int, Meta(ge=0, le=MAX_MESSAGE_BYTES)]
    data: bytes


class RelayedQuery(Struct, frozen=True, array_like=True, tag=5):
    """A Query for another node, which alone can open it. A reader gives the first three fields."""

    reader: Name
    target: Name
    sealed: Annotated[bytes, Meta(max_length=1024)]
    connection: Handle = b""  # the reader's, at the first node of the trail
    trail: Trail = ()  # the nodes that it has passed
    down: Annotated[tuple[tuple[Name, Name], ...], Meta(max_length=MOST_HOPS)] = ()
    hops: Count = 0


class RelayedAnswer(Struct, frozen=True, array_like=True, tag=6):
    """An Answer or a Part on its way back. Any node on the way can claim a `fault` instead."""

    target: Name
    sealed: Annotated[bytes, Meta(max_length=MAX_PART_BYTES + 1024)]
    fault: RelayFault
    connection: Handle
    trail: Trail  # the nodes that it has yet to pass, the next one last


Body: TypeAlias = Hello | Frame | Query | Answer | Part | RelayedQuery | RelayedAnswer


class _Envelope(Struct, array_like=True, forbid_unknown_fields=True):
    version: int
    sender: Annotated[str, Meta(max_length=256)]
    body: Body


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(_Envelope).decode


def encode(sender: str, body: Body) -> bytes:
    return _encode(_Envelope(WIRE_VERSION, sender, body))


def decode(data: bytes) -> tuple[str, Body]:
    """The claimed sender and the body."""
    if len(data) > MAX_MESSAGE_BYTES:
        raise PeerError("oversized", f"{len(data)} bytes")
    try:
        envelope = _decode(data)
    except (ValueError, RecursionError) as error:
        _check_version(_claimed_version(data))
        raise PeerError("malformed", str(error)[:200]) from None
    _check_version(envelope.version)
    return envelope.sender, envelope.body


def _claimed_version(data: bytes) -> int:
    """The version of a message whose other fields this release may not understand."""
    unpacker = msgpack.Unpacker()
    unpacker.feed(data[:16])
    try:
        unpacker.read_array_header()
        version = unpacker.unpack()
    except (ValueError, msgpack.OutOfData):
        return WIRE_VERSION
    return version if isinstance(version, int) else WIRE_VERSION


def _check_version(version: int) -> None:
    if version != WIRE_VERSION:
        raise PeerError("version", f"it speaks version {version} and this node {WIRE_VERSION}")
