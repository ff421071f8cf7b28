"""Lines split into cells, with quotes respected."""

import csv
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from agentd.config.topology import WHITESPACE
from agentd.errors import InputError

_WORD = re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t]+)')


class Record(NamedTuple):
    line: int
    cells: list[str]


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


def _leaves_quote_open(line: str, delimiter: str) -> bool:
    return (
        delimiter != WHITESPACE
        and '"' in line
        and split_line(f"{line}{delimiter}.", delimiter)[-1] != "."
    )


class Splitter:
    """Splits lines into records, and carries a quoted cell on from line to line."""

    MAX_LINES_IN_A_CELL = 100

    def __init__(self, path: Path, delimiter: str) -> None:
        self._path = path
        self._delimiter = delimiter
        self._open: list[str] = []
        self._start = 0

    @property
    def inside_quotes(self) -> bool:
        return bool(self._open)

    def split(self, lines: Iterable[tuple[int, str]]) -> Iterator[Record]:
        for number, line in lines:
            if self._open:
                self._open.append(line)
                number, line = self._start, " ".join(self._open)
            if not _leaves_quote_open(line, self._delimiter):
                self._open = []
                yield Record(number, split_line(line, self._delimiter))
            elif not self._open:
                self._start, self._open = number, [line]
            elif len(self._open) > self.MAX_LINES_IN_A_CELL:
                self.finish()

    def finish(self) -> None:
        if self._open:
            raise InputError(
                f"{self._path}, line {self._start}: a quote opens and never closes; "
                "close it or remove it"
            )
