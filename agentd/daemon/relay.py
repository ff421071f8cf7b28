"""Carrying sealed queries to other nodes, and their answers back. A relay remembers nothing.

A query takes a shortest path. It carries the links that it has found to be down, so each node
routes around them, and the nodes that it has passed, which its answer retraces.
"""

from collections import deque
from collections.abc import Collection

from msgspec.structs import replace

from agentd.config.topology import Graph
from agentd.daemon.sockets import Sockets
from agentd.protocol import wire
from agentd.protocol.wire import PeerError, RelayedAnswer, RelayedQuery, RelayFault

# Nodes that disagree on the graph could pass a query around for ever.
MOST_HOPS_PER_NODE = 4


class Relay:
    def __init__(self, name: str, sockets: Sockets) -> None:
        self._name, self._sockets = name, sockets

    def accept(self, query: RelayedQuery, connection: bytes) -> RelayedQuery:
        """The query with its way back from here: to the reader's connection, with no detour."""
        if not query.trail:
            return replace(query, connection=connection)
        if self._name in query.trail:
            return replace(query, trail=query.trail[: query.trail.index(self._name)])
        return query

    def pass_on(self, query: RelayedQuery, graph: Graph) -> None:
        graph = graph | {self._name: self._sockets.neighbours}
        down = set(query.down)
        while (hop := next_hop(graph, self._name, query.target, down)) is not None:
            if self._sockets.reaches(hop):
                break
            down.add((self._name, hop))
        if hop is None or query.hops >= min(MOST_HOPS_PER_NODE * len(graph), wire.MOST_HOPS):
            self.answer(query, fault="unreachable")
            return
        trail = (*query.trail, self._name)
        onward = replace(query, trail=trail, down=tuple(sorted(down)), hops=query.hops + 1)
        self._sockets.forward(hop, wire.encode(self._name, onward))

    def answer(self, query: RelayedQuery, sealed: bytes = b"", fault: RelayFault = "") -> None:
        self.pass_back(RelayedAnswer(query.target, sealed, fault, query.connection, query.trail))

    def pass_back(self, answer: RelayedAnswer) -> None:
        if len({self._name, *answer.trail}) <= len(answer.trail):
            raise PeerError("malformed", "an answer's way back has a loop")
        data = wire.encode(self._name, replace(answer, trail=answer.trail[:-1]))
        if answer.trail:
            self._sockets.forward(answer.trail[-1], data)
        elif answer.connection:
            self._sockets.reply(answer.connection, data)


def next_hop(
    graph: Graph, source: str, target: str, down: Collection[tuple[str, str]]
) -> str | None:
    """The second node on a shortest path that uses none of the links that are `down`."""
    first_hops = {source: source}
    queue = deque([source])
    while queue and target not in first_hops:
        node = queue.popleft()
        for near in graph.get(node, ()):
            if near not in first_hops and (node, near) not in down and (near, node) not in down:
                first_hops[near] = near if node == source else first_hops[node]
                queue.append(near)
    return first_hops.get(target)
