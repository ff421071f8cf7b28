"""A node's usable rows, and their encoding once the network has agreed on a schema."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from agentd.arrays import Array, Indices, Mask, Matrix
from agentd.config.topology import Problem, Topology
from agentd.data.cells import fold, normal_key, quoted
from agentd.data.column import Column, Rows
from agentd.data.encoding import labels_of, level_codes, signs
from agentd.data.holdout import holdout_mask, holdout_mask_by_key
from agentd.data.libsvm import rows_where, sparse_columns
from agentd.data.npz import table_from_arrays
from agentd.data.reader import NoDataYet, read_node_table
from agentd.data.schema import Offer, Schema, check_levels, distinct
from agentd.data.selection import check_target, select_columns
from agentd.data.table import LABEL, Table
from agentd.errors import InputError
from agentd.text import counted, listing

__all__ = [
    "Encoded",
    "NoDataYet",
    "Shard",
    "holdout_mask",
    "load_shard",
    "shard_from_arrays",
    "shard_from_table",
]


@dataclass(frozen=True, eq=False)
class Encoded:
    matrix: Matrix  # rows × schema.features; may be the shard's own, so never write to it
    target: Array | None
    held_out: Mask


@dataclass(frozen=True, eq=False, kw_only=True)
class Shard:
    node: str
    problem: Problem
    columns: list[str]  # every feature column, in order
    matrix: Matrix  # those of them that hold numbers
    text: list[Column] = field(default_factory=list)
    empty: list[str] = field(default_factory=list)
    span: tuple[int, int] | None = None  # if set, these LIBSVM indices are the matrix's columns
    target: Column | None
    keys: list[str] | None
    positions: Indices  # each usable row's index among the file's rows of data
    file_rows: int
    dropped: int = 0  # for a missing value; rows outside the window do not count
    found: list[str]
    notices: list[str] = field(default_factory=list)

    @property
    def rows(self) -> int:
        return len(self.positions)

    @property
    def has_target(self) -> bool:
        return self.target is not None

    @cached_property
    def digest(self) -> str:
        """Changes when anything changes that a fit could depend on."""
        columns = [*self.text, *([self.target] if self.target else [])]
        words = [column.words for column in columns]
        digest = hashlib.sha256(msgspec.json.encode([self.offer(), self.keys, words]))
        matrix = self.matrix
        dense = isinstance(matrix, np.ndarray)
        arrays = [*matrix.T] if dense else [matrix.data, matrix.indices, matrix.indptr]
        arrays += [c.numbers if c.codes is None else c.codes for c in columns]
        if self.keys is None and (self.problem.holdout or self.problem.kind == "columns"):
            arrays.append(self.positions)
        for values in arrays:
            digest.update(np.ascontiguousarray(values))
        return digest.hexdigest()

    def offer(self) -> Offer:
        logistic = self.problem.loss == "logistic"
        return Offer(
            nodes=[self.node],
            rows=self.rows,
            columns=self.columns,
            empty=self.empty,
            levels={column.name: distinct(column.words) for column in self.text},
            span=self.span,
            target=self.target.name if self.target else None,
            labels=labels_of(self.target) if self.target and logistic else [],
            found=self.found,
        )

    def encode(self, schema: Schema) -> Encoded:
        """No rows come back if other nodes have values in a column that is empty here."""
        wanted = {fold(name) for name in schema.columns}
        if not self.rows or any(fold(name) in wanted for name in self.empty):
            no_target = np.empty(0) if self.has_target else None
            return Encoded(np.empty((0, len(schema.features))), no_target, np.empty(0, bool))
        fraction = self.problem.holdout
        if self.keys is None:
            held_out = holdout_mask(self.positions, fraction)
        else:
            held_out = holdout_mask_by_key(self.keys, fraction)
        return Encoded(self._encoded_matrix(schema), self._encoded_target(schema), held_out)

    def _encoded_target(self, schema: Schema) -> Array | None:
        if self.target is None:
            return None
        if schema.labels is None:
            return self.target.numbers
        target = signs(self.target, schema.labels)
        if np.isnan(target).any():
            raise self._not_in_schema(self.target.name)
        return target

    def _encoded_matrix(self, schema: Schema) -> Matrix:
        if self.span and schema.span:
            if schema.span == self.span and not schema.ignored:
                return self.matrix
            # An index before this node's first is index 0, and becomes a column past its last.
            first, beyond = self.span[0], schema.span[1] + 1
            order = [index - first if index >= first else beyond for index in schema.indices]
            return sparse_columns(self.matrix, order)
        text = {fold(column.name): column for column in self.text}
        others = text.keys() | {fold(name) for name in self.empty}
        numeric = [key for name in self.columns if (key := fold(name)) not in others]
        place = {key: position for position, key in enumerate(numeric)}
        for name in schema.columns:
            if fold(name) not in (text if name in schema.levels else place):
                raise self._not_in_schema(name)
        if schema.levels:
            return self._with_indicators(schema, place, text)
        order = [place[fold(name)] for name in schema.columns]
        return self.matrix if order == list(range(len(numeric))) else self.matrix[:, order]

    def _with_indicators(
        self, schema: Schema, place: dict[str, int], text: dict[str, Column]
    ) -> Array:
        matrix = np.empty((self.rows, len(schema.features)), order="F")
        outputs = iter(matrix.T)
        for name in schema.columns:
            if name not in schema.levels:
                next(outputs)[:] = self.matrix[:, place[fold(name)]]
                continue
            codes = level_codes(text[fold(name)], schema.levels[name])
            if (codes < 0).any():
                raise self._not_in_schema(name)
            for level in range(1, len(schema.levels[name])):
                next(outputs)[:] = codes == level
        return matrix

    def _not_in_schema(self, name: str) -> InputError:
        return InputError(f"{self.node}: column {quoted(name)} is not as the nodes agreed it")


def load_shard(topology: Topology, node: str, *, whole_lines_only: bool = False) -> Shard:
    table = read_node_table(topology, node, whole_lines_only=whole_lines_only)
    return shard_from_table(node, topology.problem, table)


def shard_from_table(node: str, problem: Problem, table: Table) -> Shard:
    file_rows = table.rows
    if problem.kind == "columns" and problem.key is None:
        _refuse_empty_rows(table)
    start = max(0, file_rows - problem.window) if problem.window else 0
    table = table.take(slice(start, None)) if start else table
    chosen = select_columns(table, problem)
    empty = [column.name for column in chosen.features if column.kind == "empty"]
    needed = [c for c in chosen.features if c.kind != "empty" or problem.features is not None]
    needed += [column for column in (chosen.target, chosen.key) if column]
    usable = np.ones(table.rows, dtype=bool)
    for column in needed:
        usable &= ~column.missing
    columns, matrix, span = [column.name for column in chosen.features], None, None
    if table.sparse is not None:
        columns, matrix, span = _sparse_features(table, problem)
        usable &= ~rows_where(matrix, np.isnan(matrix.data))
    dropped = table.rows - int(usable.sum())
    rows: Rows = usable if dropped else slice(None)
    if matrix is None:
        matrix = _stacked([c for c in chosen.features if c.kind == "number"], rows, usable)
    elif dropped:
        matrix = matrix[np.flatnonzero(usable)]
    text = [column.take(rows) for column in chosen.features if column.kind == "text"]
    notices = table.notices + chosen.notices + _text_notices(table, text)
    if empty and table.rows:
        notices.append(_empty_notice(empty, problem))
    if dropped:
        causes = listing(f"{c.name} ({c.missing.sum():,})" for c in needed if c.missing.any())
        notices.append(
            f"dropped {counted(dropped, 'row')} with a missing value: {causes}".strip(": ")
        )
    return Shard(
        node=node,
        problem=problem,
        columns=columns,
        matrix=matrix,
        text=text,
        empty=empty,
        span=span,
        target=chosen.target.take(rows) if chosen.target else None,
        keys=_keys(table, chosen.key, usable) if chosen.key else None,
        positions=start + np.flatnonzero(usable),
        file_rows=file_rows,
        dropped=dropped,
        found=chosen.found,
        notices=notices,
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
        if len(levels) < len(set(column.words)):
            notices.append(
                f"column {quoted(column.name)}: values that differ in case are one level"
            )
    return notices


def _keys(table: Table, column: Column, usable: Mask) -> list[str]:
    keys = [normal_key(cell) for cell in column.cells()]
    first_row: dict[str, int] = {}
    for row, key in enumerate(keys):
        if key and first_row.setdefault(key, row) != row:
            raise InputError(
                f"{table.place(row, column)}: the key {quoted(key)} is also at "
                f"{table.lines[first_row[key]]}; give each row its own key"
            )
    return [keys[row] for row in np.flatnonzero(usable).tolist()]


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
        Path(node), "arrays", {k: v for k, v in given.items() if v is not None}, ()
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
        keys=_keys(table, key_column, np.ones(rows, dtype=bool)) if key_column else None,
        positions=np.arange(rows),
        file_rows=rows,
        found=[*(problem.features or ()), *problem.ignore],
    )
