"""What the text of one cell means: a number, a missing value, a time, a name or a key."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime
from decimal import Decimal
from typing import Literal, TypeAlias

from agentd.config.names import fold

Zone: TypeAlias = Literal["", "unstated", "offset"]

MISSING = frozenset({"", "na", "n/a", "nan", "null", "#n/a", "<na>", "?", "\\n"})
# From here on a float no longer holds every integer, so a long id would lose digits.
EXACT_INTEGERS = 2.0**53

_GROUPED = {
    decimal: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}(?:([{group}'’ \u00a0\u202f\u2009])\d{{3}}(?:\1\d{{3}})*"
        rf"|(?:[{group}]\d\d)+[{group}]\d{{3}})(?:[{decimal}]\d+)?"
    )
    for decimal, group in (".,", ",.")
}
_MONTH = r"(?:jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]{0,6}\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?\.?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)"
    r"|(?:19|20)\d\d[-/][01]\d|\d{4}年\d\d?月\d\d?日"
    rf"|{_DAY}[- /]?{_MONTH}[- /,]*\d{{2,4}}|{_MONTH} +{_DAY},? \d{{4}}|{_MONTH}[- ]\d{{2,4}})"
)
_CLOCK = (
    r"(?:\d\d?:\d\d?:\d\d?(?:[.,]\d+)?|\d\d?:\d\d|\d\d?\.\d\d\.\d\d)"
    r"(?:\s?[ap]\.?m\.?)?"
    r"(?: ?(?:z|[a-z]{2,3}t|utc))?(?: ?[-+]\d\d(?::?\d\d)?(?: (?:[a-z]{2,3}t|utc))?)?"
)
_TIME = re.compile(
    rf"{_DATE}(?:(?:t|_|,? +){_CLOCK}(?: \d{{4}})?)?|(?:{_MONTH} +\d\d? )?{_CLOCK}"
    r"|\d{8}t\d{4,6}z?|(?:19|20)\d\d[01]\d[0-3]\d[_ -][0-2]\d[0-5]\d[0-5]\d",
    re.IGNORECASE,
)
_TIME_NAME = re.compile(r"(?:.*[ _.])?(?:date|time|datetime|timestamp|ts|epoch)(?:[ _.(].*)?")

_UNIT_SYMBOLS = (
    "% ‰ %RH ° °C °F ℃ ℉ ºC C F K deg degC degF degT Pa hPa kPa mbar mb bar psi inHg mmHg ppm ppb "
    "ug/m3 µg/m3 µg/m³ μg/m³ mg/m3 mg/L lx lux dB dBA dBm V mV A mA W kW MW Wh kWh W/m2 W/m² Hz "
    "rpm mm cm m km in ft mi nmi m/s km/h mph kt kts mm/h g kg L mL ms s sec min h hr yr mo dy mn"
)
UNITS = frozenset(_UNIT_SYMBOLS.split())
_WITH_UNIT = re.compile(
    r"(?P<before>[$€£¥]?) ?(?P<number>[-+−]?[.,]?\d[\d.,']*+(?:[eE][-+]?\d+)?+)\s?"
    r"(?P<after>[^\d\s.,:()=+-]{1,6}[23]?)?"
)


def split_unit(cell: str) -> tuple[str, str] | None:
    """The number as written and the unit, of `21.5°C`, `40 %` or `$5`."""
    match = _WITH_UNIT.fullmatch(cell.strip())
    if not match or bool(match["before"]) == bool(match["after"]):
        return None
    return match["number"], match["before"] or match["after"]


def is_time(cell: str) -> bool:
    return _TIME.fullmatch(cell) is not None


def is_time_name(name: str) -> bool:
    return _TIME_NAME.fullmatch(fold(name)) is not None


def parse_number(cell: str, decimal: str = ".") -> float | None:
    """None if the cell is no number. Digits may be grouped, but only in the regular ways."""
    if "_" in cell:  # float() would read the id 2024_01 as 202401
        return None
    if decimal == "." or "." not in cell:
        try:
            return float(cell if decimal == "." else cell.replace(",", "."))
        except ValueError:
            pass
    cell = cell.strip()
    if "−" in cell:
        return parse_number(cell.replace("−", "-"), decimal)
    if _GROUPED[decimal].fullmatch(cell):
        return float(re.sub(rf"[^-\d{decimal}]", "", cell).replace(",", "."))
    return None


def format_number(value: float) -> str:
    """The shortest text that reads back as exactly this value."""
    return repr(value + 0.0).removesuffix(".0")


def normal_label(label: str) -> str:
    """1, 1.0 and +1 are one label."""
    number = parse_number(label)
    return label.strip() if number is None else format_number(number)


def normal_key(key: str) -> str:
    """One spelling for each number and each ISO 8601 time, with every digit kept."""
    key = key.strip()
    if key.isascii() and key.isdigit():
        return key.lstrip("0") or "0"
    if re.fullmatch(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d\d?)?", key):
        plain = format(Decimal(key), "f")
        plain = plain.rstrip("0").rstrip(".") if "." in plain else plain
        return "0" if plain == "-0" else plain
    if (moment := _iso_time(key)) is None:
        return key
    try:
        moment = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    except OverflowError:
        return key
    finer = re.search(r"[.,]\d{6}(\d+)", key)  # datetime stops at microseconds
    if finer and finer[1].strip("0"):
        return moment.isoformat(" ", "microseconds") + finer[1].rstrip("0")
    return moment.isoformat(" ")


def zone_of(key: str) -> Zone:
    """How an ISO 8601 time states its zone. Empty for UTC, and for any other key."""
    key = key.strip()
    if len(key) == len("2024-01-31") or (moment := _iso_time(key)) is None:
        return ""
    offset = moment.utcoffset()
    return "unstated" if offset is None else "offset" if offset else ""


def _iso_time(key: str) -> datetime | None:
    if not re.match(r"\d{4}[-/]\d\d[-/]\d\d", key):
        return None
    try:
        return datetime.fromisoformat(key.replace("/", "-"))
    except ValueError:
        return None


def quoted(cell: str) -> str:
    """A cell as a message shows it."""
    return repr(cell if len(cell) <= 40 else f"{cell[:37]}...")


def _marker_number(marker: str) -> float | None:
    """One list of markers serves every node's file, so either decimal mark will do."""
    number = parse_number(marker)
    return parse_number(marker, ",") if number is None else number


class Notation:
    """How one file writes numbers and missing values."""

    def __init__(self, decimal: str = ".", missing: Iterable[str] = ()) -> None:
        self.decimal = decimal
        self.missing_words = MISSING | {fold(marker) for marker in missing}
        numbers = (_marker_number(m) for m in self.missing_words)
        self.missing_numbers = [n for n in numbers if n is not None and not math.isnan(n)]

    def number(self, cell: str) -> float | None:
        """NaN for a missing value, None for a word."""
        number = parse_number(cell, self.decimal)
        if number is None:
            return math.nan if fold(cell) in self.missing_words else None
        return math.nan if number in self.missing_numbers else number
