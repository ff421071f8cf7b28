"""Applying a result to new rows, which are read and encoded as the nodes' rows were."""

import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import msgspec
import numpy as np
from msgspec import structs
from numpy.typing import ArrayLike, NDArray

from agentd.arrays import Array, Matrix
from agentd.config.stages import laid_over
from agentd.config.textfile import read_text
from agentd.config.topology import Format
from agentd.data.cells import quoted
from agentd.data.column import Column
from agentd.data.encoding import UNSEEN, level_codes, signs
from agentd.data.formats.arrays import table_from_arrays
from agentd.data.formats.libsvm import sparse_columns
from agentd.data.pipeline import Pipeline
from agentd.data.reader import Reader
from agentd.data.schema import indicator_names
from agentd.data.scores import score_sums, summarise
from agentd.data.selection import check_target
from agentd.data.table import ARRAYS, LABEL, Table
from agentd.errors import InputError
from agentd.model_stages import inputs_of, stages_to_predict
from agentd.protocol.result import RESULT_FORMAT, Result
from agentd.registry import fits_classes, fits_counts
from agentd.text import counted, listing

# A file's path; columns by name, such as a DataFrame; or rows × Model.columns, dense or sparse.
Data: TypeAlias = str | os.PathLike[str] | Table | Mapping[str, ArrayLike] | Matrix

_MAX_RESULT_MIB = 256
_IN_MEMORY = Path("data")


class Model:
    """A fitted linear model. A row that misses a value is predicted as NaN, or as the label None.

    >>> model = Model.load("model.json")  # doctest: +SKIP
    >>> model.predict({"Light": [430.0], "CO2": [720.0]})  # doctest: +SKIP
    """

    def __init__(self, result: Result, node: str | None = None) -> None:
        """With `node`, data is read with that node's own keys, and has its intercept."""
        if not isinstance(result, Result):
            raise InputError("Model takes a Result; for a file or a dict, use Model.load")
        self.result = result
        self.coefficients = _coefficients(result)
        self.intercept = result.intercept or 0.0
        self.loss = result.loss or ""
        self.target = result.target or None
        self.labels = result.labels or None  # [negative, positive]
        self.levels = result.levels or {}
        if not self.loss or (fits_classes(self.loss) and len(self.labels or ()) != 2):
            raise InputError("the result does not name its loss or its two labels; fit it again")
        column_of = {
            indicator: column
            for column, levels in self.levels.items()
            for indicator in indicator_names(column, levels)
        }
        if not column_of.keys() <= self.coefficients.keys():
            raise InputError("the result's `levels` and `coefficients` disagree; fit it again")
        inputs = (column_of.get(name, name) for name in self.coefficients)
        self.terms = list(dict.fromkeys([*inputs, *self.levels]))  # some may be derived
        self.stages, self.use = stages_to_predict(result, node, self.terms)
        self.intercept += _own_intercept(result, node)
        self.columns = inputs_of(self.terms, self.stages.derive)

    @classmethod
    def load(
        cls, source: str | os.PathLike[str] | Mapping[str, Any], node: str | None = None
    ) -> "Model":
        """From a `model.json`, the output of `--json` or `--out`, or the same as a dict."""
        if isinstance(source, Mapping):
            return cls(_as_result(source), node)
        result = read_result(Path(source))
        try:
            return cls(result, node)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None

    def read(self, data: Data, format: Format | None = None, keep: Collection[str] = ()) -> Table:
        """Read once, to pass to several of the methods below. A Table is taken as read.

        A file's columns in `keep` also come out as they were read.
        """
        stages = self.stages
        if isinstance(data, Table):
            return data
        if isinstance(data, str | os.PathLike):
            stages = structs.replace(stages, format=laid_over(stages.format, format or Format()))
            return Reader(Path(data), stages, replace(self.use, copied=keep)).read()
        if hasattr(data, "tocsr"):
            return self._sparse_table(data)
        if hasattr(data, "items"):
            named = dict(data.items())
            self._check_numbering(named)
        else:
            rows = data if isinstance(data, np.ndarray) else np.array(data, dtype=object)
            self._check_shape(rows.shape)
            named = dict(zip(self.columns, rows.T, strict=True))
            stages = structs.replace(stages, rename={})
        pipeline = Pipeline(stages, self.use)
        pipeline.add(table_from_arrays(_IN_MEMORY, ARRAYS, named, stages.missing))
        return pipeline.table()

    def linear_predictor(self, data: Data) -> Array:
        """u = a·w + intercept for each row."""
        table = self.read(data)
        total = np.full(table.rows, self.intercept)
        if table.sparse is not None:
            total += self._sparse_term(table)
            return total
        if lacking := [quoted(name) for name in self.terms if table.find(name) is None]:
            has = "has no header" if table.format.header is False else f"has {listing(table.names)}"
            raise InputError(
                f"{table.path}: there is no column {listing(lacking)}, which the model needs;"
                f" it {has}"
            )
        for name in self.terms:
            total += self._term(table, table.column(name), name)
        return total

    def predict(self, data: Data) -> NDArray[Any]:
        """Labels, as text, for logistic loss; the mean count for poisson; otherwise u."""
        u = self.linear_predictor(data)
        if self.labels is not None:
            choices = np.array([*self.labels, None], dtype=object)
            return choices[np.where(np.isnan(u), 2, u > 0)]
        with np.errstate(over="ignore"):
            return np.exp(u) if fits_counts(self.loss) else u

    def probability(self, data: Data) -> Array:
        """Of the positive class, `labels[1]`."""
        if self.labels is None:
            raise InputError(f"only logistic loss gives probabilities, and this is {self.loss}")
        with np.errstate(invalid="ignore"):
            return np.exp(-np.logaddexp(0, -self.linear_predictor(data)))

    def residual(self, data: Data) -> Array:
        """The target minus the prediction; for logistic loss, 1 or 0 minus the probability.

        NaN where a row has no target that can be read, as new rows often have a placeholder.
        """
        table = self.read(data)
        if not self.has_target(table):
            return np.full(table.rows, np.nan)
        column = self._target_column(table)
        if self.labels is not None:
            return (signs(column, self.labels) + 1) / 2 - self.probability(table)
        target = np.where(np.isinf(column.numbers), np.nan, column.numbers)
        return np.asarray(target - self.predict(table))

    def has_target(self, table: Table) -> bool:
        return table.sparse is not None or table.find(self.target or LABEL) is not None

    def score(self, data: Data) -> dict[str, int | float | None]:
        """Over the rows that have every feature and the target."""
        table = self.read(data)
        column = self._target_column(table)
        if self.labels is None:
            check_target(table, column, self.loss)
            target = column.numbers
        else:
            target = signs(column, self.labels)
            why = f"is not one of the model's classes, {listing(map(quoted, self.labels))}"
            table.refuse(column, np.isnan(target) & ~column.missing, why)
        u = self.linear_predictor(table)
        known = ~np.isnan(u) & ~np.isnan(target)
        return summarise(self.loss, score_sums(self.loss, u[known], target[known]))

    def _target_column(self, table: Table) -> Column:
        return table.column(self.target if self.target and table.sparse is None else LABEL)

    def _term(self, table: Table, column: Column, name: str) -> Array:
        levels = self.levels.get(name)
        if levels is None:
            return self.coefficients[name] * table.numbers(column)
        codes = level_codes(column, levels)
        why = f"was not in the training data, which has {listing(map(quoted, levels))}"
        table.refuse(column, codes == UNSEEN, f"{why}; correct it, or fit again with such rows")
        weights = [self.coefficients[indicator] for indicator in indicator_names(name, levels)]
        return np.array([0.0, *weights, np.nan])[np.maximum(codes, -1)]

    def _sparse_term(self, table: Table) -> Array:
        """An index that training never saw was zero throughout, and has no weight."""
        if table.form == ARRAYS:
            indices = list(range(len(self.coefficients)))
        elif all(name.isdecimal() for name in self.coefficients):
            indices = [int(name) for name in self.coefficients]
        else:
            raise InputError(
                f"{table.path}: is LIBSVM, and the model needs the named columns "
                f"{listing(self.columns)}; give it a table with a header"
            )
        weights = np.array(list(self.coefficients.values()))
        return np.asarray(sparse_columns(table.sparse, indices) @ weights)

    def _sparse_table(self, matrix: Matrix) -> Table:
        if self.levels:
            raise InputError("the model has text columns, which a sparse matrix cannot hold")
        if set(self.terms) & {name for name, _ in self.stages.derive}:
            raise InputError("the model has derived columns; give it a dense table")
        self._check_shape(matrix.shape)
        return Table(_IN_MEMORY, ARRAYS, [], np.arange(1, matrix.shape[0] + 1), matrix.tocsr())

    def _check_numbering(self, named: Mapping[Any, object]) -> None:
        """Where a table has no header, pandas counts its columns from 0 and agentd from 1."""
        if 0 in named and all(name.isdecimal() and name != "0" for name in self.columns):
            raise InputError(
                "the data's columns are numbered from 0, and the model's may be from 1; name them"
                f" as text, as the model has them: {listing(map(quoted, self.columns))}"
            )

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        if shape[1:] != (len(self.columns),):
            raise InputError(
                f"the array has shape {shape}, and the model needs rows of "
                f"{counted(len(self.columns), 'column')}: {listing(self.columns)}"
            )


def _own_intercept(result: Result, node: str | None) -> float:
    """A node that has none, or was missing, is predicted with the mean."""
    entries = result.node_intercepts
    if entries is msgspec.UNSET or node not in result.nodes:
        return 0.0
    if node not in entries:
        raise InputError(
            f"the model has `node_intercepts`, and this file has no entry for {node}; give that"
            " node's own model.json, or the whole from `agentd up --out`"
        )
    return entries[node] or 0.0


def read_result(path: Path) -> Result:
    """Of any kind, and whether or not it holds a model."""
    text = read_text(path, _MAX_RESULT_MIB)
    try:
        return _as_result(_decode(text))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _decode(text: str) -> object:
    try:
        return msgspec.json.decode(text)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(
            f"is not one JSON object ({error}); "
            "give a model.json, or the file from `agentd up --out`"
        ) from None


def _as_result(content: object) -> Result:
    version = content.get("format") if isinstance(content, Mapping) else None
    if isinstance(version, int) and version > RESULT_FORMAT:
        raise InputError(
            f"the result has format {version}, and this agentd reads {RESULT_FORMAT}; upgrade it"
        )
    try:
        return msgspec.convert(content, Result)
    except msgspec.ValidationError as error:
        raise InputError(f"is not a result of agentd: {error}") from None


def _coefficients(result: Result) -> dict[str, float]:
    if result.kind == "coupled" or result.variables is not msgspec.UNSET:
        raise InputError(
            "a coupled problem's result predicts nothing; its answer is `variables` and `prices`"
        )
    if result.part_of:
        raise InputError(
            f"this is only node {result.part_of}'s part of a model split by columns; "
            "save the whole from `agentd up --out` or `agentd monitor --until-done --json`"
        )
    values = result.coefficients or {}
    finite = {name: v for name, v in values.items() if v is not None and np.isfinite(v)}
    absent = result.coefficients is msgspec.UNSET or result.intercept is None
    if absent or len(finite) < len(values) or result.status in ("diverged", "infeasible"):
        raise InputError(f"the result holds no model: the run ended {result.status}; fit it again")
    return finite | ({result.offset: 1.0} if result.offset else {})
