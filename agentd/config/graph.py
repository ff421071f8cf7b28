"""Who talks to whom. Plain Python, because every daemon imports this."""

from collections import deque
from collections.abc import Iterable, Sequence
from itertools import pairwise

from agentd.config.topology import Graph
from agentd.errors import InputError

SHAPES = ("ring", "line", "star", "complete")
# Enough for the exact diameter of any graph of 500 nodes.
MOST_VISITS = 250_000


def named_graph(shape: str, names: Iterable[str]) -> Graph:
    """A ring or a line follows the order of `names`; the first name is the hub of a star."""
    nodes = tuple(names)
    if shape == "complete":
        return {name: nodes[:i] + nodes[i + 1 :] for i, name in enumerate(nodes)}
    if shape == "star":
        return graph_from_links(nodes, ((nodes[0], leaf) for leaf in nodes[1:]))
    if shape in ("ring", "line"):
        closed = shape == "ring" and len(nodes) > 2
        return graph_from_links(nodes, pairwise(nodes + nodes[:1] if closed else nodes))
    raise InputError(f"unknown shape {shape!r}; choose from {', '.join(SHAPES)}")


def graph_from_links(names: Iterable[str], links: Iterable[Sequence[str]]) -> Graph:
    """Links have no direction, and one that is given twice counts once."""
    position = {name: i for i, name in enumerate(names)}
    neighbours: dict[str, set[str]] = {name: set() for name in position}
    for one, other in links:
        neighbours[one].add(other)
        neighbours[other].add(one)
    return {
        name: tuple(sorted(near, key=position.__getitem__)) for name, near in neighbours.items()
    }


def links_of(graph: Graph) -> list[tuple[str, str]]:
    """Each link once, with the earlier node first."""
    position = {name: i for i, name in enumerate(graph)}
    return [(a, b) for a, near in graph.items() for b in near if position[a] < position[b]]


def shape_of(graph: Graph) -> str | None:
    """The word that stands for exactly this graph, if there is one."""
    if len(graph) > 3 and all(len(near) == len(graph) - 1 for near in graph.values()):
        return "complete"
    return next((s for s in ("line", "ring", "star") if named_graph(s, graph) == graph), None)


def distances(graph: Graph, source: str) -> dict[str, int]:
    """Hops from `source` to each node that it can reach, nearest first."""
    hops = {source: 0}
    queue = deque([source])
    while queue and len(hops) < len(graph):
        node = queue.popleft()
        for neighbour in graph[node]:
            if neighbour not in hops:
                hops[neighbour] = hops[node] + 1
                queue.append(neighbour)
    return hops


def pieces(graph: Graph) -> list[list[str]]:
    """The connected parts. Parts and their members stand in the order of the nodes."""
    first_member: dict[str, str] = {}
    members: dict[str, list[str]] = {}
    for name in graph:
        if name not in first_member:
            first_member.update(dict.fromkeys(distances(graph, name), name))
        members.setdefault(first_member[name], []).append(name)
    return list(members.values())


def diameter(graph: Graph) -> int:
    """The most hops between two nodes that can reach each other; in a large graph, at most that.

    A search from one node also bounds how far every other node can be from anything, so the
    searches go on only while some node could still beat the longest way found.
    """
    if graph and shape_of(graph) == "ring":  # where those bounds help least
        return len(graph) // 2
    at_most, longest, visited = dict.fromkeys(graph, len(graph) - 1), 0, 0
    while at_most and visited < MOST_VISITS:
        source = max(at_most, key=at_most.__getitem__)
        hops = distances(graph, source)
        farthest, visited = max(hops.values()), visited + len(graph)
        longest = max(longest, farthest)
        bounds = ((n, min(old, farthest + hops.get(n, old))) for n, old in at_most.items())
        at_most = {name: bound for name, bound in bounds if bound > longest}
    return max(at_most.values(), default=longest)
