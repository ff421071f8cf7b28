"""Asking nodes for their reports: each over its own connection, or through another node."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

import zmq

from agentd.config.loader import node_spec
from agentd.config.topology import MONITOR, Topology
from agentd.daemon.dialer import Dialer, context_for, readable
from agentd.daemon.keys import load_keyring
from agentd.daemon.sealing import ReaderSeal
from agentd.errors import InputError
from agentd.monitor.collect.inquiry import SLOW_S, Inquiry, patience_s
from agentd.protocol import wire
from agentd.protocol.report import Report
from agentd.protocol.wire import PeerError, RelayedAnswer, RelayedQuery
from agentd.text import listing

# An answer over a poor link needs this long, however short the peer timeout is.
MIN_REDIAL_S = 3.0
# A node that starts is found within this time, since with `--once` it will not stay long.
LONGEST_DIAL_WAIT_S = 0.5
TEND_INTERVAL_S = 0.05
# Queries under way on one connection, whose answers may all have to cross the same link.
WINDOW = 16
SLOW_WINDOW = 4
_FAULTS = {
    "unreachable": "{} cannot reach it: it is down or cut off, or its keys differ",
    "refused": "it refused the query that {} passed on; check that both ends have the same keys",
}


@dataclass
class _Connection:
    dialer: Dialer
    inquiries: dict[str, Inquiry] = field(default_factory=dict)
    unanswered_since: float = math.inf
    round_trip_s: float = 0.0  # of the last answer; 0 before the first
    connected_at: float = math.inf

    def start_over(self, now: float) -> None:
        self.connected_at, self.unanswered_since = self.dialer.connected_at, math.inf
        for inquiry in self.inquiries.values():
            inquiry.start_over(now)

    def room(self, now: float) -> int:
        """A query that is overdue is taken for lost, so silent nodes cannot hold up the rest."""
        since = now - patience_s(self.round_trip_s)
        under_way = sum(i.is_waiting and i.asked_at > since for i in self.inquiries.values())
        return (WINDOW if 0 < self.round_trip_s < SLOW_S else SLOW_WINDOW) - under_way


class Poller:
    """Speaks as `identity`: the monitor, or a node that asks itself. `names` may be asked."""

    def __init__(
        self,
        topology: Topology,
        identity: str = MONITOR,
        *,
        via: str | None = None,
        names: Iterable[str] | None = None,
    ) -> None:
        # For each node, those that may be dialled to ask it. The first is in use.
        self._entries = {name: entries_for(topology, name, via) for name in names or topology.nodes}
        dialled = dict.fromkeys(entry for entries in self._entries.values() for entry in entries)
        keyring = load_keyring(topology, identity, {**self._entries, **dialled})
        self._identity = identity
        self._redial_s = max(MIN_REDIAL_S, topology.network.peer_timeout / 2)
        self._inquiries = {name: Inquiry(name) for name in self._entries}
        self._seals = {n: ReaderSeal(keyring, n) for n, e in self._entries.items() if e != [n]}
        self._context = context_for(len(dialled))
        self._connections = {
            name: _Connection(Dialer(self._context, name, address, keyring, LONGEST_DIAL_WAIT_S))
            for name in dialled
            if (address := topology.nodes[name].address)
        }
        for name, entries in self._entries.items():
            if entries:
                self._connections[entries[0]].inquiries[name] = self._inquiries[name]
        self._tend_at = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for connection in self._connections.values():
            connection.dialer.close()
        self._context.destroy(linger=0)

    def ask(self, name: str, *, with_result: bool = False) -> None:
        """The query goes when the way is free. One that is under way stands in for it."""
        self._inquiries[name].want(with_result)
        if self._entries[name]:
            self._send_due(self._entries[name][0])

    def receive(self, timeout_s: float) -> list[Report]:
        """The reports that are here, or else the first to come within the timeout."""
        deadline = time.monotonic() + timeout_s
        while True:
            reports = self._poll(min(max(deadline - time.monotonic(), 0), TEND_INTERVAL_S))
            if (now := time.monotonic()) >= self._tend_at:
                self._tend_at = now + TEND_INTERVAL_S
                for entry in self._connections:
                    self._tend(entry, now)
            if reports or now >= deadline:
                return reports

    def alive_at(self, name: str) -> float:
        """When the node last owed no answer. Part of a long one counts."""
        return min(self._inquiries[name].silent_since, time.monotonic())

    def fault(self, name: str) -> str:
        """Why this node gives no report, as far as that can be told from here."""
        if not self._entries[name]:
            return "it has no address, and no neighbour to ask it through"
        entry = self._entries[name][0]
        dialer = self._connections[entry].dialer
        if dialer.unresolved:
            host = "its host name" if entry == name else f"the host name of {entry}"
            return f"{host} does not resolve"
        if entry != name and not dialer.is_connected:
            return f"it is asked through {listing(self._entries[name])}, which gave no answer"
        return self._inquiries[name].fault

    def _tend(self, entry: str, now: float) -> None:
        connection = self._connections[entry]
        connection.dialer.tend()
        if now - connection.unanswered_since > max(self._redial_s, 3 * connection.round_trip_s):
            connection.dialer.redial()
        for name, inquiry in list(connection.inquiries.items()):
            if not connection.dialer.is_connected or inquiry.is_overdue(now):
                self._switch_entry(name)
        self._send_due(entry)

    def _switch_entry(self, name: str) -> None:
        """Ask through another neighbour from now on, if one is connected."""
        entries = self._entries[name]
        for place, entry in enumerate(entries[1:], 1):
            if self._connections[entry].dialer.is_connected:
                inquiry = self._connections[entries[0]].inquiries.pop(name)
                self._connections[entry].inquiries[name] = inquiry
                self._entries[name] = entries[place:] + entries[:place]
                self._send_due(entry)
                return

    def _send_due(self, entry: str) -> None:
        connection, now = self._connections[entry], time.monotonic()
        if connection.connected_at != connection.dialer.connected_at:
            connection.start_over(now)
        due = [inquiry for inquiry in connection.inquiries.values() if inquiry.is_due(now)]
        if not due or not connection.dialer.is_connected:
            return
        due.sort(key=lambda inquiry: inquiry.asked_at)
        for inquiry in due[: max(connection.room(now), 0)]:
            data = wire.encode(self._identity, inquiry.next_query(now))
            if seal := self._seals.get(inquiry.name):
                relayed = RelayedQuery(self._identity, inquiry.name, seal.seal(data))
                data = wire.encode(self._identity, relayed)
            connection.dialer.send_once(data)
            connection.unanswered_since = min(connection.unanswered_since, now)

    def _poll(self, timeout_s: float) -> list[Report]:
        """Also wakes for a connection that has come up or gone."""
        entries: dict[zmq.Socket[bytes], str] = {}
        for entry, connection in self._connections.items():
            sockets = connection.dialer.socket, connection.dialer.events
            entries |= {socket: entry for socket in sockets if socket}
        if not entries:
            time.sleep(timeout_s)
            return []
        reports = []
        for socket in readable(entries, math.ceil(timeout_s * 1000)):
            entry = entries[socket]
            dialer = self._connections[entry].dialer
            if socket is dialer.socket:
                reports.append(self._read(entry, socket.recv()))
            elif socket is dialer.events and not (dialer.socket and dialer.socket.poll(0)):
                dialer.tend()
            self._send_due(entry)
        return [report for report in reports if report is not None]

    def _relays(self, entry: str, name: str) -> bool:
        return entry != name and entry in self._entries.get(name, ())

    def _read(self, entry: str, data: bytes) -> Report | None:
        connection, now = self._connections[entry], time.monotonic()
        connection.unanswered_since = math.inf
        connection.dialer.confirm()
        inquiry = connection.inquiries.get(entry)
        try:
            sender, body = wire.decode(data)
            if isinstance(body, RelayedAnswer) and self._relays(entry, body.target):
                inquiry = self._inquiries[body.target]
                if body.fault:
                    inquiry.fail(_FAULTS[body.fault].format(entry), now)
                    self._switch_entry(body.target)
                    return None
                sender, body = wire.decode(self._seals[body.target].open(body.sealed))
            if inquiry is None:
                return None
            report = inquiry.take(sender, body, len(data), now)
        except PeerError as error:
            if inquiry and error.reason != "replay":
                inquiry.fail(f"its answer was dropped ({error})", now)
            return None
        connection.round_trip_s = inquiry.round_trip_s
        return report


def entries_for(topology: Topology, name: str, via: str | None = None) -> list[str]:
    """The nodes that a reader may dial in order to ask this one."""
    if via is None:
        near = [name] if topology.nodes[name].address else topology.graph[name]
        return [node for node in near if node in topology.nodes]
    if node_spec(topology, via).address is None:
        dialable = [node for node, spec in topology.nodes.items() if spec.address]
        raise InputError(
            f"{via} has no address, so --via cannot dial it; choose from {listing(dialable)}"
        )
    return [via]
