"""CSV, TSV and whitespace tables.

Reading cell by cell defines the result. A block of regular lines gets the same one sooner.
"""

import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from agentd.config.topology import Format
from agentd.data.cells import Notation
from agentd.data.column import Column, Reading
from agentd.data.formats.delimited.layout import Layout, find_layout, is_comment
from agentd.data.formats.delimited.marks import choose_decimal, choose_delimiter
from agentd.data.formats.delimited.quick import parse_block
from agentd.data.formats.delimited.records import Record, Splitter
from agentd.data.formats.delimited.totals import refuse_totals
from agentd.data.limits import check_shape
from agentd.data.sources.text import Source
from agentd.data.table import Table
from agentd.errors import InputError
from agentd.text import counted

_LEAST_BLOCK_LINES = 16
_UNNAMED = re.compile(r"|Unnamed: \d+")  # the latter is an index that pandas saved twice


def read_delimited(
    source: Source,
    sample: list[tuple[int, str]],
    given: Format,
    reading: Reading,
) -> Table:
    delimiter = choose_delimiter([line for _, line in sample], given)
    layout = find_layout(source.path, sample, delimiter, given, Notation(missing=reading.missing))
    decimal = given.decimal or choose_decimal(source, delimiter, layout.skip)
    reader = _Reader(source, delimiter, layout, Notation(decimal, reading.missing), reading)
    for first, lines in _batched(source.blocks(layout.skip)):
        reader.add(first, lines)
    found = Format(delimiter, decimal, source.encoding, layout.header is not None, layout.titles)
    table = reader.finish(found)
    if layout.titles and given.skip is None:
        table.notices.insert(0, f"skipped {counted(layout.titles, 'line')} above the table")
    return table


def _batched(blocks: Iterable[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
    """Each block costs a call per column, which a very wide table must spread over rows."""
    start, batch = 0, list[str]()
    for first, lines in blocks:
        start = start if batch else first
        batch += lines
        if len(batch) >= _LEAST_BLOCK_LINES:
            yield start, batch
            batch = []
    if batch:
        yield start, batch


class _Reader:
    def __init__(
        self,
        source: Source,
        delimiter: str,
        layout: Layout,
        notation: Notation,
        reading: Reading,
    ) -> None:
        self._path, self._delimiter, self._layout = source.path, delimiter, layout
        self._notation = notation
        self._splitter = Splitter(source.path, delimiter)
        self._builders = [reading.builder(name, notation) for name in layout.names]
        self._required = max((j for j, name in enumerate(layout.names, 1) if name), default=0)
        self._lines = array("q")
        self._empty_lines: list[int] = []
        self._skipped: Counter[str] = Counter()
        for builder in self._builders[self._required :]:
            builder.keeps_text = True  # empty as a rule, and as numbers they would slow each line

    def add(self, first: int, lines: list[str]) -> None:
        if not self._add_quickly(first, lines):
            self._add_carefully(first, lines)
        check_shape(self._path, len(self._lines), len(self._builders))

    def _add_quickly(self, first: int, lines: list[str]) -> bool:
        may_have_comments = "#" in "".join(lines) and any(line[:1] == "#" for line in lines)
        if self._splitter.inside_quotes or may_have_comments:
            return False
        is_text = [builder.keeps_text for builder in self._builders]
        block = parse_block(lines, self._delimiter, self._notation, is_text)
        if block is None:
            return False
        text, numbers = iter(block.before + block.after), iter(block.numbers)
        for builder in self._builders:
            if builder.keeps_text:
                builder.add_cells(next(text))
            else:
                builder.add_numbers(next(numbers))
        self._lines.frombytes(np.arange(first, first + len(lines), dtype=np.int64).tobytes())
        return True

    def _add_carefully(self, first: int, lines: list[str]) -> None:
        numbered = (pair for pair in enumerate(lines, first) if not self._is_comment(pair[1]))
        records = [record for record in self._splitter.split(numbered) if self._is_row(record)]
        self._lines.extend([record.line for record in records])
        columns = zip(*(record.cells for record in records), strict=True)
        for builder, cells in zip(self._builders, columns, strict=False):
            builder.add_cells(cells)

    def _is_comment(self, line: str) -> bool:
        comment = not self._splitter.inside_quotes and is_comment(line, self._delimiter)
        self._skipped["comment line"] += comment
        return comment

    def _is_row(self, record: Record) -> bool:
        """Also brings a row to the table's width, where only empty cells differ."""
        cells, width = record.cells, len(self._builders)
        if not any(map(str.strip, cells)):
            if len(cells) > 1 or width == 1:
                self._empty_lines.append(record.line)
            return False
        if cells == self._layout.header and not all(map(str.isdecimal, cells)):
            self._skipped["repeated header"] += 1
            return False
        if len(cells) == width:
            return True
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
        refuse_totals(table, columns)
        table.notices.extend(
            f"skipped {counted(n, what)}" for what, n in self._skipped.items() if n
        )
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
                notice = f"column {position} has no name and is left out as an index"
                if len(self._layout.header or ()) < len(columns):
                    notice += "; if it is the last column that lacks a name, add that"
                notices.append(notice)
        return named
