"""CSV, TSV and whitespace tables.

Reading cell by cell defines the result. A block of regular lines gets the same one sooner.
"""

import re
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from agentd.config.names import fold
from agentd.config.topology import Format
from agentd.data.cells import Notation, quoted
from agentd.data.column import Column, Reading
from agentd.data.damage import BadLine, after_junk
from agentd.data.formats.base import Lines, Parser, Sample
from agentd.data.formats.delimited.layout import Layout, find_layout, is_comment
from agentd.data.formats.delimited.marks import choose_decimal, choose_delimiter
from agentd.data.formats.delimited.quick import parse_block
from agentd.data.formats.delimited.records import Record, Splitter, split_block, split_line
from agentd.data.formats.delimited.rows import RowChecker
from agentd.data.formats.delimited.totals import Above, refuse_totals
from agentd.data.limits import check_shape
from agentd.data.table import DELIMITED, Table, join_tables
from agentd.errors import InputError
from agentd.text import counted, listing

# Each block costs a call per column, which a very wide table must spread over rows.
_LEAST_BLOCK_LINES = 16
_MOST_NOTICES = 10
_UNNAMED = re.compile(r"|Unnamed: \d+")  # the latter is an index that pandas saved twice


class DelimitedParser(Parser):
    @staticmethod
    def recognises(lines: Sequence[str], given: Format) -> bool:
        return True

    def __init__(self, source: Lines, sample: Sample, given: Format, reading: Reading) -> None:
        super().__init__(source, sample, given, reading)
        markers = [*reading.missing, *reading.some_missing]
        self._delimiter = delimiter = choose_delimiter([line for _, line in sample], given)
        layout = find_layout(
            self.path,
            sample,
            delimiter,
            given,
            Notation(missing=markers),
            may_guess=reading.damage.is_allowed,
        )
        decimal = given.decimal or choose_decimal(source, delimiter, layout.skip)
        has_header = layout.header is not None
        self.format = Format(delimiter, decimal, self.format.encoding, has_header, layout.titles)
        self.skip = layout.skip
        self._notation = Notation(decimal, reading.missing)
        self._any_notation = Notation(decimal, markers)
        self._notices: list[str] = []
        if layout.titles and given.skip is None:
            self._notices.append(f"skipped {counted(layout.titles, 'line')} above the table")
        if layout.subheads:
            self._notices.append(f"the header has {1 + len(layout.subheads)} rows, names first")
        self._skipped: Counter[str] = Counter()
        self._above: dict[str, Above] = {}
        self._parts: list[Table] = []  # under earlier headers
        self._waiting: tuple[int, list[str]] = (0, [])
        self._follow(layout)

    def add(self, first: int, lines: list[str]) -> None:
        start, waiting = self._waiting
        self._waiting = (start, waiting + lines) if waiting else (first, lines)
        if len(self._waiting[1]) >= _LEAST_BLOCK_LINES:
            self._add_waiting()

    def take(self, *, at_end: bool) -> Table:
        self._add_waiting()
        if at_end:
            self._add_records(iter(self._splitter.finish()))
        self._end_part(at_end=at_end)
        parts, self._parts = self._parts, []
        return join_tables(parts)

    def notices(self) -> list[str]:
        skipped = [f"skipped {counted(n, what)}" for what, n in self._skipped.items() if n]
        return self._notices + skipped

    def _follow(self, layout: Layout) -> None:
        self._layout = layout
        self._checker = RowChecker(layout, self._any_notation, self.reading.is_telling)
        self._splitter = Splitter(self._delimiter, len(layout.names))
        self._start_part()

    def _start_part(self) -> None:
        names = self._layout.names
        self._builders = [self.reading.builder(name, self._notation) for name in names]
        self._lines = array("q")
        self._empty_lines: list[int] = []
        named = max((j for j, name in enumerate(names, 1) if name), default=0)
        # Tried as numbers, times would slow a block, and the empty cells at the end each line.
        for j, builder in enumerate(self._builders):
            builder.keeps_text |= j >= named or j in self._layout.dated

    def _add_waiting(self) -> None:
        (first, lines), self._waiting = self._waiting, (0, [])
        if lines and not (self._is_plain(lines) and self._add_whole(first, lines)):
            self._add_records(self._records(first, lines))
        check_shape(self.path, len(self._lines), len(self._builders))

    def _is_plain(self, lines: list[str]) -> bool:
        text = "".join(lines)
        may_have_comments = "#" in text and any(line[:1] == "#" for line in lines)
        return not (self._splitter.inside_quotes or may_have_comments or "\0" in text)

    def _add_whole(self, first: int, lines: list[str]) -> bool:
        """If every line is a row. Otherwise nothing is added."""
        if not (self._add_quickly(lines) or self._add_by_columns(lines)):
            return False
        self._lines.frombytes(np.arange(first, first + len(lines), dtype=np.int64).tobytes())
        return True

    def _add_by_columns(self, lines: list[str]) -> bool:
        """For text between the numbers, or numbers in quotes."""
        rows = split_block(lines, self._delimiter, len(self._builders))
        if rows is None or self._checker.has_header(rows):
            return False
        columns = list(zip(*rows, strict=True))
        numbers = {j: self._builders[j].parse(columns[j]) for j in self._checker.numeric}
        parsed = [values for values in numbers.values() if values is not None]
        if len(parsed) < len(numbers) or not parsed or np.isnan(parsed).all(axis=0).any():
            return False
        for j, builder in enumerate(self._builders):
            builder.add_cells(columns[j], numbers.get(j))
        return True

    def _add_quickly(self, lines: list[str]) -> bool:
        is_text = [builder.keeps_text for builder in self._builders]
        block = parse_block(lines, self._delimiter, self._notation, is_text)
        if block is None:
            return False
        words, numbers = iter(block.before + block.after), iter(block.numbers)
        for builder in self._builders:
            if builder.keeps_text:
                builder.add_cells(next(words))
            else:
                builder.add_numbers(next(numbers))
        return True

    def _records(self, first: int, lines: list[str]) -> Iterator[Record]:
        for number, line in enumerate(lines, first):
            is_plain = '"' not in line or "\0" in line or is_comment(line, self._delimiter)
            if is_plain and not self._splitter.inside_quotes:
                yield Record(number, split_line(line, self._delimiter), line)
            else:
                yield from self._splitter.split([(number, line)])

    def _add_records(self, records: Iterator[Record]) -> None:
        rows: list[list[str]] = []
        for record in records:
            if self._is_passed_over(record):
                continue
            try:
                if record.text[:1] == "#" and is_comment(record.text, self._delimiter):
                    self._skipped["comment line"] += not self._changes_header(record, rows)
                    continue
                cells: list[str] | None = self._checker.cells(record)
            except BadLine as fault:
                cells = None if self._changes_header(record, rows) else self._salvage(record, fault)
            if cells is not None:
                rows.append(cells)
                self._lines.append(record.line)
        self._add_rows(rows)

    def _add_rows(self, rows: list[list[str]]) -> None:
        for builder, cells in zip(self._builders, zip(*rows, strict=True), strict=False):
            builder.add_cells(cells)
        rows.clear()

    def _is_passed_over(self, record: Record) -> bool:
        if not any(map(str.strip, record.cells)):
            if len(record.cells) > 1 or len(self._builders) == 1:
                self._empty_lines.append(record.line)
            return True
        is_header = self._checker.is_header(record.cells)
        self._skipped["repeated header"] += is_header
        return is_header

    def _salvage(self, record: Record, fault: BadLine) -> list[str] | None:
        rest, cells = after_junk(record.text), None
        ending = Record(record.line, split_line(rest, self._delimiter), rest)
        is_row = any(map(str.strip, ending.cells)) and not self._checker.is_header(ending.cells)
        if is_row and rest.count('"') % 2 == 0 and not is_comment(rest, self._delimiter):
            with suppress(BadLine):
                cells = self._checker.cells(ending, is_suspect=True)
        self.reading.damage.note(self.path, record.line, fault, salvaged=cells is not None)
        return cells

    def _changes_header(self, record: Record, rows: list[list[str]]) -> bool:
        """A logger that restarts may write its columns in another order, or add some."""
        names, old = self._checker.other_header(record), self._layout
        if names is None:
            return False
        if lost := {fold(name) for name in old.names if name} - set(map(fold, names)):
            raise InputError(
                f"{self.path}, line {record.line}: is another header, without "
                f"{listing(map(quoted, sorted(lost)))}; move the rows from there on to a file of "
                "their own, and let `data` name the folder"
            )
        self._add_rows(rows)
        self._end_part(at_end=False)
        numeric = {fold(old.names[j]) for j in old.numeric if j < len(old.names)}
        places = [j for j, name in enumerate(names) if fold(name) in numeric]
        self._follow(Layout(names, record.cells, old.titles, old.skip, [], places))
        self._notice(f"the header changes at line {record.line}, and the rows below follow it")
        return True

    def _end_part(self, *, at_end: bool) -> None:
        named = zip(self._builders, self._layout.names, self._layout.units, strict=True)
        columns = [replace(builder.finish(name), unit=unit) for builder, name, unit in named]
        lines = np.frombuffer(self._lines, dtype=np.int64)
        table = Table(self.path, DELIMITED, [], lines, None, self.format, [], self._empty_lines)
        if at_end:
            refuse_totals(table, columns, self._above)
        for column in columns:
            self._above[column.name] = self._above.get(column.name, Above()).plus(column.numbers)
        self._parts.append(replace(table, columns=self._named(columns)))
        self._start_part()

    def _notice(self, notice: str) -> None:
        if notice not in self._notices and len(self._notices) < _MOST_NOTICES:
            self._notices.append(notice)

    def _named(self, columns: list[Column]) -> list[Column]:
        named: list[Column] = []
        for position, column in enumerate(columns, 1):
            if not _UNNAMED.fullmatch(column.name):
                named.append(column)
            elif column.kind == "empty":
                continue
            elif named or (column.kind == "number" and (np.modf(column.numbers)[0] % 1 > 0).any()):
                raise InputError(
                    f"{self.path}: column {position} has values and no name in the header; "
                    "name it, or set format.header or format.skip"
                )
            else:
                notice = f"column {position} has no name and is left out as an index"
                if len(self._layout.header or ()) < len(columns):
                    notice += "; if it is the last column that lacks a name, add that"
                self._notice(notice)
        return named
