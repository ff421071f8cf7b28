"""Finding where a text table starts, and what its columns are called.

Title lines are passed over, but a line that could be data never is: doubt is an error that
names the `format` key which settles it.
"""

import re
from dataclasses import dataclass, field
from itertools import pairwise, takewhile
from pathlib import Path

from agentd.config.names import fold
from agentd.config.topology import Format
from agentd.data.cells import UNITS, Notation, is_time, is_time_name
from agentd.data.formats.delimited.marks import is_value, usual_width
from agentd.data.formats.delimited.records import Record, Splitter, split_line
from agentd.data.limits import check_shape
from agentd.errors import InputError
from agentd.text import counted

_MOST_SUBHEADS = 3
_UNITS = {unit.lower() for unit in UNITS}


@dataclass(frozen=True)
class Layout:
    names: list[str]  # one for each cell of a row; "" where the header has none
    header: list[str] | None  # as written
    titles: int  # lines above the table
    skip: int  # lines above the first row of data
    subheads: list[list[str]] = field(default_factory=list)  # the header's further rows
    numeric: list[int] = field(default_factory=list)  # the positions that hold numbers
    dated: list[int] = field(default_factory=list)  # and those that hold times

    @property
    def units(self) -> list[str]:
        cells = uncommented(self.subheads[0]) if self.subheads else []
        return [cell.strip() for cell in (cells + [""] * len(self.names))[: len(self.names)]]


def find_layout(
    path: Path,
    sample: list[tuple[int, str]],
    delimiter: str,
    given: Format,
    notation: Notation,
    *,
    may_guess: bool,
) -> Layout:
    """`sample` is the first lines that are not blank, with their numbers.

    With `may_guess`, a row of unknown words below the header is taken for its units.
    """
    width = usual_width([split_line(line, delimiter) for _, line in sample])
    split = Splitter(delimiter, width).split(sample)
    records = [r for r in split if "".join(r.cells).strip() and not r.is_unclosed]
    records = records or [Record(sample[0][0], split_line(sample[0][1], delimiter))]
    check_shape(path, 0, max(len(record.cells) for record in records))
    finder = _Finder(path, dict(sample), delimiter, records, notation)
    start = 0 if given.skip is not None else finder.first_of_table()
    first, body = records[start], records[start + 1 :]
    has_header = finder.is_header(first, body) if given.header is None else given.header
    if given.skip is None:
        finder.check_titles(records[:start], has_header=has_header)
    dated = [j for j in finder.valued if any(is_time(row[j].strip()) for row in finder.body)]
    numeric = [j for j in finder.valued if j not in dated]
    if not has_header:
        names = [str(number) for number in range(1, finder.width + 1)]
        return Layout(names, None, first.line - 1, first.line - 1, [], numeric, dated)
    subheads = list(takewhile(finder.is_subhead, body[:_MOST_SUBHEADS]))
    if records[0].cells[0] == "TOA5" and start == 1:  # units and processing, whatever they say
        subheads = body[:2]
    elif subheads and not finder.has_units(subheads[0], may_guess=may_guess):
        subheads = []
    names = finder.names(first, body[len(subheads) :], subheads)
    last = finder.last_line([first, *subheads][-1])
    return Layout(
        names, first.cells, first.line - 1, last, [r.cells for r in subheads], numeric, dated
    )


def is_comment(line: str, delimiter: str) -> bool:
    """Not a row that starts with an id such as #12, or with a spreadsheet's #N/A."""
    if not line.startswith("#"):
        return False
    first, *others = split_line(line, delimiter)
    if re.fullmatch("#{4,}", first) and delimiter != " ":  # a spreadsheet's cell, too narrow
        return not any(map(is_value, others))
    return line[1:2] in "# " or is_time(first[1:]) or not any(map(is_value, others))


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _extent(cells: list[str]) -> int:
    """The number of cells without the empty ones at the end."""
    return max((index for index, cell in enumerate(cells, 1) if cell.strip()), default=0)


class _Finder:
    def __init__(
        self,
        path: Path,
        text: dict[int, str],
        delimiter: str,
        records: list[Record],
        notation: Notation,
    ) -> None:
        self.path, self.text, self.delimiter, self.records = path, text, delimiter, records
        self.absent = notation.missing_words
        plain = [record.cells for record in records if not self._is_comment(record)]
        self.width = usual_width(plain or [records[-1].cells])
        fitting = [cells for cells in plain if len(cells) == self.width]
        self.body = fitting[len(fitting) // 2 :][-20:]
        self.extent = max(map(_extent, self.body), default=self.width)
        self.valued = [j for j in range(self.width) if self._holds_values(j)]

    def _is_comment(self, record: Record) -> bool:
        return is_comment(self.text[record.line], self.delimiter)

    def _numbers_rows(self, header: Record) -> bool:
        """Its first name is #, which heads a column of row numbers and starts no comment."""
        return header.cells[0] == "#" and len(header.cells) == self.width and self.delimiter != " "

    def _present(self, cells: list[str]) -> list[str]:
        return [cell for cell in cells if fold(cell) not in self.absent]

    def _holds_values(self, position: int) -> bool:
        cells = self._present([row[position] for row in self.body])
        return bool(cells) and 2 * sum(map(is_value, cells)) >= len(cells)

    def _where_values_belong(self, record: Record) -> list[str]:
        cells = record.cells
        if self.extent - 1 == len(cells):  # a header with no name for the row names
            cells = ["", *cells]
        return self._present([cells[j] for j in self.valued if j < len(cells)])

    def first_of_table(self) -> int:
        for index, record in enumerate(self.records):
            if not self._is_title(record, self._headers_below(index)):
                return index
        return len(self.records) - 1

    def _headers_below(self, index: int) -> list[Record]:
        """The lines between this one and the data that could name its columns."""
        headers = []
        for record in self.records[index + 1 : None if self.valued else index + 2]:
            cells = self._where_values_belong(record)
            if len(record.cells) < self.extent - 1:
                continue
            if len(record.cells) >= self.extent and any(map(is_value, cells)):
                break
            if self._gives_units(record, self.records[index]):
                break
            if cells or not self.valued:
                headers.append(record)
        return headers

    def _gives_units(self, record: Record, above: Record) -> bool:
        is_below = record.line == above.line + 1 and len(record.cells) == len(above.cells)
        return is_below and _share_of_units(record) >= 0.5 > _share_of_units(above)

    def is_subhead(self, record: Record) -> bool:
        """A further row of the header, such as units: words, and none that the data has."""
        cells = uncommented(record.cells)
        if not self.extent <= len(cells) <= self.width or any(map(is_value, cells)):
            return False
        if self._is_comment(record) and _share_of_units(record) < 0.5:
            return False
        rows = [row for row in self.body if row is not record.cells and row != record.cells]
        recurs = any(a.strip() and a == b for row in rows for a, b in zip(cells, row, strict=False))
        if not self.valued:  # no row of data yet
            return record is self.records[-1] and _share_of_units(record) > 0.5
        return bool(self._where_values_belong(record)) and not recurs

    def has_units(self, record: Record, *, may_guess: bool) -> bool:
        words = self._where_values_belong(record) or record.cells
        is_bracketed = any(re.fullmatch(r"\[.*\]|\(.*\)", word.strip()) for word in words)
        is_known = is_bracketed or _share_of_units(record._replace(cells=words)) > 0
        return is_known or (may_guess and len(set(words)) > 1)

    def _is_title(self, record: Record, headers_below: list[Record]) -> bool:
        cells = record.cells if self._numbers_rows(record) else uncommented(record.cells)
        if re.fullmatch(r'"?sep=."?', self.text[record.line]) or record.cells[0] == "TOA5":
            return True
        if len(cells) < self.extent - 1 or _extent(cells) > self.width + (self.delimiter != " "):
            return True
        values = self._where_values_belong(record)
        full = len(cells) >= self.extent and not self._is_comment(record)
        if full and all(map(is_value, values)) and (values or _filled(cells) > 1):
            return False
        if self._is_comment(record):
            return bool(headers_below) or len(cells) != self.width
        # A line as wide as the header below it is a title only if a blank line sets it apart.
        apart = bool(self.valued) and record.line + 1 not in self.text
        if any(_filled(header.cells) + apart > _filled(cells) for header in headers_below):
            return True
        return _filled(cells) == 1 and self.extent > 2 and not is_value("".join(cells))

    def check_titles(self, titles: list[Record], *, has_header: bool) -> None:
        for record in titles:
            cells = self._present(record.cells)
            if self._is_comment(record) or not cells:
                continue
            like_data = len(cells) > 1 and all(map(is_value, cells))
            like_header = record is titles[-1] and len(cells) > 1 and self.delimiter != " "
            if like_data or (not has_header and (like_header or any(map(is_value, cells)))):
                raise InputError(
                    f"{self.path}, line {record.line}: has {counted(len(record.cells), 'cell')} "
                    f"and the rows below have {self.width}; correct it, or set format.skip to "
                    "the number of lines above the table"
                )

    def is_header(self, first: Record, body: list[Record]) -> bool:
        if self._is_comment(first) or self._is_quoted_numbering(first, body):
            return True
        if not self.valued:  # only words: a header's do not come again below it
            return not any(
                name.strip() and fold(name) == fold(cell)
                for record in body
                if record.cells != first.cells
                for name, cell in zip(first.cells, record.cells, strict=False)
            )
        cells = self._where_values_belong(first)
        values = [cell for cell in cells if is_value(cell)]
        counting = len(values) > 1 and _counts_up(values)
        if len(values) < len(cells):
            whole = all(value.strip().isdecimal() for value in values)  # such as years
            if counting or (whole and 2 * len(values) <= len(cells)):
                return True
            doubt = "has both numbers and words where the rows below have numbers"
        elif counting and len(values) == len(self.valued) and self._body_has_fractions():
            doubt = "counts up like column numbers"
        else:
            return False
        raise InputError(
            f"{self.path}, line {first.line}: {doubt}, so it may be a header or data; "
            "set format.header to true or false"
        )

    def _body_has_fractions(self) -> bool:
        return all(any(re.search("[.,]", row[j]) for row in self.body) for j in self.valued)

    def _is_quoted_numbering(self, first: Record, body: list[Record]) -> bool:
        """Names that are numbers show as names by being quoted when the rows are not."""

        def all_quoted(record: Record) -> bool:
            return self.text[record.line] == self.delimiter.join(f'"{c}"' for c in record.cells)

        return (
            all_quoted(first)
            and all(cell.isdecimal() or not is_value(cell) for cell in first.cells)
            and len(set(first.cells)) == len(first.cells)
            and not any(map(all_quoted, body[:5]))
        )

    def last_line(self, header: Record) -> int:
        """A quoted name may run over several lines."""
        splitter = Splitter(self.delimiter, self.width)
        lines = ((number, line) for number, line in self.text.items() if number >= header.line)
        return next((number for number, line in lines if list(splitter.split([(number, line)]))), 0)

    def names(self, header: Record, body: list[Record], subheads: list[Record]) -> list[str]:
        cells = header.cells
        is_commented = cells[0].lstrip().startswith("# ") or any(map(self._is_comment, subheads))
        if is_commented or len(cells) > self.width:
            cells = uncommented(cells)
        if self._numbers_rows(header):
            cells = ["", *cells[1:]]
        names = [" ".join(cell.split()) for cell in cells]
        rows = [record.cells for record in body if len(record.cells) == self.width]
        if not rows or len(names) >= max(map(_extent, rows)):
            return names
        if len(names) == self.width - 1 and self._has_row_names(names, rows, body[0]):
            return ["", *names]
        raise InputError(
            f"{self.path}, line {header.line}: the header has {counted(len(names), 'name')} and "
            f"the rows have {self.width} cells; name every column, or set format.delimiter, "
            "format.decimal or format.skip"
        )

    def _has_row_names(self, names: list[str], rows: list[list[str]], first_row: Record) -> bool:
        """Distinct ids, and not a column pushed left because the delimiter cut a cell in two."""
        ids = [row[0].strip() for row in rows]
        if len(set(ids)) < len(ids):
            return False
        if is_time_name(names[0]) and is_time(ids[0]) and not is_time(rows[0][1].strip()):
            return False  # the names start at the left, and it is the last one that is lacking
        if self.text[first_row.line].lstrip().startswith('"'):  # as R writes them
            return all(cell.isdecimal() or is_time(cell) or not is_value(cell) for cell in ids)
        counting = _counts_up(ids) and (len(ids) > 2 or int(ids[0]) <= 1)
        return self.width > 2 and (counting or not any(map(is_value, ids)))


def uncommented(cells: list[str]) -> list[str]:
    if not cells or not cells[0].lstrip().startswith("#"):
        return cells
    first = cells[0].lstrip("# ")
    return [first, *cells[1:]] if first else cells[1:]


def _share_of_units(record: Record) -> float:
    cells = [fold(cell).replace(" ", "").strip("[]()") for cell in uncommented(record.cells)]
    return sum(cell in _UNITS for cell in cells) / max(_filled(cells), 1)


def _counts_up(cells: list[str]) -> bool:
    if not all(cell.strip().isdecimal() and len(cell) < 9 for cell in cells):
        return False
    return all(int(b) == int(a) + 1 for a, b in pairwise(cells))
