"""JSON Lines: an object, or a list, on each line. Nested values are named `outer.inner`."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import cast

from agentd.config.topology import Format
from agentd.data.damage import BadLine
from agentd.data.formats.named_values import NamedValuesParser, Pairs, is_row

_MOST_STARTS = 20


class _Pairs(list[tuple[str, object]]):
    """An object's members, with a repeated name still visible."""


_START = re.compile(r'\s*(?:\{\s*(?:["}]|$)|\[\s*(?:[-\d"{\[].*\]\s*$|\{|$))')
# Numbers stay text, so that a long id keeps its digits.
_DECODER = json.JSONDecoder(
    object_pairs_hook=_Pairs, parse_float=str, parse_int=str, parse_constant=str
)


class JsonLinesParser(NamedValuesParser):
    form = "JSON Lines"

    @staticmethod
    def recognises(lines: Sequence[str], given: Format) -> bool:
        rows = [line for line in lines if is_row(line)]
        objects = sum(line.lstrip().startswith('{"') for line in rows)
        return bool(rows and _START.match(rows[0])) or 2 * objects > len(rows)

    def parse(self, line: str) -> Pairs:
        try:
            value, end = _DECODER.raw_decode(line := line.strip())
            value = value if end == len(line) else None
            is_flat = type(value) is _Pairs and {type(cell) for _, cell in value} == {str}
            if is_flat and "\\u" not in line:
                return cast(Pairs, value)
            cells = list(_flatten(value, "")) if isinstance(value, list) else None
            if "\\u" in line:
                "".join(name + cell for name, cell in cells or ()).encode()  # half a surrogate pair
        except (ValueError, RecursionError):
            cells = None
        if cells is None or (type(value) is list and any(isinstance(v, list) for v in value)):
            raise BadLine(
                "is not one whole JSON row",
                'write JSON Lines, with one object such as {"x": 1, "y": 2} on each line',
            )
        return cells

    def endings(self, line: str) -> Iterator[str]:
        """A record that was cut is followed at once by the next."""
        starts = re.finditer(r'\{\s*"', line)
        return (line[match.start() :] for match in islice(starts, _MOST_STARTS) if match.start())


def _flatten(value: list[object] | _Pairs, prefix: str) -> Iterator[tuple[str, str]]:
    for name, member in value if isinstance(value, _Pairs) else enumerate(value, 1):
        if isinstance(member, list):
            yield from _flatten(member, f"{prefix}{name}.")
        elif isinstance(member, str):
            yield f"{prefix}{name}", member
        else:
            yield f"{prefix}{name}", "" if member is None else str(member).lower()
