"""Telling a row of a delimited table from a torn line, a message, or the header again."""

import re
from collections.abc import Callable

from agentd.config.names import fold
from agentd.data.cells import Notation, quoted, split_unit
from agentd.data.damage import BadLine, binary_line
from agentd.data.formats.delimited.layout import Layout, uncommented
from agentd.data.formats.delimited.marks import is_value
from agentd.data.formats.delimited.records import Record
from agentd.text import counted

# Two numbers run together, half of one, or bytes that are no text.
_GARBLED = re.compile(r"[-+]?[.\d]++(?!-$)[-+.e\d]*|.*[\x01-\x08\x0e-\x1f\x7f-\xaf\xc0-\xff].*")
# A number and a message run together, at the start or the end of a line.
_RUN_TOGETHER = re.compile(r"(?=.*\d)(?=.*[A-Za-z]{4})")


class RowChecker:
    def __init__(
        self, layout: Layout, notation: Notation, is_telling: Callable[[str], bool]
    ) -> None:
        self._layout, self._notation = layout, notation
        self._width = len(layout.names)
        self._required = max((j for j, name in enumerate(layout.names, 1) if name), default=0)
        self.numeric = [j for j in layout.numeric if j < self._width]
        self._telling = [j for j in self.numeric if is_telling(layout.names[j])]
        self._written = {name for name in layout.names if name and layout.header}
        self._names = {fold(name) for name in layout.names if name}

    def cells(self, record: Record, *, is_suspect: bool = False) -> list[str]:
        """As many as the table has columns. Raises BadLine for what is no row."""
        cells, width = record.cells, self._width
        if "\0" in record.text:
            raise binary_line()
        if record.is_unclosed:
            raise BadLine("a quote opens and never closes", "close it or remove it")
        if len(cells) != width:
            if len(cells) < self._required or any(map(str.strip, cells[width:])):
                raise BadLine(
                    f"has {counted(len(cells), 'cell')} and the table has "
                    f"{counted(width, 'column')}",
                    "correct or remove the line, or set format.delimiter or format.skip",
                )
            cells = (cells + [""] * width)[:width]
        if not self._written.isdisjoint(cells) and self.other_header(record):
            raise BadLine("is another header")
        try:
            for j in self._telling:
                float(cells[j].replace(",", ".") or 0)
        except ValueError:
            self._check_words(cells, is_suspect=is_suspect)
        return cells

    def _check_words(self, cells: list[str], *, is_suspect: bool) -> None:
        """A single plain word may be a marker, which only the user can tell. It is no damage."""
        words = {j: cells[j].strip() for j in self._telling if self._is_word(cells[j])}
        if len(set(words.values())) > 1 and 2 * len(words) > len(self._telling):
            raise BadLine("has words where numbers belong", "list them under `missing`")
        for j, word in words.items():
            is_at_edge = j in (0, self._width - 1)
            is_garbled = _GARBLED.fullmatch(word) and any(map(str.isdigit, word))
            if is_suspect or is_garbled or (is_at_edge and _RUN_TOGETHER.match(word)):
                why = f"has {quoted(word)} where a number belongs"
                raise BadLine(why, "list it under `missing`")

    def _is_word(self, cell: str) -> bool:
        if self._notation.number(cell) is not None or is_value(cell):
            return False
        return split_unit(cell) is None

    def is_header(self, cells: list[str]) -> bool:
        """A repeat of the header, or of one of its further rows."""
        is_repeat = cells == self._layout.header or cells in self._layout.subheads
        return is_repeat and not all(map(str.isdecimal, cells))

    def has_header(self, rows: list[list[str]]) -> bool:
        return any(cells in rows for cells in (self._layout.header, *self._layout.subheads))

    def other_header(self, record: Record) -> list[str] | None:
        """The names in a line that holds most of the header's, and is no torn copy of it."""
        names = [" ".join(cell.split()) for cell in uncommented(record.cells)]
        known = sum(fold(name) in self._names for name in names)
        if self._layout.header is None or 2 * known <= max(len(names), len(self._names), 2):
            return None
        mine, theirs = (",".join(filter(None, n)).lower() for n in (self._layout.names, names))
        has_all = known >= len(self._names)
        is_torn = not has_all and (mine.startswith(theirs) or theirs.endswith(mine))
        return None if is_torn or "\0" in record.text or any(map(is_value, names)) else names
