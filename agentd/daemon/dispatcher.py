"""The front dispatcher of a daemon: it admits messages, answers queries and tells systemd.

Either thread may work here, while it holds the sockets. Nothing here computes.
"""

import math
import time
from collections import deque
from collections.abc import Callable

from msgspec.structs import replace

from agentd.daemon.listener import Arrival
from agentd.daemon.responder import Responder
from agentd.daemon.sockets import Sockets
from agentd.daemon.systemd import Notifier
from agentd.protocol import wire
from agentd.protocol.node import Node
from agentd.protocol.report import Report
from agentd.protocol.wire import Packet, PeerError, Pulse, Query, RelayedAnswer, RelayedQuery, Want

STATUS_INTERVAL_S = 1.0
# The stand-in reads at most this many messages at a time, so that a flood cannot keep it.
MOST_AT_ONCE = 500
# Of one neighbour's messages. Older ones count as lost, and the link makes up for them.
MOST_KEPT = 32


class Dispatcher:
    def __init__(
        self,
        node: Node,
        sockets: Sockets,
        notifier: Notifier,
        annotate: Callable[[Report], Report],
    ) -> None:
        self._responder = Responder(
            node, sockets, lambda now, with_result: self.report(now, with_result=with_result)
        )
        self._node, self._sockets, self._notifier = node, sockets, notifier
        self._annotate = annotate
        self._kept: dict[str, deque[Packet | Pulse]] = {}
        self._greeted_at = self._status_at = -math.inf

    @property
    def asked_at(self) -> float:
        return self._responder.asked_at

    @property
    def told_ending_at(self) -> float:
        """When a monitor was first given the result, or the failure."""
        return self._responder.told_ending_at

    def next_message(self, *, wait: bool) -> tuple[str, Packet | Pulse] | None:
        """The next message for the node, if the next to arrive is one."""
        if self._kept:
            sender, messages = next(iter(self._kept.items()))
            if len(messages) == 1:
                del self._kept[sender]
            return sender, messages.popleft()
        return self._admit(self._receive(wait))

    def mind(self) -> None:
        """Keep up appearances while the node computes. Its messages wait."""
        node, now = self._node, time.monotonic()
        for _ in range(MOST_AT_ONCE):
            if (arrival := self._receive(wait=False)) is None:
                break
            if admitted := self._admit(arrival):
                sender, message = admitted
                node.hear(sender, now)
                if isinstance(message, Packet) and message.wants == Want.INVENTORY:
                    self._sockets.send(sender, wire.encode(node.name, Pulse()))
                self._kept.setdefault(sender, deque(maxlen=MOST_KEPT)).append(message)
        if now - self._greeted_at >= node.heartbeat_s / 2:
            self._greeted_at = now
            for pulse in node.heartbeats():
                self._sockets.send(pulse.to, pulse.data)
        self.tell_systemd(now)

    def tell_systemd(self, now: float) -> None:
        self._notifier.pet_watchdog(now)
        if self._notifier.is_heard and now - self._status_at >= STATUS_INTERVAL_S:
            self._status_at = now
            self._notifier.status(status_line(self.report(now)))

    def report(self, now: float, *, with_result: bool = False) -> Report:
        report = self._node.report(now, with_result=with_result)
        lost = [f"the host name of {name} does not resolve" for name in self._sockets.unresolved]
        dropped = report.dropped | self._sockets.refused
        return self._annotate(replace(report, dropped=dropped, warnings=report.warnings + lost))

    def _receive(self, wait: bool) -> Arrival | None:
        try:
            return self._sockets.receive(wait=wait)
        except PeerError as error:
            self._node.filter.refuse(error, None, time.monotonic())
            return None

    def _admit(self, arrival: Arrival | None) -> tuple[str, Packet | Pulse] | None:
        if arrival is None:
            return None
        now = time.monotonic()
        match self._node.filter.admit(arrival.data, arrival.proven, now):
            case sender, (Packet() | Pulse()) as message:
                self._sockets.note_heard(sender, arrival)
                return sender, message
            case sender, (Query() | RelayedQuery() | RelayedAnswer()) as body:
                try:
                    self._responder.serve(body, arrival.connection, now)
                except PeerError as error:
                    self._node.filter.refuse(error, sender, now)
        return None


def status_line(report: Report) -> str:
    """`solving, round 120, gap 3.1e-04`"""
    parts = [report.detail if report.state == "waiting" else report.state, f"round {report.round}"]
    if report.progress and report.progress.gap is not None:
        parts.append(f"gap {report.progress.gap:.1e}")
    details = [report.detail] if report.detail and report.state != "waiting" else []
    return "; ".join([", ".join(parts), *details, *report.warnings])
