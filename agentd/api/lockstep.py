"""All nodes of a graph in one process, exchanging by function call."""

from collections.abc import Hashable, Sequence

import networkx as nx

from agentd.errors import InputError
from agentd.optim.admm.exchange import Exchange, balance
from agentd.text import listing


class Lockstep:
    def __init__(self, graph: nx.Graph) -> None:
        if not isinstance(graph, nx.Graph) or graph.is_directed() or not len(graph):
            raise InputError("the graph must be an undirected networkx graph with some nodes")
        if not nx.is_connected(graph):
            parts = (listing(map(str, part), 3) for part in nx.connected_components(graph))
            raise InputError(f"the graph is in pieces ({'; '.join(parts)}); add links between them")
        self.names: list[Hashable] = list(graph)
        index = {name: i for i, name in enumerate(self.names)}
        self.neighbours = [[index[b] for b in graph[a] if b != a] for a in self.names]
        self._slots = [
            [(j, self.neighbours[j].index(i)) for j in around]
            for i, around in enumerate(self.neighbours)
        ]

    def balance(self) -> float:
        return balance(self.neighbours)

    def exchange(self, nodes: Sequence[Exchange]) -> None:
        """One round."""
        sent = [node.send() for node in nodes]
        for node, slots in zip(nodes, self._slots, strict=True):
            node.receive([sent[sender][row] for sender, row in slots])
