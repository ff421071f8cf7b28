"""Lines split into cells, with quotes respected."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from agentd.config.topology import WHITESPACE
from agentd.data.cells import parse_number

_WORD = re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t]+)')


class Record(NamedTuple):
    line: int
    cells: list[str]
    text: str = ""
    is_unclosed: bool = False  # it opens a quote that never closes, or follows such a line


def split_line(line: str, delimiter: str) -> list[str]:
    """One line on its own. A quote that is left open runs to its end."""
    if delimiter == WHITESPACE:
        return [bare or inside.replace('""', '"') for inside, bare in _WORD.findall(line)]
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:  # a cell beyond the csv module's size limit
            pass
    return line.split(delimiter)


def split_block(lines: list[str], delimiter: str, width: int) -> list[list[str]] | None:
    """None unless each line is a record of its own, with `width` cells."""
    if any(_leaves_quote_open(line, delimiter) for line in lines if '"' in line):
        return None
    rows = [split_line(line, delimiter) for line in lines]
    return rows if set(map(len, rows)) == {width} else None


def _leaves_quote_open(line: str, delimiter: str) -> bool:
    return (
        delimiter != WHITESPACE
        and '"' in line
        and split_line(f"{line}{delimiter}.", delimiter)[-1] != "."
    )


class Splitter:
    """Splits lines into records, and carries a quoted cell on from line to line.

    A line that is a row of `width` cells by itself continues nothing: the one before was torn.
    """

    MAX_LINES_IN_A_CELL = 100

    def __init__(self, delimiter: str, width: int) -> None:
        self._delimiter, self._width = delimiter, width
        self._open: list[tuple[int, str]] = []

    @property
    def inside_quotes(self) -> bool:
        return bool(self._open)

    def split(self, lines: Iterable[tuple[int, str]]) -> Iterator[Record]:
        for number, line in lines:
            if self._open and (len(self._open) > self.MAX_LINES_IN_A_CELL or self._is_row(line)):
                yield from self.finish()
            start, text = number, line
            if self._open:
                start, text = self._open[0][0], " ".join([*(s for _, s in self._open), line])
            if _leaves_quote_open(text, self._delimiter):
                self._open.append((number, line))
            else:
                self._open = []
                yield Record(start, split_line(text, self._delimiter), text)

    def finish(self) -> list[Record]:
        held, self._open = self._open, []
        return [Record(number, [line], line, is_unclosed=True) for number, line in held]

    def _is_row(self, line: str) -> bool:
        cells = split_line(line, self._delimiter)
        is_whole = line.count('"') % 2 == 0 and len(cells) == self._width > 1
        return is_whole and any(parse_number(cell.replace(",", ".")) is not None for cell in cells)
