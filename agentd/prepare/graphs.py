"""Graphs that come from where the nodes stand: grids and radio ranges."""

import math
import random
from collections.abc import Iterable, Mapping, Sequence
from decimal import ROUND_CEILING, Context
from itertools import combinations
from typing import TypeAlias

from agentd.config.graph import graph_from_links, pieces
from agentd.config.loader import describe_pieces
from agentd.config.topology import Graph
from agentd.errors import InputError

Positions: TypeAlias = Mapping[str, Sequence[float]]

# Nodes exactly one range apart are linked, however their distance happens to round.
_RANGE_SLACK = 1 + 1e-9


def grid_graph(names: Iterable[str], rows: int, columns: int) -> Graph:
    """Fill the grid row by row; the last row may be short."""
    nodes = list(names)
    if not (rows - 1) * columns < len(nodes) <= rows * columns:
        raise InputError(f"{len(nodes)} nodes do not fill a grid of {rows} x {columns}")
    across = [(nodes[i - 1], nodes[i]) for i in range(len(nodes)) if i % columns]
    return graph_from_links(nodes, [*across, *zip(nodes, nodes[columns:], strict=False)])


def squarest_grid(count: int) -> tuple[int, int]:
    """Rows and columns for `count` nodes: a full grid, unless that would be a thin strip."""
    rows = next(r for r in range(math.isqrt(count), 0, -1) if count % r == 0)
    columns = count // rows if count // rows <= 2 * rows else math.ceil(math.sqrt(count))
    return math.ceil(count / columns), columns


def geometric_graph(names: Iterable[str], seed: int) -> Graph:
    """Scatter the nodes on a unit square and link the near ones. Always connected."""
    generator = random.Random(seed)
    positions = {name: (generator.random(), generator.random()) for name in names}
    # The radius at which such a graph usually becomes connected.
    threshold = math.sqrt(math.log(len(positions)) / (math.pi * len(positions)))
    return radio_graph(positions, max(threshold, connecting_range(positions)))


def radio_graph(positions: Positions, reach: float) -> Graph:
    """Link every two nodes that are at most `reach` apart."""
    links = (
        (one, other)
        for (one, here), (other, there) in combinations(positions.items(), 2)
        if math.dist(here, there) <= reach * _RANGE_SLACK
    )
    graph = graph_from_links(positions, links)
    if len(parts := pieces(graph)) > 1:
        needed = connecting_range(positions) / math.sqrt(_RANGE_SLACK)
        rounded_up = Context(prec=4, rounding=ROUND_CEILING).create_decimal(needed)
        raise InputError(
            f"at a range of {reach:g} {describe_pieces(parts)}; "
            f"a range of {float(rounded_up):g} would connect it"
        )
    return graph


def connecting_range(positions: Positions) -> float:
    """The least range that connects all: the longest link of a minimum spanning tree (Prim)."""
    gaps = dict.fromkeys(positions, math.inf)
    joined, _ = gaps.popitem()
    longest = 0.0
    while gaps:
        here = positions[joined]
        gaps = {name: min(gap, math.dist(here, positions[name])) for name, gap in gaps.items()}
        joined = min(gaps, key=gaps.__getitem__)
        longest = max(longest, gaps.pop(joined))
    return longest
