"""Lines such as `t=21.5 rh=40` or `t=21.5, rh=40`. A time that starts the line is named `time`."""

import re
from collections.abc import Sequence

from agentd.config.topology import Format
from agentd.data.cells import UNITS, is_time
from agentd.data.damage import BadLine
from agentd.data.formats.named_values import NamedValuesParser, Pairs, is_row

_SEPARATORS = " \t,;&|"
_NAME = re.compile(r'(?<![^ \t,;&|])([^\W\d][\w./%°-]{0,99}+) ?= ?("(?:[^"\\]|\\.)*+")?')


class NameValueParser(NamedValuesParser):
    form = "name=value lines"
    can_be_cut_unseen = True

    @staticmethod
    def recognises(lines: Sequence[str], given: Format) -> bool:
        rows = [line for line in lines if is_row(line)]
        fitting = sum(len(_pairs(line) or ()) > 1 for line in rows if "=" in line)
        return given.header is None and given.delimiter is None and 2 * fitting > len(rows)

    def parse(self, line: str) -> Pairs:
        pairs = _pairs(line)
        if pairs is None:
            raise BadLine("is not a whole line of name=value")
        return pairs


def _pairs(line: str) -> Pairs | None:
    start, *parts = _NAME.split(line)
    start = start.strip(_SEPARATORS + "[]:>-")
    if not parts or (start and not is_time(start) and not re.fullmatch(r"\d{9,}(\.\d+)?", start)):
        return None
    pairs = [("time", start)] if start else []
    for name, in_quotes, bare in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        bare = bare.strip(_SEPARATORS)
        if "=" in bare or '"' in bare or (in_quotes and bare) or _is_cut_number(bare):
            return None
        pairs.append((name, re.sub(r"\\(.)", r"\1", in_quotes[1:-1]) if in_quotes else bare))
    return pairs


def _is_cut_number(value: str) -> bool:
    """A sign alone, or a number followed by part of the next name or by a message."""
    rest = re.fullmatch(r"-?\d[\d.]*+[ ,;]*+(?![eE][-+]?\d)([^\W\d].*)", value)
    is_cut = rest and rest[1] not in UNITS and re.search("[ ,;]", value) and not is_time(value)
    return value == "-" or bool(is_cut)
