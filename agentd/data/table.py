"""A file's content as named columns, whatever form the file had."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from agentd.arrays import Array, Indices, Mask, Matrix
from agentd.config.names import fold, suggestion
from agentd.config.topology import WHITESPACE, Format
from agentd.data.cells import parse_number, quoted
from agentd.data.column import Column, Rows
from agentd.errors import InputError

Form: TypeAlias = Literal["delimited", "jsonl", "libsvm", "npz", "arrays"]

LABEL = "label"  # the name of a LIBSVM file's first field


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    form: Form
    columns: list[Column]
    lines: Indices  # where each row starts in the file, from 1
    # LIBSVM only: column j holds index j. The label is then the one entry of `columns`.
    sparse: Matrix | None = None
    format: Format = field(default_factory=Format)  # as given or detected
    notices: list[str] = field(default_factory=list)
    # Rows of empty cells, which were skipped. They matter where rows align by position.
    empty_lines: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        for column in self.columns:
            if self._by_name[fold(column.name)] is not column:
                raise InputError(
                    f"{self.path}: two columns are named {quoted(column.name)} "
                    "(case and padding do not count); rename one"
                )

    @cached_property
    def _by_name(self) -> dict[str, Column]:
        return {fold(column.name): column for column in self.columns}

    @property
    def rows(self) -> int:
        return len(self.lines)

    @property
    def names(self) -> list[str]:
        """Every column; of LIBSVM, the label and each index that occurs."""
        indices = [] if self.sparse is None else np.unique(self.sparse.indices).tolist()
        return [column.name for column in self.columns] + [str(index) for index in indices]

    @property
    def unit(self) -> str:
        """What `lines` counts."""
        return "row" if self.form in ("npz", "arrays") else "line"

    def find(self, name: str) -> Column | None:
        return self._by_name.get(fold(name))

    def column(self, name: str) -> Column:
        column = self.find(name)
        if column is None:
            hint = suggestion(name, self.names)
            if len(self.columns) == 1 and fold(name) in fold(self.names[0]):
                hint = "its lines were read as one column; check format.delimiter and decimal"
            elif self.format.header is False:
                hint += " (read with no header; if it has one, set format.header)"
            raise InputError(f"{self.path}: there is no column {quoted(name)}; {hint}")
        return column

    def take(self, rows: Rows) -> "Table":
        """These rows, given as indices, a mask or a slice."""
        return replace(
            self,
            columns=[column.take(rows) for column in self.columns],
            lines=self.lines[rows],
            sparse=None if self.sparse is None else self.sparse[rows],
        )

    def select(self, names: Iterable[str]) -> "Table":
        """These columns. LIBSVM keeps its label, and each index keeps its number."""
        if self.sparse is None:
            return replace(self, columns=[self.column(name) for name in names])
        sparse = self.sparse.copy()
        wanted = [int(name) for name in names if name.isdecimal()]
        sparse.data[~np.isin(sparse.indices, wanted)] = 0
        sparse.eliminate_zeros()
        return replace(self, sparse=sparse)

    def place(self, row: int, column: Column | None = None) -> str:
        """Where a row or a cell is, to open a message."""
        where = f"{self.path}, {self.unit} {self.lines[row]}"
        return where if column is None else f"{where}, column {quoted(column.name)}"

    def refuse(self, column: Column, wrong: Mask, why: str) -> None:
        """Raise for the first cell that `wrong` marks, if there is one."""
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(f"{self.place(row, column)}: {quoted(column.cell(row))} {why}")

    def numbers(self, column: Column, *, allow_infinite: bool = False) -> Array:
        """The column's values, NaN where missing. A word in it is an error."""
        if column.codes is not None:
            strays = np.isnan(column.numbers) & ~column.missing
            word = column.cell(int(strays.argmax())) if strays.any() else ""
            if parse_number(word, ",") is not None or parse_number(word) is not None:
                fix = "use one decimal mark in the whole file, and name it in format.decimal"
            elif self.format.header and strays[:1].any() and strays.sum() == 1:
                fix = (
                    "correct it, or list it under `missing`; remove a line of units, "
                    "and if this line is the header, set format.skip"
                )
            else:
                fix = "correct it, list it under `missing`, or `ignore` the column"
            self.refuse(column, strays, f"is not a plain number; {fix}")
        if not allow_infinite:
            why = "is not finite; correct it, or list it under `missing`"
            self.refuse(column, np.isinf(column.numbers), why)
        return column.numbers

    def describe(self) -> str:
        """How the file was read, in one line."""
        if self.form != "delimited":
            forms = {"jsonl": "JSON Lines", "libsvm": "LIBSVM", "npz": "NumPy .npz"}
            return ", ".join(filter(None, [forms.get(self.form), self.format.encoding]))
        delimiter = self.format.delimiter or ""
        marks = {",": "commas", ";": "semicolons", "\t": "tabs", WHITESPACE: "whitespace"}
        return (
            f"separated by {marks.get(delimiter, repr(delimiter))}, {self.format.encoding}, "
            f"decimal {'comma' if self.format.decimal == ',' else 'point'}, "
            f"{'with a' if self.format.header else 'no'} header"
        )
