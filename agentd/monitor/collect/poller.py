"""Asking nodes for their reports, over one connection each."""

import math
import time
from dataclasses import dataclass
from typing import Self

import zmq

from agentd.config.topology import MONITOR, Topology
from agentd.daemon.dialer import Dialer
from agentd.daemon.keys import load_keyring
from agentd.protocol import wire
from agentd.protocol.report import Report

# A query may be lost or refused, so it is repeated, though not so often that copies pile up.
RESEND_S = 0.5
# A handshake over a poor link needs this long, however short the peer timeout is.
MIN_REDIAL_S = 3.0


@dataclass
class _Line:
    dialer: Dialer
    alive_at: float  # of the last answer or redial
    asked_at: float = -math.inf  # of a query that has no answer yet
    fault: str = ""


class Poller:
    """Speaks as `identity`: the monitor, or a node that asks itself."""

    def __init__(self, topology: Topology, identity: str = MONITOR) -> None:
        names = list(topology.nodes)
        keyring = load_keyring(topology, identity, names)
        self._queries = {flag: wire.encode(identity, wire.Query(flag)) for flag in (False, True)}
        self._redial_s = max(MIN_REDIAL_S, topology.network.peer_timeout / 2)
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        # A socket that was closed by a redial keeps its slot for a moment.
        self._context.max_sockets = max(self._context.get(zmq.MAX_SOCKETS), 2 * len(names))
        self._lines = {
            name: _Line(
                Dialer(self._context, name, topology.nodes[name].address, keyring),
                time.monotonic(),
            )
            for name in names
        }

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._context.destroy(linger=0)

    def ask(self, name: str, *, with_result: bool = False) -> None:
        """Send a query, unless a recent one is still on its way."""
        line, now = self._lines[name], time.monotonic()
        if now - line.alive_at > self._redial_s:
            line.dialer.redial()
            line.alive_at, line.asked_at = now, -math.inf
        if now - line.asked_at >= RESEND_S and line.dialer.send(self._queries[with_result]):
            line.asked_at = now

    def receive(self, timeout_s: float) -> list[Report]:
        """The reports that are here, or else the first to come within the timeout."""
        sockets = {name: line.dialer.socket for name, line in self._lines.items()}
        watched = [(socket, zmq.POLLIN) for socket in sockets.values() if socket]
        if not watched:
            time.sleep(max(timeout_s, 0))
            return []
        ready = dict(zmq.zmq_poll(watched, max(math.ceil(timeout_s * 1000), 0)))
        reports = (self._read(name, s.recv()) for name, s in sockets.items() if s and s in ready)
        return [report for report in reports if report is not None]

    def fault(self, name: str) -> str:
        """Why this node gives no report, as far as that can be told from here."""
        line = self._lines[name]
        return "its host name does not resolve" if line.dialer.unresolved else line.fault

    def _read(self, name: str, data: bytes) -> Report | None:
        line = self._lines[name]
        try:
            report = _report_of(name, data)
        except wire.PeerError as error:
            line.fault = f"its answer was dropped ({error})"
            return None
        line.alive_at, line.asked_at, line.fault = time.monotonic(), -math.inf, ""
        return report


def _report_of(name: str, data: bytes) -> Report:
    """The connection says who speaks, so an answer in another's name is refused."""
    sender, body = wire.decode(data)
    if not isinstance(body, wire.Answer):
        raise wire.PeerError("malformed", "not a report")
    for claimed in (sender, body.report.node):
        if claimed != name:
            raise wire.PeerError("sender", f"{claimed[:64]} is at this address")
    return body.report
