"""What the network needs to know of its nodes' data in order to warn of it.

Each node makes `of(shard)`, summaries add up in any order, and `warnings` reads the total. Its
size does not grow with the number of nodes, and the sentences follow from the data alone.
"""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
from msgspec import Struct

from agentd.arrays import Array
from agentd.config.names import fold
from agentd.config.topology import Problem
from agentd.data.cells import quoted
from agentd.data.usable import Shard
from agentd.data.warnings.clocks import Clocks, clock_warnings, paired_by_position, paired_by_time
from agentd.data.warnings.tally import Nodes, united
from agentd.data.warnings.units import Spread, spread_of, unit_warnings
from agentd.data.warnings.values import counter_warnings, find_markers, marker_warnings
from agentd.data.withholding import reason_to_withhold
from agentd.registry import fits_classes, fits_counts
from agentd.text import counted

MOST_WARNINGS = 12  # of the nodes' own, and again of those on units
MOST_COLUMNS = 64  # that are compared between nodes


class Remark(Struct, frozen=True, array_like=True):
    """A warning that some nodes share, but for its numbers. The text is that of the first."""

    nodes: Nodes
    text: str
    is_exact: bool = True  # all of them have this very text

    def __add__(self, other: "Remark") -> "Remark":
        first = min(self, other, key=lambda remark: remark.nodes.names)
        is_exact = self.is_exact and other.is_exact and self.text == other.text
        return Remark(self.nodes + other.nodes, first.text, is_exact)

    def __str__(self) -> str:
        if self.is_exact:
            return f"{self.nodes}: {self.text}"
        first, *others = self.nodes.names
        return f"{first}: {self.text} (likewise on {Nodes(tuple(others), self.nodes.count - 1)})"


class DataSummary(Struct, frozen=True, omit_defaults=True):
    """The empty one is a relay's."""

    remarks: dict[str, Remark] = {}
    remark_count: int = 0  # with those that were not kept
    spreads: dict[str, Spread] = {}  # of the columns that have values
    empty: dict[str, Nodes] = {}  # the columns that have none
    widest: int = 0  # the features of one node
    features: int = 0  # those of all nodes, added up
    fewest_rows: tuple[int, str] | None = None  # and that node
    clocks: Clocks = Clocks()

    def __add__(self, other: "DataSummary") -> "DataSummary":
        return DataSummary(
            united(self.remarks, other.remarks, MOST_WARNINGS),
            self.remark_count + other.remark_count,
            united(self.spreads, other.spreads, MOST_COLUMNS),
            united(self.empty, other.empty, MOST_WARNINGS),
            max(self.widest, other.widest),
            self.features + other.features,
            min(filter(None, (self.fewest_rows, other.fewest_rows)), default=None),
            self.clocks + other.clocks,
        )


def of(shard: Shard | None) -> DataSummary:
    if shard is None:
        return DataSummary()
    node, problem = shard.node, shard.problem
    if reason := reason_to_withhold(shard):
        return DataSummary(_remarks(node, [reason]), 1)
    names, matrix = _numeric_features(shard)
    columns = dict(zip(names, matrix.T, strict=True))
    if (target := shard.target) and not fits_classes(problem.loss):
        columns[target.name] = target.numbers
    markers = _markers(shard, names, matrix, list(columns))
    own = [*shard.warnings, *marker_warnings(markers)]
    own += counter_warnings(names, matrix) if problem.features is None else ()
    if not shard.file_rows:
        own.append("its data has no rows, so it adds nothing; check `data`")
    # A marker would pass for another unit, and neither text nor a count has one.
    unmeasured = [*(c.name for c in shard.text), *(n for held in markers.values() for n in held)]
    unmeasured += [target.name] if target and fits_counts(problem.loss) else []
    columns |= dict.fromkeys(unmeasured, np.empty(0))
    compared = sorted(columns, key=fold)[:MOST_COLUMNS] if problem.kind == "rows" else []
    empty = shard.empty if shard.rows and problem.kind == "rows" else []
    features = _feature_count(shard)
    return DataSummary() + DataSummary(
        _remarks(node, own),
        len(own),
        {fold(name): spread_of(node, name, columns[name]) for name in compared},
        {fold(name): Nodes((node,)) for name in empty},
        features,
        features,
        (shard.rows, node),
        _clocks(shard),
    )


def warnings(total: DataSummary, problem: Problem, rows: int | None) -> list[str]:
    """`rows` is the number that the nodes agreed on; None if `total` is of only some nodes."""
    found = [str(remark) for remark in total.remarks.values()]
    vouched_for = {fold(name) for name, limits in problem.valid.items() if None not in limits}
    spreads = (spread for key, spread in total.spreads.items() if key not in vouched_for)
    units = [warning for spread in spreads for warning in unit_warnings(spread)]
    found += clock_warnings(total.clocks)
    found += units[:MOST_WARNINGS]
    found += () if rows is None else _row_warnings(total, problem, rows)
    unsaid = total.remark_count - sum(remark.nodes.count for remark in total.remarks.values())
    if unsaid := unsaid + len(units[MOST_WARNINGS:]):
        found.append(f"and {counted(unsaid, 'more warning')}, which show as these are settled")
    return found


def _row_warnings(total: DataSummary, problem: Problem, rows: int) -> Iterator[str]:
    if total.fewest_rows is None:
        return
    for key, nodes in total.empty.items():
        if spread := total.spreads.get(key):
            yield (
                f"{nodes}: no row is used, as column {quoted(spread.name)} has no values there and "
                "has some on other nodes; `ignore` it"
            )
    fewest, node = total.fewest_rows
    if problem.kind == "columns" and 2 * rows < fewest:
        yield (
            f"{node}: only {rows:,} of its {counted(fewest, 'row')} are on every node; if the rows "
            "are times that differ a little, give `time` and `every` in place of `key`"
        )
    unknowns = (total.widest if problem.kind == "rows" else total.features) + problem.intercept
    fitted = round(rows * (1 - problem.holdout))
    if fitted < unknowns and not (problem.l1 or problem.l2 or problem.auto_penalty):
        yield (
            f"{counted(fitted, 'row')} in all, and {fewest:,} on {node}, cannot determine "
            f"{unknowns:,} coefficients, so this model is one of many that fit as well; add rows, "
            "set `l2`, or choose fewer `features`"
        )


def _markers(
    shard: Shard, names: list[str], matrix: Array, used: list[str]
) -> dict[float, list[str]]:
    """In the features and the target; and in their readings, where the rows are means of those."""
    others = [(name, shard.extremes[fold(name)]) for name in used if fold(name) in shard.extremes]
    if shard.target and shard.target.name in used:
        others.append((shard.target.name, shard.target.numbers))
    markers = find_markers(names, matrix, shard.problem)
    for name, values in others:
        for value in find_markers([name], values[:, None], shard.problem):
            markers[value] = list(dict.fromkeys([*markers.get(value, ()), name]))
    return markers


def _clocks(shard: Shard) -> Clocks:
    stamps, problem = shard.stamps, shard.problem
    if stamps is None or problem.kind != "columns":
        return Clocks()
    if shard.keys is None:
        return paired_by_position(shard.node, stamps)
    is_key = fold(stamps.column) == fold(problem.key or stamps.column)
    return paired_by_time(shard.node, stamps) if is_key else Clocks()


def _remarks(node: str, texts: list[str]) -> dict[str, Remark]:
    """Keyed by the text without its counts and line numbers, so that nodes can share an entry."""
    seen, remarks = Counter[str](), {}
    for text in texts:
        gist = re.sub(r"('[^']*')|\d[\d,.]*|s\b", r"\1", text)
        remarks[f"{seen[gist]} {gist}"] = Remark(Nodes((node,)), text)
        seen[gist] += 1
    return remarks


def _numeric_features(shard: Shard) -> tuple[list[str], Array]:
    """None of a sparse matrix, which no logger writes."""
    if not isinstance(shard.matrix, np.ndarray):
        return [], np.empty((0, 0))
    others = {*shard.empty, *(column.name for column in shard.text)}
    return [name for name in shard.columns if name not in others], shard.matrix


def _feature_count(shard: Shard) -> int:
    matrix = shard.matrix
    if not isinstance(matrix, np.ndarray):
        return len(np.unique(matrix.indices))
    levels = (len(set(map(fold, column.words))) for column in shard.text)
    return int(matrix.shape[1]) + sum(max(count - 1, 0) for count in levels)
