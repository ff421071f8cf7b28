"""One neighbour, and the values that the two ends keep for each other.

Each end puts values under topics, and the link sees to it that the other end comes to hold the
newest of each. That one promise covers loss, repeats, order, sleep and a lost disk:

1. A packet that is older than one already heard is ignored.
2. Each packet sums up what its sender holds. Where that is not what the receiver believes it has
   delivered, the receiver asks for an inventory, and sends what is lacking and nothing else.
3. A topic's next value waits until the last has arrived, and only the newest waits. So a thin link
   carries neither copies nor stale values.
4. Packets start small and grow while they arrive quickly, so that even a large value on a thin
   link is a steady sign of life.
"""

import math
from collections import deque
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any
from zlib import crc32

from msgspec import Struct

from agentd.protocol.notes import unpack
from agentd.protocol.wire import Packet, PeerError, Piece, Want

HEARTBEATS_PER_TIMEOUT = 5
WINDOW_PACKETS = 6
SMALLEST_PACKET_BYTES = 2048
TRUSTED_PACKET_BYTES = 16384
LARGEST_PACKET_BYTES = 2**20
SHORTEST_PROBE_WAIT_S = 0.2
MAX_TOPICS = 20_000
# A serial counts packets in its low bits. The rest is drawn anew at every start.
COUNT_BITS = 34


class Stored(Struct, array_like=True):
    """What a checkpoint keeps of a link."""

    inbox: dict[str, bytes]
    outbox: dict[str, bytes]
    partial: dict[str, tuple[int, bytes]]


@dataclass(slots=True)
class _Delivery:
    """How much of which value the neighbour has, or soon will."""

    checksum: int
    size: int
    serial: int = 0  # of the packet with the last piece


class Link:
    """Topics in `volatile` describe a running node. They end with its life, and are never saved."""

    def __init__(
        self,
        name: str,
        incarnation: int,
        timeout_s: float,
        volatile: Collection[str],
        refuse: Callable[[PeerError, str], None],
        stored: Stored | None = None,
    ) -> None:
        self.name = name
        self.inbox: dict[str, bytes] = {}
        self.heard_at = -math.inf
        self.echoed_at = -math.inf  # when it last showed that it hears us
        self.met_at = -math.inf  # when it was first heard, after a start or a silence
        self.used_at = -math.inf  # when it was met, or part of a value last went either way
        self.round_trip_s = 0.0
        self.heartbeat_s = timeout_s / HEARTBEATS_PER_TIMEOUT
        self.has_news = True  # whether `packets` may have something before `wake_at`
        self.wake_at = -math.inf
        self.life: int | None = None  # the neighbour's incarnation
        self._volatile, self._refuse = volatile, refuse
        self._parsed: dict[str, tuple[bytes, Any]] = {}

        self._heard_serial = 0
        self._partial: dict[str, tuple[int, bytearray]] = {}
        self._inventory: dict[str, tuple[int, int]] = {}
        self._held = 0
        self._owed = Want.INVENTORY

        self._first_serial = self._serial = self._acknowledged = (incarnation % 2**28) << COUNT_BITS
        self._outbox: dict[str, tuple[int, bytes]] = {}
        self._unsent: dict[str, None] = {}
        self._delivered: dict[str, _Delivery] = {}
        self._delivered_sum = 0
        self._knows_inventory = False
        self._in_flight: deque[tuple[int, float, int]] = deque()  # serial, time, bytes
        self._packet_bytes = SMALLEST_PACKET_BYTES
        self._sent_at = self._asked_at = -math.inf
        self._probes = 0
        if stored:
            self._restore(stored)

    # Values

    def put(self, topic: str, value: bytes) -> None:
        """An empty value stands for none."""
        known = self._outbox.get(topic)
        if known is None or known[1] != value:
            self._outbox[topic] = crc32(value), value
            self._unsent[topic] = None
            self.has_news = True

    def read(self, topic: str, kind: Any, fits: Callable[[Any], bool] | None = None) -> Any:
        """The neighbour's newest value. One that is not of this kind is refused, once."""
        data = self.inbox.get(topic)
        if not data:
            return None
        known = self._parsed.get(topic)
        if known is None or known[0] is not data:
            known = self._parsed[topic] = data, self.decode(data, kind, fits)
        return known[1]

    def decode(self, data: bytes, kind: Any, fits: Callable[[Any], bool] | None = None) -> Any:
        try:
            value = unpack(data, kind)
            if fits and not fits(value):
                raise PeerError("shape", "a value does not fit the problem")
        except PeerError as error:
            self._refuse(error, self.name)
            return None
        return value

    def refuse(self, error: PeerError) -> None:
        self._refuse(error, self.name)

    @property
    def ignores_probes(self) -> bool:
        """Whether the last two went unanswered, so that a third has been sent."""
        return self._probes > 2

    def note_life(self, now: float) -> None:
        """A sign of life from a neighbour that is busy, or that this node is too busy to read."""
        self.heard_at = self.echoed_at = now
        self._probes = 0

    @property
    def is_settled(self) -> bool:
        """Whether the neighbour holds all that was put."""
        return self._knows_inventory and not (self._unsent or self._in_flight)

    def stored(self) -> Stored:
        lasting = [topic for topic in self._outbox if topic not in self._volatile]
        return Stored(
            {topic: v for topic, v in self.inbox.items() if v and topic not in self._volatile},
            {topic: self._outbox[topic][1] for topic in lasting},
            {topic: (checksum, bytes(part)) for topic, (checksum, part) in self._partial.items()},
        )

    def _restore(self, stored: Stored) -> None:
        self.inbox = dict(stored.inbox)
        for topic, value in stored.inbox.items():
            self._hold(topic, crc32(value), len(value))
        for topic, (checksum, part) in stored.partial.items():
            self._partial[topic] = checksum, bytearray(part)
            self._hold(topic, checksum, len(part))
        for topic, value in stored.outbox.items():
            self.put(topic, value)

    # Receiving

    def receive(self, packet: Packet, now: float) -> list[str]:
        """The topics that have a new value."""
        changed: list[str] = []
        if packet.serial >> COUNT_BITS != self.life:
            changed, self.met_at = self._meet(packet.serial >> COUNT_BITS), now
        elif packet.serial <= self._heard_serial:
            return changed
        elif packet.serial > self._heard_serial + 1:
            self._owed = Want.INVENTORY
        if now - self.heard_at > HEARTBEATS_PER_TIMEOUT * self.heartbeat_s:
            self.met_at = now
        self._heard_serial, self.heard_at, self.has_news = packet.serial, now, True
        self._owed = max(self._owed, packet.wants)
        if self._acknowledged < packet.echo <= self._serial:
            self._acknowledge(packet.echo, now)
        if packet.inventory is not None:
            self._compare(packet.inventory)
        elif not self._in_flight and packet.held != self._delivered_sum:
            self._knows_inventory = False
        if packet.pieces or self.met_at == now:
            self.used_at = now
        for piece in packet.pieces:
            if self._take(piece):
                changed.append(piece.topic)
        return changed

    def _meet(self, life: int) -> list[str]:
        """The neighbour has started anew. What was on its way to it is lost."""
        self.life, self._owed, self._knows_inventory = life, Want.INVENTORY, False
        self._in_flight.clear()
        self._probes = 0
        for delivery in self._delivered.values():
            delivery.serial = 0
        ended = [topic for topic in self._volatile if self.inbox.pop(topic, None) is not None]
        for topic in ended:
            self._hold(topic, 0, 0)
        return ended

    def _take(self, piece: Piece) -> bool:
        topic, value = piece.topic, piece.data
        if topic not in self._inventory and len(self._inventory) >= MAX_TOPICS:
            self.refuse(PeerError("oversized", "too many topics"))
            return False
        if piece.offset or len(value) < piece.size:
            if not piece.offset:
                self._partial[topic] = piece.checksum, bytearray()
            checksum, part = self._partial.get(topic, (0, bytearray()))
            if (checksum, len(part)) != (piece.checksum, piece.offset):
                self._owed = Want.INVENTORY
                return False
            part += value
            self._hold(topic, checksum, len(part))
            if len(part) < piece.size:
                return False
            value = bytes(part)
        self._partial.pop(topic, None)
        if crc32(value) != piece.checksum:
            self.refuse(PeerError("malformed", "a value fails its checksum"))
            self._hold(topic, 1, 0)
            return False
        self._hold(topic, piece.checksum, len(value))
        self.inbox[topic] = value
        return True

    def _hold(self, topic: str, checksum: int, size: int) -> None:
        before = self._inventory.pop(topic, (0, 0))
        if checksum or size:
            self._inventory[topic] = checksum, size
        self._held = (self._held + checksum + size - before[0] - before[1]) % 2**32

    def _acknowledge(self, serial: int, now: float) -> None:
        self._acknowledged, self.echoed_at, self._probes = serial, now, 0
        while self._in_flight and self._in_flight[0][0] <= serial:
            sent, sent_at, size = self._in_flight.popleft()
            took_s = now - sent_at
            if sent == serial:
                self.round_trip_s += (min(took_s, self.heartbeat_s) - self.round_trip_s) / 4
            if took_s > self.heartbeat_s:
                self._packet_bytes = max(self._packet_bytes // 2, SMALLEST_PACKET_BYTES)
            else:
                # What the link has shown that it carries in a quarter of a heartbeat. A small
                # packet may have slipped through in a burst, so it shows only so much.
                shown = size * self.heartbeat_s / 4 / max(took_s, 1e-4)
                most = min(max(4 * size, TRUSTED_PACKET_BYTES), LARGEST_PACKET_BYTES)
                self._packet_bytes = max(self._packet_bytes, int(min(shown, most)))

    def _compare(self, inventory: dict[str, tuple[int, int]]) -> None:
        """Believe the inventory, except of topics with a piece that was sent after it."""
        on_the_way = {t: d for t, d in self._delivered.items() if d.serial > self._acknowledged}
        self._delivered = {t: _Delivery(*held) for t, held in inventory.items()} | on_the_way
        self._delivered_sum = sum(d.checksum + d.size for d in self._delivered.values()) % 2**32
        self._unsent = dict.fromkeys(self._outbox)
        self._knows_inventory = True

    # Sending

    def packets(self, now: float, *, is_overdue: bool, is_urgent: bool = False) -> list[Packet]:
        """What to send now. A neighbour that `is_overdue` is probed for a sign of life."""
        self.has_news, packets = False, []
        while self._unsent and self._knows_inventory and len(self._in_flight) < WINDOW_PACKETS:
            pieces, size = self._next_pieces()
            if not pieces:
                break
            self._in_flight.append((self._serial + 1, now, size))
            self.used_at = self._asked_at = now
            # In step, the neighbour's next message acknowledges this one.
            wants = Want.NOTHING if is_urgent and not self._unsent else Want.ECHO
            packets.append(self._packet(wants, pieces, now))
        is_unsure = bool(self._in_flight) or not self._knows_inventory or is_overdue
        if not packets:
            is_due = now >= self._due_at(is_unsure)
            if is_due or self._owed:
                wants = Want.NOTHING
                if is_due and is_unsure:
                    wants, self._probes, self._asked_at = Want.INVENTORY, self._probes + 1, now
                packets.append(self._packet(wants, [], now))
        self.wake_at = self._due_at(is_unsure)
        return packets

    def _due_at(self, is_unsure: bool) -> float:
        """Answers put off a heartbeat but not a probe, or the other end's could starve ours."""
        if not is_unsure:
            return self._sent_at + self.heartbeat_s
        wait_s = (SHORTEST_PROBE_WAIT_S + 3 * self.round_trip_s) * 1.5 ** min(self._probes, 30)
        unused_s = self._asked_at - self.used_at if self.life is not None else 0
        return self._asked_at + min(max(wait_s, unused_s / 2), self.heartbeat_s)

    def _next_pieces(self) -> tuple[list[Piece], int]:
        pieces, room = [], self._packet_bytes
        for topic in list(self._unsent):
            checksum, value = self._outbox[topic]
            known = self._delivered.get(topic) or _Delivery(0, 0)
            offset = known.size if known.checksum == checksum else 0
            if known.checksum != checksum and known.serial > self._acknowledged:
                continue
            part = value[offset : offset + room]
            if part or known.checksum != checksum:
                pieces.append(Piece(topic, checksum, len(value), offset, part))
                sent = self._delivered[topic] = _Delivery(checksum, offset + len(part))
                sent.serial = self._serial + 1
                change = checksum + sent.size - known.checksum - known.size
                self._delivered_sum = (self._delivered_sum + change) % 2**32
            if offset + len(part) >= len(value):
                del self._unsent[topic]
            if not (room := room - len(part)):
                break
        return pieces, self._packet_bytes - room

    def _packet(self, wants: Want, pieces: list[Piece], now: float) -> Packet:
        # Until it has heard this life, the neighbour can send nothing for want of an inventory.
        tells = self._owed == Want.INVENTORY or self._acknowledged == self._first_serial
        self._serial += 1
        self._owed, self._sent_at = Want.NOTHING, now
        inventory = dict(self._inventory) if tells else None
        return Packet(self._serial, self._heard_serial, self._held, wants, inventory, pieces)
