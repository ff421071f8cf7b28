"""The spanning tree that sums travel on. Every node derives the same one from the same graph."""

from agentd.config.graph import distances
from agentd.config.topology import Graph

# Each sweep is one breadth-first search. Rings, where every node is a centre, use them all.
MAX_SWEEPS = 8


class Tree:
    """Breadth-first from the root."""

    def __init__(self, graph: Graph, root: str) -> None:
        self.depths = distances(graph, root)
        self.height = max(self.depths.values())
        self._graph = graph

    def parent(self, node: str) -> str | None:
        depth = self.depths[node]
        return next((other for other in self._graph[node] if self.depths[other] < depth), None)

    def children(self, node: str) -> list[str]:
        return [other for other in self._graph[node] if self.parent(other) == node]

    def neighbours(self, node: str) -> list[str]:
        parent = self.parent(node)
        return ([] if parent is None else [parent]) + self.children(node)


def centre(graph: Graph) -> str:
    """A node close to all others, since a sum takes twice the tree's height in rounds."""
    at_least = dict.fromkeys(graph, 0)  # a lower bound on each node's farthest distance
    best, best_reach = "", len(graph)
    for _ in range(MAX_SWEEPS):
        guess = min(at_least, key=at_least.__getitem__)
        if at_least[guess] >= best_reach:
            break
        hops = distances(graph, guess)
        farthest = max(hops, key=hops.__getitem__)
        if hops[farthest] < best_reach:
            best, best_reach = guess, hops[farthest]
        at_least[guess] = hops[farthest]
        for node, distance in distances(graph, farthest).items():
            at_least[node] = max(at_least[node], distance)
    return best
