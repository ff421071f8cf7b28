"""JSON Lines: an object, or a list, on each line. Nested values are named `outer.inner`."""

import json
import re
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from agentd.config.names import fold
from agentd.config.topology import Format
from agentd.data.cells import Notation, format_number, parse_number, quoted
from agentd.data.column import ColumnBuilder, Reading
from agentd.data.formats.delimited.marks import doubtful_mark, marks_that_explain
from agentd.data.limits import check_shape
from agentd.data.sources.text import Source
from agentd.data.table import Table
from agentd.errors import InputError


class _Pairs(list[tuple[str, object]]):
    """An object's members, with a repeated name still visible."""


_START = re.compile(r'\s*(?:\{\s*(?:["}]|$)|\[\s*(?:[-\d"{\[].*\]\s*$|\{|$))')
# Numbers stay text, so that a long id keeps its digits.
_DECODER = json.JSONDecoder(
    object_pairs_hook=_Pairs, parse_float=str, parse_int=str, parse_constant=str
)


def is_jsonl(lines: list[str]) -> bool:
    return _START.match(next(filter(_is_row, lines), "")) is not None


def _is_row(line: str) -> bool:
    return bool(line.strip()) and not line.startswith(("#", "//"))


def read_jsonl(source: Source, given: Format, reading: Reading) -> Table:
    notation = Notation(missing=reading.missing)
    names = _Names()
    builders: dict[str, ColumnBuilder] = {}
    numbers = array("q")
    for first, lines in source.blocks(given.skip or 0):
        numbered = [(number, line) for number, line in enumerate(lines, first) if _is_row(line)]
        rows = [_row(source.path, number, line, names, given.decimal) for number, line in numbered]
        check_shape(source.path, len(numbers) + len(rows), len(names.spelled))
        for name in names.spelled:
            if name not in builders:
                builders[name] = reading.builder(name, notation)
                builders[name].add_cells([""] * len(numbers))
            builders[name].add_cells([row.get(name, "") for row in rows])
        numbers.extend([number for number, _ in numbered])
    columns = [builder.finish(names.spelled[name]) for name, builder in builders.items()]
    found = Format(encoding=source.encoding)
    return Table(source.path, "jsonl", columns, np.array(numbers, dtype=np.intp), format=found)


class _Names(dict[str, str]):
    """Maps each name to its folded form, and remembers how each was first spelled."""

    def __init__(self) -> None:
        self.spelled: dict[str, str] = {}

    def __missing__(self, name: str) -> str:
        self[name] = fold(name)
        self.spelled.setdefault(self[name], name.strip())
        return self[name]


def _row(path: Path, number: int, line: str, names: _Names, decimal: str | None) -> dict[str, str]:
    try:
        value = _DECODER.decode(line)
        cells = list(_flatten(value, "")) if isinstance(value, list) else None
        if "\\u" in line:
            "".join(name + cell for name, cell in cells or ()).encode()  # half a surrogate pair
    except (ValueError, RecursionError):
        cells = None
    if cells is None or (type(value) is list and any(isinstance(v, list) for v in value)):
        raise InputError(
            f"{path}, line {number}: is not one whole JSON row; "
            'write JSON Lines, with one object such as {"x": 1, "y": 2} on each line'
        )
    row = {
        names[name]: _with_point(cell, decimal, f"{path}, line {number}") if "," in cell else cell
        for name, cell in cells
    }
    if len(row) < len(cells):
        folded = [names[name] for name, _ in cells]
        twice = next(name for name in row if folded.count(name) > 1)
        raise InputError(f"{path}, line {number}: has {quoted(twice)} twice; keep one")
    return row


def _with_point(cell: str, decimal: str | None, where: str) -> str:
    """JSON's own numbers have a point, but one in quotes may have a decimal comma."""
    if decimal is None and marks_that_explain(cell) == ".,":
        raise doubtful_mark(where, cell)
    number = parse_number(cell, ",") if decimal == "," else None
    return cell if number is None else format_number(number)


def _flatten(value: list[object] | _Pairs, prefix: str) -> Iterator[tuple[str, str]]:
    for name, member in value if isinstance(value, _Pairs) else enumerate(value, 1):
        if isinstance(member, list):
            yield from _flatten(member, f"{prefix}{name}.")
        elif isinstance(member, str):
            yield f"{prefix}{name}", member
        else:
            yield f"{prefix}{name}", "" if member is None else str(member).lower()
