"""Serving readers: the monitor, and `agentd status`. They ask directly, or through other nodes.

A long answer is handed out in parts, each on request, so it never blocks a thin link.
"""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass

from agentd.daemon.relay import Relay
from agentd.daemon.sealing import NodeSeal
from agentd.daemon.sockets import Sockets
from agentd.protocol import wire
from agentd.protocol.node import Node
from agentd.protocol.report import Report
from agentd.protocol.wire import Answer, Part, PeerError, Query, RelayedAnswer, RelayedQuery

MOST_TRANSFERS = 8
ABANDONED_AFTER_S = 120.0


@dataclass
class _Transfer:
    data: bytes
    tells_ending: bool
    asked_at: float


class Responder:
    """`report` takes the time, and whether to include the result."""

    def __init__(
        self, node: Node, sockets: Sockets, report: Callable[[float, bool], Report]
    ) -> None:
        self.asked_at = -math.inf
        self._told_ending_at = math.inf
        self._relays = False
        self._node, self._sockets, self._report = node, sockets, report
        self._relay = Relay(node.name, sockets)
        self._seal = NodeSeal(sockets.keyring, node.name)
        self._transfers: dict[bytes, _Transfer] = {}

    @property
    def told_ending_at(self) -> float:
        """When a reader had all it needs. One that asks others through this node never has."""
        return math.inf if self._relays else self._told_ending_at

    def serve(
        self, body: Query | RelayedQuery | RelayedAnswer, connection: bytes, now: float
    ) -> None:
        """Takes what the filter has admitted. Raises PeerError."""
        if isinstance(body, Query):
            self._sockets.reply(connection, self._answer(body, now))
        elif isinstance(body, RelayedAnswer):
            self._relay.pass_back(body)
        elif body.target == self._node.name:
            self._answer_sealed(self._relay.accept(body, connection), now)
        else:
            self.asked_at, self._relays = now, True
            self._relay.pass_on(self._relay.accept(body, connection), self._node.graph)

    def _answer_sealed(self, relayed: RelayedQuery, now: float) -> None:
        try:
            data, header = self._seal.open(relayed.reader, relayed.sealed)
        except PeerError as error:
            if error.reason == "sender":
                self._relay.answer(relayed, fault="refused")
            raise
        match self._node.filter.admit(data, relayed.reader, now):
            case _, Query() as query:
                answer = self._answer(query, now)
                self._relay.answer(relayed, self._seal.seal(relayed.reader, header, answer))

    def _answer(self, query: Query, now: float) -> bytes:
        self.asked_at = now
        name, key = self._node.name, query.transfer
        self._transfers = {
            k: t for k, t in self._transfers.items() if now - t.asked_at < ABANDONED_AFTER_S
        }
        if not key:
            report = self._report(now, query.with_result)
            tells_ending = report.result is not None or report.state == "failed"
            answer = wire.encode(name, Answer(report, query.ticket))
            transfer = _Transfer(answer, tells_ending, now)
        elif key in self._transfers:
            transfer = self._transfers.pop(key)
        else:
            return wire.encode(name, Part(key, 0, 0, b""))
        total = len(transfer.data)
        end = query.offset + (query.most_bytes or total)
        if end < total:
            key, transfer.asked_at = key or os.urandom(8), now
            self._transfers[key] = transfer
            if len(self._transfers) > MOST_TRANSFERS:
                del self._transfers[next(iter(self._transfers))]
        elif transfer.tells_ending:
            self._told_ending_at = min(self._told_ending_at, now)
        if not key:
            return transfer.data
        return wire.encode(name, Part(key, query.offset, total, transfer.data[query.offset : end]))
