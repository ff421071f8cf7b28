"""Making a node's shard from its file, from a table or from arrays."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from agentd.arrays import Array, Mask, Matrix
from agentd.config.names import fold
from agentd.config.topology import Problem, Topology
from agentd.data.cells import quoted
from agentd.data.column import Column, Rows
from agentd.data.formats.arrays import table_from_arrays
from agentd.data.formats.libsvm import rows_where, sparse_columns
from agentd.data.holdout import holdout_mask
from agentd.data.reader import read_node_table
from agentd.data.row_keys import key_zone, keys_in, row_keys
from agentd.data.schema import check_levels, distinct, lookalike_notices, named_columns
from agentd.data.selection import check_target, select_columns, unknown_names
from agentd.data.sources.text import NoDataYet
from agentd.data.table import ARRAYS, LABEL, Table
from agentd.data.usable import Encoded, Shard
from agentd.data.warnings.lost_rows import sparse_column_warnings
from agentd.errors import InputError
from agentd.text import counted, listing

# With those that the first release offered here, wherever they are defined.
__all__ = [
    "Encoded",
    "NoDataYet",
    "Shard",
    "holdout_mask",
    "load_shard",
    "shard_from_arrays",
    "shard_from_table",
]

_FEWEST_SUSPECT_LEVELS = 10


def load_shard(topology: Topology, node: str, *, whole_lines_only: bool = False) -> Shard:
    table = read_node_table(topology, node, whole_lines_only=whole_lines_only)
    return node_shard(topology, node, table)


def node_shard(topology: Topology, node: str, table: Table) -> Shard:
    shard = shard_from_table(node, topology.problem, table)
    return replace(shard, warnings=shard.warnings + unknown_names(topology.nodes[node], table))


def shard_from_table(node: str, problem: Problem, table: Table) -> Shard:
    """The table has been through the stages."""
    if problem.kind == "columns" and problem.key is None and table.times is None:
        _refuse_empty_rows(table)
    chosen = select_columns(table, problem)
    if problem.holdout_newest and chosen.target and table.rows and table.times is None:
        raise InputError(f"{table.path}: `holdout_newest` needs `time`, the column of times")
    empty = [column.name for column in chosen.features if column.kind == "empty"]
    needed = [c for c in chosen.features if c.kind != "empty" or problem.features is not None]
    needed += [
        column for column in (chosen.target, chosen.key, chosen.weights, chosen.offset) if column
    ]
    usable = np.ones(table.rows, dtype=bool)
    for column in needed:
        usable &= ~column.missing
    columns, matrix, span = [column.name for column in chosen.features], None, None
    if table.sparse is not None:
        columns, matrix, span = _sparse_features(table, problem)
        usable &= ~rows_where(matrix, np.isnan(matrix.data))
    incomplete = table.rows - int(usable.sum())
    if chosen.weights:
        usable &= chosen.weights.numbers > 0
    dropped = table.rows - int(usable.sum())
    rows: Rows = usable if dropped else slice(None)
    if matrix is None:
        matrix = _stacked([c for c in chosen.features if c.kind == "number"], rows, usable)
    elif dropped:
        matrix = matrix[np.flatnonzero(usable)]
    text = [column.take(rows).canonical() for column in chosen.features if column.kind == "text"]
    notices = table.notices + chosen.notices + _text_notices(table, text)
    if empty and table.rows:
        notices.append(_empty_notice(empty, problem))
    if incomplete:
        notices.append(_dropped_notice(incomplete, table.rows, needed, chosen.features))
    if dropped > incomplete:
        notices.append(f"dropped {counted(dropped - incomplete, 'row')} with a weight of 0")
    return Shard(
        node=node,
        problem=problem,
        columns=columns,
        matrix=matrix,
        text=text,
        empty=empty,
        span=span,
        target=chosen.target.take(rows).canonical() if chosen.target else None,
        keys=row_keys(table, problem, chosen.key, usable),
        key_zone=key_zone(chosen.key),
        positions=np.flatnonzero(usable) if table.positions is None else table.positions[rows],
        file_rows=table.rows if table.rows_read is None else table.rows_read,
        times=None if table.times is None else table.times[rows],
        warnings=[*table.warnings, *sparse_column_warnings(needed, chosen.features)],
        stamps=table.stamps,
        extremes=table.extremes,
        dropped=dropped,
        found=chosen.found,
        notices=notices,
        weights=chosen.weights.numbers[rows] if chosen.weights else None,
        offset=chosen.offset.numbers[rows] if chosen.offset else None,
    )


def _stacked(columns: list[Column], rows: Rows, usable: Mask) -> Array:
    matrix = np.empty((int(usable.sum()), len(columns)), order="F")
    for position, column in enumerate(columns):
        matrix[:, position] = column.numbers[rows]
    return matrix


def _sparse_features(
    table: Table, problem: Problem
) -> tuple[list[str], Matrix, tuple[int, int] | None]:
    sparse = table.sparse
    assert sparse is not None
    ignored = {int(name) for name in problem.ignore if name.isdecimal()}
    if problem.kind == "rows" and problem.features is None:
        first = min(1, int(sparse.indices.min(initial=1)))
        matrix = sparse[:, first:]
        matrix.data[np.isin(matrix.indices + first, list(ignored))] = 0  # a NaN there drops no row
        return [], matrix, (first, sparse.shape[1] - 1)
    indices = np.unique(sparse.indices).tolist()
    if problem.features is not None:
        named = [int(n) for n in dict.fromkeys(problem.features) if n.isdecimal()]
        indices = named if problem.kind == "rows" else sorted(set(named) & set(indices))
    indices = [index for index in indices if index not in ignored]
    return [str(index) for index in indices], sparse_columns(sparse, indices), None


def _refuse_empty_rows(table: Table) -> None:
    if table.rows and table.empty_lines and table.empty_lines[0] < table.lines[-1]:
        raise InputError(
            f"{table.path}, line {table.empty_lines[0]}: is empty, and rows align by position, so "
            "it may be a gap or a lost reading; remove it, write NA in it, or set problem.key"
        )


def _dropped_notice(dropped: int, rows: int, needed: list[Column], features: list[Column]) -> str:
    gaps = sorted((c for c in needed if c.missing.any()), key=lambda c: -c.missing.sum())
    causes = listing(f"{column.name} ({column.missing.sum():,})" for column in gaps)
    notice = f"dropped {counted(dropped, 'row')} with a missing value: {causes}".strip(": ")
    if gaps and gaps[0] in features and 2 * gaps[0].missing.sum() > rows:
        notice += f"; {quoted(gaps[0].name)} is mostly empty, so consider leaving it out"
    return notice


def _empty_notice(empty: list[str], problem: Problem) -> str:
    notice = f"no values in column {listing(map(quoted, empty))}"
    if problem.features is not None:
        return notice
    if problem.kind == "columns":
        return f"{notice}: left out"
    return f"{notice}: left out, but if another node has values there, no row here is used"


def _text_notices(table: Table, text: list[Column]) -> list[str]:
    notices = []
    for column in text:
        levels = distinct(column.words)
        check_levels(column.name, levels, str(table.path))
        notices += lookalike_notices(column.name, levels)
        if len(levels) >= _FEWEST_SUSPECT_LEVELS and 2 * len(levels) > len(column.numbers):
            notices.append(
                f"column {quoted(column.name)} is text with a level for most rows, such as "
                f"{quoted(levels[0])}; if it holds names, times or amounts, `ignore` or correct it"
            )
        if len(levels) < len(set(column.words)):
            notices.append(
                f"column {quoted(column.name)}: values that differ in case are one level"
            )
    return notices


def shard_from_arrays(
    node: str,
    problem: Problem,
    matrix: Matrix,
    target: ArrayLike | None,
    names: Sequence[str] | None = None,
    keys: Sequence[object] | None = None,
) -> Shard:
    """All rows and columns are used as given. Columns are named 1, 2, ..., or NODE.1, ..."""
    sparse = hasattr(matrix, "tocsr")
    if sparse:
        from scipy.sparse import csr_array

        matrix = csr_array(matrix, dtype=np.float64)
    else:
        matrix = np.asarray(matrix, dtype=np.float64)
    if matrix.ndim != 2 or not np.isfinite(matrix.data if sparse else matrix).all():
        raise InputError(f"{node}: the matrix must have two dimensions and finite values")
    rows, width = matrix.shape
    numbered = sparse and names is None and problem.kind == "rows"
    prefix = f"{node}." if problem.kind == "columns" else ""
    if names is None:
        names = [] if numbered else [f"{prefix}{number}" for number in range(1, width + 1)]
    if not numbered and not len(names) == len({fold(name) for name in names}) == width:
        raise InputError(f"{node}: give one distinct name for each of {counted(width, 'column')}")
    given = {problem.target or LABEL: target, problem.key or "key": keys}
    table = table_from_arrays(
        Path(node), ARRAYS, {k: v for k, v in given.items() if v is not None}, ()
    )
    target_column, key_column = (table.find(name) for name in given)
    if table.columns and (table.rows != rows or any(c.missing.any() for c in table.columns)):
        raise InputError(f"{node}: give a target, and any key, for each of {counted(rows, 'row')}")
    if target_column:
        check_target(table, target_column, problem.loss)
    elif problem.kind == "rows":
        raise InputError(f"{node}: a shard of rows needs a target")
    return Shard(
        node=node,
        problem=problem,
        columns=list(names),
        matrix=matrix,
        span=(1, width) if numbered else None,
        target=target_column,
        keys=keys_in(table, key_column, np.ones(rows, dtype=bool)) if key_column else None,
        positions=np.arange(rows),
        file_rows=rows,
        found=[name for names in named_columns(problem).values() for name in names],
    )
