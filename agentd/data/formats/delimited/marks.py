"""Finding a text table's delimiter and decimal mark."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from agentd.config.topology import DELIMITER_WORDS, WHITESPACE, Format
from agentd.data.cells import is_time, parse_number, quoted
from agentd.data.formats.base import Lines
from agentd.data.formats.delimited.records import split_line
from agentd.errors import InputError

_EXCEL_HINT = re.compile(r'"?sep=(.)"?')
_QUOTED_NAMES = re.compile(r'"[^"]*"([,;\t|])"')
_CELLS_TO_JUDGE = 50
_VOTES_TO_DECIDE = 200


def is_value(cell: str) -> bool:
    """A number with either decimal mark, or a time: what no header would hold."""
    number = parse_number(cell)
    if number is not None:
        return number == number
    return parse_number(cell, ",") is not None or is_time(cell.strip())


def usual_width(rows: Sequence[list[str]]) -> int:
    """The commonest number of cells. Titles come first, so later rows weigh more."""
    weights: Counter[int] = Counter()
    for position, cells in enumerate(rows, 1):
        weights[len(cells)] += position
    return weights.most_common(1)[0][0]


def choose_delimiter(lines: Sequence[str], given: Format) -> str:
    """The mark that splits the lines evenly and leaves the most values whole."""
    if given.delimiter is not None:
        delimiter = DELIMITER_WORDS.get(given.delimiter, given.delimiter)
        if len(delimiter) != 1 or delimiter in '"\r\n':
            raise InputError(
                f"format.delimiter: {given.delimiter!r} is not one character, `tab` or `whitespace`"
            )
        return delimiter
    if declared := _EXCEL_HINT.fullmatch(lines[0]) or _QUOTED_NAMES.match(lines[0]):
        return declared[1]
    return _likeliest_delimiter([s for s in lines if not s.startswith("#")] or lines, given.decimal)


def _likeliest_delimiter(lines: Sequence[str], decimal: str | None) -> str:
    fits = {mark: fit for mark in ("\t", ";", "|", ",", WHITESPACE) if (fit := _fit(lines, mark))}
    if decimal == "," and not any('"' in line for line in lines):
        fits.pop(",", None)
    # Commas and spaces also stand inside cells, so they have more to prove than the other marks.
    if strict := [mark for mark in "\t;|" if mark in fits]:
        # Decimal commas split the rows, but not the header.
        if "," in fits and _lines_split(lines, ",") >= max(_lines_split(lines, m) for m in strict):
            strict.append(",")
        return max(strict, key=lambda mark: fits[mark].values_per_row)
    has_rows = len(lines) > 1 and not lines[-1].startswith("#")
    if WHITESPACE in fits and not fits[WHITESPACE].share_of_values and has_rows:
        del fits[WHITESPACE]
    if "," in fits and WHITESPACE in fits and _commas_join_words(lines):
        return ","
    one_column = ";" if decimal == "," else ","
    return max(fits, key=lambda mark: fits[mark].share_of_values, default=one_column)


def _commas_join_words(lines: Sequence[str]) -> bool:
    """As in `2024-01-05 10:30,hall,open`, where spaces would leave the larger share of values."""
    words = [cell for cell in split_line(lines[-1], WHITESPACE) if not is_value(cell)]
    is_everywhere = _lines_split(lines, ",") >= _lines_split(lines, WHITESPACE)
    is_bare = '"' not in lines[-1] and "\t" not in lines[-1]
    return is_everywhere and is_bare and any("," in word for word in words)


def _lines_split(lines: Sequence[str], delimiter: str) -> int:
    return sum(delimiter in line for line in lines)


class _Fit(NamedTuple):
    values_per_row: float
    share_of_values: float


def _fit(lines: Sequence[str], delimiter: str) -> _Fit | None:
    """None if the delimiter does not split most lines."""
    rows = [split_line(line, delimiter) for line in lines]
    width = usual_width(rows)
    if width == 1:
        return None
    fitting = [row for row in rows if len(row) == width][-20:]
    cells = [cell for row in fitting for cell in row[:_CELLS_TO_JUDGE] if cell.strip()]
    values = sum(map(is_value, cells))
    return _Fit(values / len(fitting), values / max(len(cells), 1))


def choose_decimal(source: Lines, delimiter: str, skip: int) -> str:
    """Reads on until cells appear that only one mark explains: 1,234 alone could be either."""
    votes: Counter[str] = Counter()
    doubtful: tuple[int, str] | None = None
    for first, lines in source.blocks(skip):
        for number, line in enumerate(lines, first):
            if "." not in line and ("," not in line or (delimiter == "," and '"' not in line)):
                continue
            if delimiter == "," and '"' not in line and not votes and doubtful is None:
                if any("." in cell and parse_number(cell) is not None for cell in line.split(",")):
                    return "."
                continue
            for cell in split_line(line, delimiter):
                marks = marks_that_explain(cell)
                if len(marks) == 1:
                    votes[marks] += 1
                elif marks and doubtful is None and ("," in cell or delimiter == ";"):
                    doubtful = number, cell.strip()
            if votes.total() >= _VOTES_TO_DECIDE:
                break
        if votes:
            return votes.most_common(1)[0][0]
    if doubtful:
        raise doubtful_mark(f"{source.path}, line {doubtful[0]}", doubtful[1])
    return "."


def doubtful_mark(where: str, cell: str) -> InputError:
    return InputError(
        f"{where}: {quoted(cell)} may have a decimal mark or a thousands separator; "
        'set format.decimal to "," or "."'
    )


def marks_that_explain(cell: str) -> str:
    if "." not in cell and "," not in cell:
        return ""
    return "".join(mark for mark in ".," if parse_number(cell, mark) is not None)
