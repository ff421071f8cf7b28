"""What the forms share in which each line names its own values."""

from abc import abstractmethod
from array import array
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import ClassVar, TypeAlias

import numpy as np

from agentd.config.names import fold
from agentd.config.topology import Format
from agentd.data.cells import Notation, format_number, parse_number, quoted
from agentd.data.column import ColumnBuilder, Reading
from agentd.data.damage import BadLine, after_junk, binary_line
from agentd.data.formats.base import Lines, Parser, Sample
from agentd.data.formats.delimited.marks import doubtful_mark, marks_that_explain
from agentd.data.limits import check_shape
from agentd.data.table import Table
from agentd.text import listing

Pairs: TypeAlias = list[tuple[str, str]]

_USUAL_SHARE = 0.85


def is_row(line: str) -> bool:
    return bool(line.strip()) and not line.startswith(("#", "//"))


class _Names(dict[str, str]):
    """Maps each name to its folded form."""

    def __missing__(self, name: str) -> str:
        self[name] = fold(name)
        return self[name]


class NamedValuesParser(Parser):
    form: ClassVar[str]
    # Where nothing closes a line, one that stops short of the usual names may stop within a value.
    can_be_cut_unseen: ClassVar[bool] = False

    def __init__(self, source: Lines, sample: Sample, given: Format, reading: Reading) -> None:
        super().__init__(source, sample, given, reading)
        self._notation = Notation(missing=reading.missing)
        self._folded = _Names()
        self._spelled: dict[str, str] = {}
        self._builders: dict[str, ColumnBuilder] = {}
        self._lines = array("q")
        self._last: tuple[tuple[str, ...], list[str]] = (), []  # a good row's names, and folded
        rows = []
        for _, line in sample:
            with suppress(BadLine):
                rows += [self.parse(line)] if is_row(line) else []
        counts = Counter(self._folded[name] for row in rows for name, _ in row)
        self._usual = [name for name, n in counts.items() if n >= _USUAL_SHARE * len(rows)]

    @abstractmethod
    def parse(self, line: str) -> Pairs:
        """Raises BadLine. A line of no interest has no pairs."""

    def endings(self, line: str) -> Iterator[str]:
        """The ends of a bad line that may be a whole row."""
        return iter([after_junk(line)])

    def add(self, first: int, lines: list[str]) -> None:
        rows = []
        for number, line in enumerate(lines, first):
            if is_row(line) and (row := self._row_or_damage(number, line)) is not None:
                rows.append(row)
                self._lines.append(number)
        check_shape(self.path, len(self._lines), len(self._spelled))
        for name, spelled in self._spelled.items():
            if name not in self._builders:
                self._builders[name] = self.reading.builder(spelled, self._notation)
                self._builders[name].add_cells([""] * (len(self._lines) - len(rows)))
            self._builders[name].add_cells([row.get(name, "") for row in rows])

    def take(self, *, at_end: bool) -> Table:
        columns = [builder.finish(self._spelled[name]) for name, builder in self._builders.items()]
        lines = np.array(self._lines, dtype=np.intp)
        self._builders, self._lines = {}, array("q")
        return Table(self.path, self.form, columns, lines, format=self.format)

    def is_laid_out_like(self, other: Parser) -> bool:
        return isinstance(other, type(self)) and other._usual == self._usual

    def _row_or_damage(self, number: int, line: str) -> dict[str, str] | None:
        try:
            return self._row(number, line)
        except BadLine as fault:
            row = None
            for ending in filter(None, self.endings(line)):
                with suppress(BadLine):
                    row = row or self._row(number, ending, must_be_usual=True)
            self.reading.damage.note(self.path, number, fault, salvaged=row is not None)
            return row

    def _row(self, number: int, line: str, *, must_be_usual: bool = False) -> dict[str, str] | None:
        if "\0" in line:
            raise binary_line()
        pairs = self.parse(line)
        if not pairs:
            return None if self.can_be_cut_unseen else {}
        names, cells = zip(*pairs, strict=True)
        if "," in "".join(cells):
            cells = tuple(self._with_point(cell, number) for cell in cells)
        if names == self._last[0]:
            return dict(zip(self._last[1], cells, strict=True))
        folded = [self._folded[name] for name in names]
        row = dict(zip(folded, cells, strict=True))
        if len(row) < len(pairs):
            raise BadLine(f"has {quoted(Counter(folded).most_common(1)[0][0])} twice", "keep one")
        lacking = [name for name in self._usual if name not in row]
        if lacking and (must_be_usual or self._is_damaged(row, lacking)):
            raise BadLine(f"lacks {listing(map(quoted, lacking), 3)}, unlike the others")
        if self.can_be_cut_unseen and any(map(self._is_two_names, folded)):
            raise BadLine("is part of one line and the whole of the next")
        if must_be_usual and not row.keys() <= self._spelled.keys() | {*self._usual}:
            raise BadLine("has names that no row has")
        for key, name in zip(folded, names, strict=True):
            self._spelled.setdefault(key, name.strip())
        if not lacking:
            self._last = names, folded
        return row

    def _is_two_names(self, name: str) -> bool:
        """The start of one, where a line was cut, and the first name of the next line."""
        start = name.removesuffix(self._usual[0]) if self._usual else name
        is_joined = 0 < len(start) < len(name) and name not in self._usual
        return is_joined and any(usual.startswith(start) for usual in self._usual)

    def _is_damaged(self, row: dict[str, str], lacking: list[str]) -> bool:
        if not self.can_be_cut_unseen:  # a message, such as {"event": "boot"}
            has_number = any(parse_number(cell) is not None for cell in row.values())
            return lacking == self._usual and not has_number
        if row.keys() <= {*self._usual}:
            return lacking == self._usual[-len(lacking) :]
        return lacking == self._usual or next(iter(row)).endswith(lacking[0])

    def _with_point(self, cell: str, number: int) -> str:
        if "," not in cell:
            return cell
        if self.given.decimal is None and marks_that_explain(cell) == ".,":
            raise doubtful_mark(f"{self.path}, line {number}", cell)
        value = parse_number(cell, ",") if self.given.decimal == "," else None
        return cell if value is None else format_number(value)
