"""A file's content as named columns, whatever form the file had."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from agentd.arrays import Array, Indices, Mask, Matrix, Times
from agentd.config.names import fold, suggestion
from agentd.config.topology import WHITESPACE, Format
from agentd.data.cells import parse_number, quoted
from agentd.data.column import Column, Rows, join_columns
from agentd.data.limits import check_shape
from agentd.data.stamps import Stamps
from agentd.errors import InputError

ARRAYS = "arrays"  # the form of a table that was never a file
DELIMITED = "delimited"
LABEL = "label"  # the name of a LIBSVM file's first field


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    form: str  # as `check` names it
    columns: list[Column]
    lines: Indices  # where each row starts in the file, from 1
    # LIBSVM only: column j holds index j. The label is then the one entry of `columns`.
    sparse: Matrix | None = None
    format: Format = field(default_factory=Format)  # as given or detected
    notices: list[str] = field(default_factory=list)
    # Rows of empty cells, which were skipped. They matter where rows align by position.
    empty_lines: list[int] = field(default_factory=list)
    unit: str = "line"  # what `lines` counts
    # Of a table from several files: all of them, and each row's index among them.
    files: Sequence[Path] = ()
    file_of: Indices | None = None

    # The rest is filled in by the stages.
    times: Times | None = None
    # Each row's number, which later rows never change: its index in the data, or its interval's.
    positions: Indices | None = None
    rows_read: int | None = None  # before any was averaged or left out
    is_averaged: bool = False  # its rows are intervals, or times at which readings were taken
    warnings: list[str] = field(default_factory=list)
    damaged_lines: Sequence[int] = ()
    steps: dict[str, list[str]] = field(default_factory=dict)  # by column: what was done to it
    used_up: Sequence[str] = ()  # columns that became the times, or that long form left behind
    stamps: Stamps | None = None
    extremes: dict[str, Array] = field(default_factory=dict)  # by column, before any averaging
    # If given, a cell that would be refused is missing, and the reason is put here by its line.
    faults: dict[int, str] | None = None

    def __post_init__(self) -> None:
        for column in self.columns:
            other = self._by_name[fold(column.name)]
            # A buoy's file has MM and mm, and only its row of units says month and minute.
            if other is not column and (other.unit == column.unit or other.name == column.name):
                raise self.named_twice(column)

    def named_twice(self, column: Column) -> InputError:
        return InputError(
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

    def find(self, name: str) -> Column | None:
        found = self._by_name.get(fold(name))
        if found and len(self._by_name) < len(self.columns):
            return next((column for column in self.columns if column.name == name), found)
        return found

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
            file_of=None if self.file_of is None else self.file_of[rows],
            times=None if self.times is None else self.times[rows],
            positions=None if self.positions is None else self.positions[rows],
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

    def path_of(self, row: int) -> Path:
        return self.path if self.file_of is None else self.files[self.file_of[row]]

    def place(self, row: int, column: Column | None = None) -> str:
        """Where a row or a cell is, to open a message."""
        where = f"{self.path_of(row)}, {self.unit} {self.lines[row]}"
        return where if column is None else f"{where}, column {quoted(column.name)}"

    def refuse(self, column: Column, wrong: Mask, why: str) -> None:
        """Raise for the first cell that `wrong` marks, or note them all in `faults`."""
        for row in np.flatnonzero(wrong).tolist():
            fault = f"{self.place(row, column)}: {quoted(column.cell(row))} {why}"
            if self.faults is None:
                raise InputError(fault)
            self.faults.setdefault(int(self.lines[row]), fault)

    def numbers(self, column: Column, *, allow_infinite: bool = False) -> Array:
        """The column's values, NaN where missing. A word in it is an error."""
        if column.codes is not None:
            strays = np.isnan(column.numbers) & ~column.missing
            word = column.cell(int(strays.argmax())) if strays.any() else ""
            if parse_number(word, ",") is not None or parse_number(word) is not None:
                fix = "use one decimal mark in the whole file, and name it in format.decimal"
            elif self.format.header and self.faults is None and not strays[1:].any():
                fix = (
                    "correct it, or list it under `missing`; "
                    "if this line is the header, set format.skip"
                )
            else:
                fix = "correct it, list it under `missing`, or `ignore` the column"
            self.refuse(column, strays, f"is not a plain number; {fix}")
        if not allow_infinite and (infinite := np.isinf(column.numbers)).any():
            self.refuse(column, infinite, "is not finite; correct it, or list it under `missing`")
            return np.where(infinite, np.nan, column.numbers)
        return column.numbers

    def describe(self) -> str:
        """How the file was read, in one line."""
        files = f"{len(self.files):,} files, the first " if len(self.files) > 1 else ""
        if self.form != DELIMITED:
            return files + ", ".join(filter(None, [self.form, self.format.encoding]))
        delimiter = self.format.delimiter or ""
        marks = {",": "commas", ";": "semicolons", "\t": "tabs", WHITESPACE: "whitespace"}
        return (
            f"{files}separated by {marks.get(delimiter, repr(delimiter))}, "
            f"{self.format.encoding}, "
            f"decimal {'comma' if self.format.decimal == ',' else 'point'}, "
            f"{'with a' if self.format.header else 'no'} header"
        )


def join_tables(parts: Sequence[Table]) -> Table:
    """One below the other. Columns match by name, and are missing where a part lacks them."""
    first = parts[0]
    if len(parts) == 1:
        return first
    if odd := next((p for p in parts if (p.sparse is None) != (first.sparse is None)), None):
        raise InputError(f"{odd.path}: only one of it and {first.path} is LIBSVM; save them alike")
    named = list(first.columns)
    known = {fold(column.name) for column in named}
    for part in parts[1:]:
        named += [column for column in part.columns if fold(column.name) not in known]
        known.update(fold(column.name) for column in part.columns)
    check_shape(first.path, sum(part.rows for part in parts), len(named))

    def joined(column: Column) -> Column:
        pieces = [p.find(column.name) or Column("", np.full(p.rows, np.nan)) for p in parts]
        return replace(join_columns(pieces), name=column.name, unit=column.unit)

    def stacked(attribute: str) -> Any:
        arrays = [getattr(part, attribute) for part in parts]
        return None if arrays[0] is None else np.concatenate(arrays)

    return replace(
        first,
        columns=[joined(column) for column in named],
        sparse=None if first.sparse is None else _join_sparse([part.sparse for part in parts]),
        empty_lines=[line for part in parts for line in part.empty_lines],
        files=parts[-1].files,
        **{name: stacked(name) for name in ("lines", "file_of", "times", "positions")},
    )


def _join_sparse(parts: list[Matrix]) -> Matrix:
    from scipy.sparse import csr_array, vstack

    width = max(part.shape[1] for part in parts)
    wide = [csr_array((p.data, p.indices, p.indptr), (p.shape[0], width)) for p in parts]
    return vstack(wide, format="csr")
