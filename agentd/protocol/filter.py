"""Who may say what to a node, and how often. All else is dropped and counted."""

from collections import Counter
from collections.abc import Callable, Iterable

from agentd.config.topology import MONITOR
from agentd.protocol import wire
from agentd.protocol.wire import (
    Body,
    Packet,
    PeerError,
    Pulse,
    Query,
    Reason,
    RelayedAnswer,
    RelayedQuery,
    Want,
)

# Other packets need no rate limit: a link holds one value for each topic.
PROBES_PER_S = 200
QUERIES_PER_S = 200
RELAYED_PER_S = 2000  # one connection may carry the queries for a whole network
# One log line per reason in this time, however many messages are dropped.
COMPLAINT_INTERVAL_S = 600.0


class MessageFilter:
    def __init__(self, name: str, neighbours: Iterable[str], warn: Callable[[str], None]) -> None:
        self.dropped: Counter[str] = Counter()
        self.bytes_received = 0
        self._neighbours = frozenset(neighbours)
        self._readers = frozenset((MONITOR, name))
        self._warn = warn
        self._paid_until: dict[str, float] = {}
        self._quiet_until: dict[Reason, float] = {}

    def admit(self, data: bytes, proven: str | None, now: float) -> tuple[str, Body] | None:
        """`proven` is the owner of the key that the message came under, if links are keyed."""
        try:
            sender, body = wire.decode(data)
            self._check(sender, body, proven, now)
        except PeerError as error:
            self.refuse(error, proven, now)
            return None
        if not isinstance(body, Query | RelayedQuery | RelayedAnswer):
            self.bytes_received += len(data)
        return sender, body

    def refuse(self, error: PeerError, sender: str | None, now: float) -> None:
        self.dropped[error.reason] += 1
        if now >= self._quiet_until.get(error.reason, now):
            self._quiet_until[error.reason] = now + COMPLAINT_INTERVAL_S
            origin = f" from {sender}" if sender else ""
            self._warn(f"dropped a message{origin} ({error}); `agentd status` counts the rest")

    def _check(self, sender: str, body: Body, proven: str | None, now: float) -> None:
        if proven is not None and sender != proven:
            raise PeerError("sender", f"it claims to be {sender}")
        if isinstance(body, Query) and sender in self._readers:
            self._charge(sender, QUERIES_PER_S, now)
        elif self._may_relay(sender, body):
            self._charge(f"{sender}/relayed", RELAYED_PER_S, now)
        elif sender not in self._neighbours or not isinstance(body, Packet | Pulse):
            raise PeerError("sender", f"{sender} may not send that here")
        elif isinstance(body, Packet) and body.wants == Want.INVENTORY:
            self._charge(sender, PROBES_PER_S, now)

    def _may_relay(self, sender: str, body: Body) -> bool:
        """Carrying a query needs no right to read: its target checks the seal."""
        if not isinstance(body, RelayedQuery):
            return isinstance(body, RelayedAnswer) and sender in self._neighbours
        if body.trail:
            return sender == body.trail[-1] and sender in self._neighbours
        return sender == body.reader and (sender in self._readers or sender in self._neighbours)

    def _charge(self, sender: str, per_s: int, now: float) -> None:
        """A leaky bucket that holds one second's worth."""
        paid_until = max(self._paid_until.get(sender, now), now) + 1 / per_s
        if paid_until > now + 1:
            raise PeerError("rate", f"over {per_s} a second")
        self._paid_until[sender] = paid_until
