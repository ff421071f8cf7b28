"""The wire format. This module alone turns messages into bytes and back.

A message is one ZeroMQ frame holding the msgpack array [version, sender, body].
Decoding builds only the types named here, and refuses everything else with a PeerError.
"""

from contextlib import suppress
from enum import IntEnum
from typing import Annotated, Literal, TypeAlias

import msgpack
import msgspec
from msgspec import Meta, Struct

from agentd.protocol.report import Report

# Between nodes, and between a node and a monitor.
WIRE_VERSION, QUERY_VERSION = 2, 1
MAX_VALUE_BYTES = 64 * 2**20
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


class Want(IntEnum):
    NOTHING = 0
    ECHO = 1
    INVENTORY = 2


class Piece(Struct, array_like=True, gc=False):
    """Part of a value, or all of it."""

    topic: Name
    checksum: Count  # CRC-32 of the whole value
    size: Annotated[int, Meta(ge=0, le=MAX_VALUE_BYTES)]
    offset: Count
    data: bytes


class Packet(Struct, array_like=True, gc=False, tag=0):
    """All that neighbours say to each other. With no pieces it is a heartbeat."""

    serial: Count
    echo: Count  # the serial of the last packet heard from the receiver
    held: Count  # the checksums and sizes of the inventory, summed
    wants: Want
    inventory: dict[Name, tuple[Count, Count]] | None  # by topic: the checksum, and the bytes held
    pieces: list[Piece]


class Pulse(Struct, frozen=True, array_like=True, tag=1):
    """A sign of life from a node that is busy computing."""


class Query(Struct, frozen=True, array_like=True, tag=2):
    with_result: bool = False
    # A longer answer comes as a Part. 0 sets no limit.
    most_bytes: Annotated[int, Meta(ge=0, le=MAX_PART_BYTES)] = 0
    # To go on with an answer: its Parts' `transfer`, and how much of it has come.
    transfer: Handle = b""
    offset: Count = 0
    ticket: Count = 0  # the same in a query and its repeats; 0 is none


class Answer(Struct, frozen=True, array_like=True, tag=3):
    report: Report
    ticket: Count = 0  # the query's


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


Body: TypeAlias = Packet | Pulse | Query | Answer | Part | RelayedQuery | RelayedAnswer


class _Envelope(Struct, array_like=True, forbid_unknown_fields=True):
    version: int
    sender: Annotated[str, Meta(max_length=256)]
    body: Body


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(_Envelope).decode


def encode(sender: str, body: Body) -> bytes:
    return _encode(_Envelope(_version_of(body), sender, body))


def decode(data: bytes) -> tuple[str, Body]:
    """The claimed sender and the body."""
    if len(data) > MAX_MESSAGE_BYTES:
        raise PeerError("oversized", f"{len(data)} bytes")
    try:
        envelope = _decode(data)
    except (ValueError, RecursionError) as error:
        version, tag = _claimed(data)
        _check_version(version, WIRE_VERSION if tag in (0, 1) or version > 1 else version)
        raise PeerError("malformed", str(error)[:200]) from None
    _check_version(envelope.version, _version_of(envelope.body))
    return envelope.sender, envelope.body


def _version_of(body: Body) -> int:
    return WIRE_VERSION if isinstance(body, (Packet, Pulse)) else QUERY_VERSION


def _claimed(data: bytes) -> tuple[int, object]:
    """The version and the tag of a message whose other fields this release may not understand."""
    unpacker, version, tag = msgpack.Unpacker(), None, None
    unpacker.feed(data[:512])
    with suppress(ValueError, msgpack.OutOfData):
        unpacker.read_array_header()
        version = unpacker.unpack()
        unpacker.skip()
        unpacker.read_array_header()
        tag = unpacker.unpack()
    return version if isinstance(version, int) else WIRE_VERSION, tag


def _check_version(version: int, wanted: int) -> None:
    if version != wanted:
        raise PeerError(
            "version",
            f"it speaks version {version} and this node {wanted}; give both the same release",
        )
