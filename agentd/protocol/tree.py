"""The spanning tree that sums travel on. Every node derives the same one from the same graph."""

from dataclasses import dataclass

from agentd.config.graph import distances
from agentd.config.topology import Graph

# Each sweep is one breadth-first search. Rings, where every node is a centre, use them all.
MAX_SWEEPS = 8


@dataclass(frozen=True)
class Place:
    """One node's place in the tree."""

    parent: str | None
    children: tuple[str, ...]
    depth: int
    height: int  # of the whole tree


def reachable(graph: Graph, silent: tuple[tuple[str, str], ...], name: str) -> Graph:
    """The part of the graph that `name` can reach without the silent links."""
    if not silent:
        return graph
    cut = {*silent, *(link[::-1] for link in silent)}
    live = {a: tuple(b for b in around if (a, b) not in cut) for a, around in graph.items()}
    members = distances(live, name)
    return {a: around for a, around in live.items() if a in members}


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


def place_in_tree(graph: Graph, root: str, name: str) -> Place:
    hops = distances(graph, root)

    def parent(node: str) -> str | None:
        return next((other for other in graph[node] if hops[other] < hops[node]), None)

    children = tuple(other for other in graph[name] if parent(other) == name)
    return Place(parent(name), children, hops[name], max(hops.values()))
