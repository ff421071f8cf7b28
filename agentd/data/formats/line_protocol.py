"""InfluxDB line protocol: `measurement,tag=a field=1.5,count=3i 1717200000000000000`.

Tags and fields are columns, and so is the timestamp, as `time`. Where the file has several
measurements, `format.table` picks one; without it they are told apart by a column `measurement`.
"""

import re
from collections import Counter
from collections.abc import Sequence

from agentd.config.names import fold, suggestion
from agentd.config.topology import Format
from agentd.data.cells import quoted
from agentd.data.column import Reading
from agentd.data.damage import BadLine
from agentd.data.formats.base import Lines, Sample
from agentd.data.formats.named_values import NamedValuesParser, Pairs, is_row

_WORD = r"(?:[^\\,= ]++|\\.)++"
_NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?"
_VALUE = rf'-?\d++[iu]|{_NUMBER}|"(?:[^"\\]++|\\.)*+"|[tT](?:rue|RUE)?|[fF](?:alse|ALSE)?'
_FIELD = rf"{_WORD}=(?:{_VALUE})"
_LINE = re.compile(
    rf"(?P<measurement>{_WORD})(?P<tags>(?:,{_WORD}={_WORD})*+) "
    rf"(?P<fields>{_FIELD}(?:,{_FIELD})*)(?: (?P<time>-?\d++))?\s*"
)
_TAG = re.compile(rf",({_WORD})=({_WORD})")
_NAMED_FIELD = re.compile(rf"({_WORD})=({_VALUE})(?:,|$)")


class LineProtocolParser(NamedValuesParser):
    form = "InfluxDB line protocol"
    can_be_cut_unseen = True

    @staticmethod
    def recognises(lines: Sequence[str], given: Format) -> bool:
        rows = [line for line in lines if is_row(line)]
        # A line that starts with a digit is likelier a time before name=value pairs.
        fitting = sum(bool(_LINE.fullmatch(s)) for s in rows if "=" in s and not s[0].isdigit())
        return given.header is None and given.delimiter is None and 2 * fitting > len(rows)

    def __init__(self, source: Lines, sample: Sample, given: Format, reading: Reading) -> None:
        points = [match for _, line in sample if (match := _LINE.fullmatch(line))]
        counts = Counter(_unescaped(point["measurement"]) for point in points)
        # One that stands alone among many is two torn names run together.
        self._measurements = [name for name, n in counts.items() if n > 1] or list(counts)
        self._digits = Counter(len(point["time"] or "") for point in points).most_common(1)[0][0]
        self._found = False
        super().__init__(source, sample, given, reading)

    def notices(self) -> list[str]:
        if self.given.table is None or self._found:
            return []
        hint = suggestion(self.given.table, self._measurements)
        return [f"no line has the measurement {quoted(self.given.table)} of format.table; {hint}"]

    def parse(self, line: str) -> Pairs:
        point = _LINE.fullmatch(line)
        if point is None:
            raise BadLine("is not a whole point of line protocol")
        measurement, pairs = _unescaped(point["measurement"]), []
        if self.given.table is not None:
            if fold(measurement) != fold(self.given.table):
                return []
            self._found = True
        elif len(self._measurements) > 1:
            pairs.append(("measurement", measurement))
        elif measurement not in self._measurements:
            why = f"has the measurement {quoted(measurement)}, unlike the others"
            raise BadLine(why, "name the one to read in format.table")
        if len(point["time"] or "") < self._digits:
            raise BadLine("has a shorter timestamp than the others, or none")
        pairs += [(_unescaped(k), _unescaped(v)) for k, v in _TAG.findall(point["tags"])]
        pairs += [(_unescaped(k), _cell(v)) for k, v in _NAMED_FIELD.findall(point["fields"])]
        return [*pairs, ("time", point["time"])] if point["time"] else pairs


def _unescaped(word: str) -> str:
    return re.sub(r"\\([,= \\])", r"\1", word) if "\\" in word else word


def _cell(value: str) -> str:
    if value[0] == '"':
        return re.sub(r'\\(["\\])', r"\1", value[1:-1])
    return {"t": "true", "f": "false"}.get(value[0].lower()) or value.rstrip("iu")
