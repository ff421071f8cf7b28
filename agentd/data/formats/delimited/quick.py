"""The quick way through a block of regular lines.

In most tables the numbers stand side by side, with any text at the ends of the row. Put in
brackets, that run of numbers is JSON, which msgspec parses exactly and five times as fast as
numpy.loadtxt. Whatever is not plainly regular is declined, and is then read cell by cell.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from agentd.arrays import Array
from agentd.config.topology import WHITESPACE
from agentd.data.cells import Notation
from agentd.data.column import has_long_numbers

_decode = msgspec.json.Decoder(list[float]).decode


class Block(NamedTuple):
    before: list[Sequence[str]]  # the text columns on the left
    numbers: Array  # columns × rows
    after: list[Sequence[str]]


def parse_block(
    lines: list[str], delimiter: str, notation: Notation, is_text: list[bool]
) -> Block | None:
    if all(is_text) or delimiter == notation.decimal:
        return None
    left, right = is_text.index(False), is_text[::-1].index(False)
    width = len(is_text) - left - right
    if any(is_text[left : left + width]):
        return None
    if delimiter == WHITESPACE:
        lines = [WHITESPACE.join(filter(None, s.replace("\t", " ").split(" "))) for s in lines]
    try:
        before: list[Sequence[str]] = []
        after: list[Sequence[str]] = []
        runs: Sequence[str] = lines
        if left:
            *before, runs = _columns([run.split(delimiter, left) for run in runs], left + 1)
        if right:
            runs, *after = _columns([run.rsplit(delimiter, right) for run in runs], right + 1)
        numbers = _numbers(runs, delimiter, notation, width)
        block = Block([*map(_unquoted, before)], numbers, [*map(_unquoted, after)])
    except (ValueError, struct.error):
        return None
    # A row without a number may be an empty one, which is not a row at all.
    return None if has_long_numbers(numbers) or np.isnan(numbers).all(axis=0).any() else block


def _columns(rows: list[list[str]], count: int) -> list[Sequence[str]]:
    if len(rows[0]) != count:
        raise ValueError("a short row")
    return list(zip(*rows, strict=True))


def _unquoted(cells: Sequence[str]) -> Sequence[str]:
    if '"' not in "".join(cells):
        return cells
    bare = [cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell for cell in cells]
    if '"' in "".join(bare):
        raise ValueError("a quote that does more than wrap one cell")
    return bare


def _numbers(runs: Sequence[str], delimiter: str, notation: Notation, width: int) -> Array:
    as_json = runs
    if delimiter != ",":
        # The mark that is not the decimal one must spoil the JSON, and not pass for something else.
        marks = {".": ",", ",": "."}[notation.decimal] + notation.decimal + delimiter
        as_json = "\n".join(runs).translate(str.maketrans(marks, "!.,")).split("\n")
    pack = struct.Struct(f"{width}d").pack  # refuses a row of any other width
    rows = []
    for run, line in zip(runs, as_json, strict=True):
        try:
            rows.append(pack(*_decode(f"[{line}]")))
        except msgspec.DecodeError:  # a missing value, or a form that JSON lacks, such as +1 or .5
            rows.append(pack(*map(notation.number, run.split(delimiter))))
    return np.frombuffer(b"".join(rows)).reshape(len(rows), width).T
