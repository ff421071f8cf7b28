"""CSV, TSV and whitespace tables.

A block of regular lines goes through numpy's parser. Any block that it will not take, or takes
as another number of rows, is read again cell by cell, and that reading defines the result.
"""

import re
import warnings
from array import array
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from agentd.config.topology import Format
from agentd.data.cells import Notation, fold, quoted
from agentd.data.column import Column, ColumnBuilder, has_long_numbers
from agentd.data.layout import Layout, find_layout
from agentd.data.limits import check_shape
from agentd.data.marks import choose_decimal, choose_delimiter
from agentd.data.records import Record, Splitter
from agentd.data.source import Source
from agentd.data.table import WHITESPACE, Table
from agentd.errors import InputError
from agentd.text import counted

_SWAP_MARKS = str.maketrans(",.", ".,")
_UNNAMED = re.compile(r"|Unnamed: \d+")  # the latter is an index that pandas saved twice
_SUMMARY = re.compile(r"(?:grand |sub)?(?:totals?|sum|summe|gesamt|average|mean):?")


def read_delimited(
    source: Source,
    sample: list[tuple[int, str]],
    given: Format,
    missing: Collection[str],
    verbatim: Collection[str],
) -> Table:
    delimiter = choose_delimiter([line for _, line in sample], given)
    layout = find_layout(source.path, sample, delimiter, given, Notation(missing=missing))
    decimal = given.decimal or choose_decimal(source, delimiter, layout.skip)
    reader = _Reader(source, delimiter, layout, Notation(decimal, missing), verbatim)
    for first, lines in source.blocks(layout.skip):
        reader.add(first, lines)
    found = Format(delimiter, decimal, source.encoding, layout.header is not None, layout.titles)
    table = reader.finish(found)
    if layout.titles and given.skip is None:
        table.notices.insert(0, f"skipped {counted(layout.titles, 'line')} above the table")
    return table


class _Reader:
    def __init__(
        self,
        source: Source,
        delimiter: str,
        layout: Layout,
        notation: Notation,
        verbatim: Collection[str],
    ) -> None:
        self._path, self._delimiter, self._layout = source.path, delimiter, layout
        self._notation = notation
        self._splitter = Splitter(source.path, delimiter)
        self._builders = [
            ColumnBuilder(notation, verbatim=fold(name) in verbatim) for name in layout.names
        ]
        self._required = max((j for j, name in enumerate(layout.names, 1) if name), default=0)
        self._lines = array("q")
        self._empty_lines: list[int] = []
        self._repeated_headers = 0
        self._has_gaps = False

    def add(self, first: int, lines: list[str]) -> None:
        if not self._add_quickly(first, lines):
            self._add_carefully(first, lines)
        check_shape(self._path, len(self._lines), len(self._builders))

    def _add_quickly(self, first: int, lines: list[str]) -> bool:
        swapped = self._notation.decimal == ","
        # The first block shows which columns are text, and those could hide a repeated header.
        if not self._lines or self._splitter.inside_quotes or (swapped and self._delimiter == ","):
            return False
        if all(builder.keeps_text for builder in self._builders):
            return False
        block = self._parse(lines, swapped=swapped)
        if block is None or len(block) != len(lines):
            return False
        fields = [block[name] for name in block.dtype.names or ()]
        numeric = np.array([values for values in fields if values.dtype != object])
        # A row without a number may be an empty one, which is not a row at all.
        if has_long_numbers(numeric) or np.isnan(numeric).all(axis=0).any():
            return False
        for builder, values in zip(self._builders, fields, strict=True):
            if not builder.keeps_text:
                builder.add_numbers(values)
            else:
                builder.add_cells([c.translate(_SWAP_MARKS) for c in values] if swapped else values)
        self._lines.extend(range(first, first + len(lines)))
        return True

    def _parse(self, lines: list[str], *, swapped: bool) -> np.ndarray | None:
        text = "\n".join(lines)
        if '"' in text and (text.count('"') % 2 or ' "' in text or '\t"' in text):
            return None  # numpy and the csv module differ on an open or a padded quote
        if self._delimiter == WHITESPACE and not text.isascii():
            return None  # numpy would also split at a no-break space
        if swapped:
            lines = (text := text.translate(_SWAP_MARKS)).split("\n")
        block = None if self._has_gaps else self._load(lines)
        if block is None and self._delimiter != WHITESPACE:
            filled = _fill_gaps(text, self._delimiter)
            self._has_gaps = filled != text
            block = self._load(filled.split("\n"))
        return block

    def _load(self, lines: list[str]) -> np.ndarray | None:
        fields = [("", object if builder.keeps_text else np.float64) for builder in self._builders]
        delimiter = None if self._delimiter == WHITESPACE else self._delimiter
        try:
            with warnings.catch_warnings(action="ignore"):  # about a block of blank lines
                return np.loadtxt(
                    lines, fields, comments=None, delimiter=delimiter, quotechar='"', ndmin=1
                )
        except ValueError:
            return None

    def _add_carefully(self, first: int, lines: list[str]) -> None:
        records = [r for r in self._splitter.split(enumerate(lines, first)) if self._is_row(r)]
        self._lines.extend([record.line for record in records])
        columns = zip(*(record.cells for record in records), strict=True)
        for builder, cells in zip(self._builders, columns, strict=False):
            builder.add_cells(cells)

    def _is_row(self, record: Record) -> bool:
        """Also brings a row to the table's width, where only empty cells differ."""
        cells, width = record.cells, len(self._builders)
        if not any(map(str.strip, cells)):
            if len(cells) > 1 or width == 1:
                self._empty_lines.append(record.line)
            return False
        if cells == self._layout.header and not cells[0].isdecimal():
            self._repeated_headers += 1
            return False
        if len(cells) == width:
            return True
        if cells[0].lstrip().startswith("#"):
            return False
        if len(cells) < self._required or any(map(str.strip, cells[width:])):
            raise InputError(
                f"{self._path}, line {record.line}: has {counted(len(cells), 'cell')} and the "
                f"table has {counted(width, 'column')}; correct or remove the line, "
                "or set format.delimiter or format.skip"
            )
        cells[:] = (cells + [""] * width)[:width]
        return True

    def finish(self, found: Format) -> Table:
        self._splitter.finish()
        columns = [b.finish(n) for b, n in zip(self._builders, self._layout.names, strict=True)]
        lines = np.frombuffer(self._lines, dtype=np.int64)
        table = Table(self._path, "delimited", [], lines, None, found, [], self._empty_lines)
        _refuse_summary_row(table, columns)
        if self._repeated_headers:
            table.notices.append(f"skipped {counted(self._repeated_headers, 'repeated header')}")
        return replace(table, columns=self._named(columns, table.notices))

    def _named(self, columns: list[Column], notices: list[str]) -> list[Column]:
        named: list[Column] = []
        for position, column in enumerate(columns, 1):
            if not _UNNAMED.fullmatch(column.name):
                named.append(column)
            elif column.kind == "empty":
                continue
            elif named or (column.kind == "number" and (column.numbers % 1 > 0).any()):
                raise InputError(
                    f"{self._path}: column {position} has values and no name in the header; "
                    "name it, or set format.header or format.skip"
                )
            else:
                notices.append(f"column {position} has no name and is left out as an index")
        return named


def _fill_gaps(text: str, delimiter: str) -> str:
    """Write empty cells and NA as nan, which numpy reads."""
    if '"' in text:  # a delimiter may then be part of a cell
        return text
    text = f"\n{text}\n"
    for gap in ("", "NA") if "NA" in text else ("",):
        for before, after in ((delimiter, delimiter),) * 2 + (("\n", delimiter), (delimiter, "\n")):
            text = text.replace(f"{before}{gap}{after}", f"{before}nan{after}")
    return text[1:-1]


def _refuse_summary_row(table: Table, columns: list[Column]) -> None:
    """A spreadsheet's last row of totals would otherwise be fitted as a reading."""
    for column in columns:
        if column.codes is None or table.rows < 3:
            continue
        word = column.cell(table.rows - 1)
        if _SUMMARY.fullmatch(fold(word)) and (column.codes == column.codes[-1]).sum() == 1:
            raise InputError(
                f"{table.place(-1)}: {quoted(word)} marks a summary of the rows above; "
                "remove the line"
            )
