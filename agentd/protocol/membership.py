"""Who takes part, and over which links: link-state routing, with the topology file as the default.

A node whose links are as everyone's file says, and in use, announces nothing. Any other floods an
Advert. Where files differ, only adverts count, and a link counts when both ends list it.

Nodes reach the same View once the adverts have spread. Sums carry its digest, and each node knows
its own links, so a result is always of a view that is true of every node in it.
"""

from dataclasses import dataclass
from functools import cached_property

from msgspec import Struct

from agentd.config.graph import distances, graph_from_links
from agentd.config.topology import Graph
from agentd.protocol.settings import digest_of
from agentd.protocol.tree import Tree, centre


class Advert(Struct, frozen=True, array_like=True):
    file: str  # the digest of the graph in the node's file
    links: tuple[str, ...]
    # Former neighbours that its file still has. While links change, they must not be forgotten.
    awaited: tuple[str, ...]
    given_up: dict[str, str]  # neighbours that it does without, and when it last heard them


@dataclass(frozen=True, eq=False)
class View:
    graph: Graph  # the nodes that can be reached, and the links in use
    missing: tuple[str, ...] = ()

    @cached_property
    def digest(self) -> int:
        return int(digest_of(list(self.graph), self.graph, self.missing), 16)

    @cached_property
    def tree(self) -> Tree:
        return self.tree_from(centre(self.graph))

    def tree_from(self, root: str) -> Tree:
        if root not in self._trees:
            self._trees[root] = Tree(self.graph, root)
        return self._trees[root]

    @cached_property
    def _trees(self) -> dict[str, Tree]:
        return {}


_last_file_view = [View({})]


def file_view(graph: Graph) -> View:
    """Simulated nodes share one file, and so one view and its tree."""
    if _last_file_view[0].graph is not graph:
        _last_file_view[0] = View(graph)
    return _last_file_view[0]


def view_of(name: str, file: View, adverts: dict[str, Advert]) -> tuple[View, bool]:
    """The view from this node, and whether files differ within it."""
    if not adverts:
        return file, False
    own_file = file_digest(file)
    listed = _listed(name, adverts, file.graph)
    files_differ = any(adverts[node].file != own_file for node in listed if node in adverts)
    if files_differ:
        listed = _listed(name, adverts, {})
    order = sorted(listed) if files_differ else [node for node in file.graph if node in listed]
    unused = {(a, b) for a in listed if a in adverts for b in adverts[a].given_up}
    used = [(a, b) for a in listed for b in listed[a] if not {(a, b), (b, a)} & unused]
    graph = graph_from_links(order, used)
    members = distances(graph, name)
    named = {b for a in listed if a in adverts for b in adverts[a].links + adverts[a].awaited}
    missing = [node for node in order if node not in members] + sorted(named - listed.keys())
    view = View({node: graph[node] for node in order if node in members}, tuple(missing))
    return file if view.digest == file.digest else view, files_differ


def file_digest(file: View) -> str:
    return f"{file.digest:x}"


def _listed(name: str, adverts: dict[str, Advert], default: Graph) -> dict[str, list[str]]:
    """The links that count, of every node that they lead to. The unknown is taken to agree."""

    def links(node: str) -> tuple[str, ...] | None:
        return adverts[node].links if node in adverts else default.get(node)

    found: dict[str, list[str]] = {name: []}
    queue = [name]
    for node in queue:
        for other in links(node) or ():
            theirs = links(other)
            if other != node and (theirs is None or node in theirs):
                found[node].append(other)
                if other not in found:
                    found[other] = []
                    queue.append(other)
    return found
