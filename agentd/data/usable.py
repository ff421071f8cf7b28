"""A node's usable rows, and their encoding once the network has agreed on a schema."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import msgspec
import numpy as np

from agentd.arrays import Array, Indices, Mask, Matrix, Times
from agentd.config.names import fold
from agentd.config.topology import Problem
from agentd.data.cells import Zone, quoted
from agentd.data.column import Column
from agentd.data.encoding import labels_of, level_codes, signs
from agentd.data.formats.libsvm import sparse_columns
from agentd.data.holdout import holdout_mask, holdout_mask_by_key, newest_mask
from agentd.data.limits import check_shape
from agentd.data.schema import Offer, Schema, distinct, pack_indices
from agentd.data.stamps import Stamps
from agentd.errors import InputError
from agentd.registry import fits_classes


@dataclass(frozen=True, eq=False)
class Encoded:
    matrix: Matrix  # rows × schema.features; may be the shard's own, so never write to it
    target: Array | None
    held_out: Mask
    weights: Array | None = None
    offset: Array | None = None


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
    key_zone: Zone = ""  # of keys that are times
    positions: Indices  # each usable row's index among the file's rows of data
    file_rows: int
    dropped: int = 0  # for a missing value; rows outside the window do not count
    found: list[str]
    notices: list[str] = field(default_factory=list)
    # Whole sentences, each naming the node, the column or line, the cause and the key to set.
    warnings: list[str] = field(default_factory=list)
    times: Times | None = None  # of each usable row, if `time` is set; they never fall
    stamps: Stamps | None = None
    extremes: dict[str, Array] = field(default_factory=dict)  # by column, before any averaging
    weights: Array | None = None  # all above 0
    offset: Array | None = None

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
        digest = hashlib.sha256(
            msgspec.json.encode([self.offer(), self.keys, self.key_zone, words])
        )
        matrix = self.matrix
        dense = isinstance(matrix, np.ndarray)
        arrays = [*matrix.T] if dense else [matrix.data, matrix.indices, matrix.indptr]
        arrays += [c.numbers if c.codes is None else c.codes for c in columns]
        arrays += [values for values in (self.weights, self.offset) if values is not None]
        if self.keys is None and (self.problem.holdout or self.problem.kind == "columns"):
            arrays.append(self.positions)
        if self.problem.holdout_newest:
            arrays.append(self.held_out())
        for values in arrays:
            digest.update(np.ascontiguousarray(values).data)
        return digest.hexdigest()

    def head(self, rows: int) -> "Shard":
        """The first usable rows, with the digest that they had before the rest were appended."""
        first, span = slice(rows), self.span
        matrix = self.matrix[first]
        if span:
            span = span[0], span[0] + int(matrix.indices.max(initial=-span[0]))
            matrix = matrix[:, : span[1] - span[0] + 1]
        later = int(self.positions[-1] - self.positions[rows - 1]) if 0 < rows < self.rows else 0
        return replace(
            self,
            matrix=matrix,
            text=[column.take(first) for column in self.text],
            span=span,
            target=self.target.take(first) if self.target else None,
            keys=None if self.keys is None else self.keys[first],
            positions=self.positions[first],
            file_rows=max(self.file_rows - later, min(rows, self.rows)),
            times=None if self.times is None else self.times[first],
            weights=None if self.weights is None else self.weights[first],
            offset=None if self.offset is None else self.offset[first],
        )

    def offer(self) -> Offer:
        has_labels = fits_classes(self.problem.loss)
        return Offer(
            nodes=[self.node],
            rows=self.rows,
            columns=self.columns,
            empty=self.empty,
            levels={column.name: distinct(column.words) for column in self.text},
            span=self.span,
            target=self.target.name if self.target else None,
            labels=labels_of(self.target) if self.target and has_labels else [],
            found=self.found,
            used=pack_indices(self.matrix.indices + self.span[0]) if self.span else b"",
        )

    def encode(self, schema: Schema) -> Encoded:
        """No rows come back if other nodes have values in a column that is empty here."""
        wanted = {fold(name) for name in schema.columns}
        if not self.rows or any(fold(name) in wanted for name in self.empty):
            no_target = np.empty(0) if self.has_target else None
            return Encoded(np.empty((0, len(schema.features))), no_target, np.empty(0, bool))
        matrix, target = self._encoded_matrix(schema), self._encoded_target(schema)
        return Encoded(matrix, target, self.held_out(), self.weights, self.offset)

    def held_out(self) -> Mask:
        if self.problem.holdout_newest and self.times is not None:
            return newest_mask(self.times, self.problem.holdout)
        if self.keys is None:
            return holdout_mask(self.positions, self.problem.holdout)
        return holdout_mask_by_key(self.keys, self.problem.holdout)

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
            if schema.span == self.span and not (schema.ignored or schema.used):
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
        check_shape(Path(self.node), self.rows, len(schema.features))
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
