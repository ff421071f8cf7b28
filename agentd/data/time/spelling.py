"""The ways in which loggers write a time. Results are microseconds since 1970, as written."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from agentd.arrays import Array, Indices, Mask

SECOND = 10**6
DAY = 86_400 * SECOND
UNKNOWN = int(np.iinfo(np.int64).min)  # the same bits as NaT
ORDERS = ("dmy", "mdy", "ymd")

_YEARS = range(1678, 2262)
_EPOCH = date(1970, 1, 1).toordinal()
_MONTHS = ("jan", "feb", "m[aä]r", "apr", "ma[yi]", "jun", "jul", "aug", "sep", "o[ck]t", "nov")
_MONTH = re.compile("|".join(f"({month})" for month in (*_MONTHS, "de[cz]")))
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_ZONE = r" ?(?P<name>z|utc|[a-z]{2,3}t)?(?: ?(?P<offset>[-+]\d\d(?::?\d\d)?)(?: \(?[a-z ]+\)?)?)?"
_FRACTION = r"(?:[.,](?P<fraction>\d+))?"
_SPELLINGS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"(?P<date>.{5,40}?)(?:t|_|-|:|,? +)(?P<h>\d\d?):(?P<m>\d\d?)(?::(?P<s>\d\d?)"
        rf"{_FRACTION})?(?: ?(?P<half>[ap])\.?m\.?)?{_ZONE}(?P<year> \d{{4}})?",
        r"(?P<date>\d{8}|\d{4}-\d\d-\d\d)[t_ -]?(?P<h>\d\d)[-_.]?(?P<m>\d\d)(?:[-_.]?(?P<s>\d\d)"
        rf"{_FRACTION})?{_ZONE}",
        r"(?P<date>.{6,40}) (?P<h>\d\d?)(?:\.(?P<m>\d\d)(?:\.(?P<s>\d\d))?)?"
        r"(?: ?(?P<half>[ap])\.?m\.?)?",
        r"(?P<date>.{6,40})",
    )
]
_ISO_LINES = re.compile(r"(?:[12]\d{3}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,6})?Z?\n)*+", re.ASCII)


class Written(NamedTuple):
    """What some words say."""

    by_order: dict[str, Indices]  # under each order of day, month and year; UNKNOWN if no time
    has_zone: Mask  # where true, the time is UTC already
    zone_names: frozenset[str] = frozenset()  # such as CET, which name no one offset
    has_dots: bool = False  # as in 01.06.2024, where the day comes first


def read_words(words: Sequence[str]) -> Written:
    text = "\n".join([*words, ""])
    if _ISO_LINES.fullmatch(text):
        with suppress(ValueError):
            times = np.array(text.replace("Z", "").splitlines(), "datetime64[us]").view(np.int64)
            has_zone = np.array([word[-1] == "Z" for word in words], dtype=bool)
            return Written(dict.fromkeys(ORDERS, times), has_zone)
    parts = [_read_word(word) for word in words]
    days = np.array([part.days for part in parts], dtype=np.int64).reshape(-1, len(ORDERS)).T
    clock = np.array([part.clock for part in parts], dtype=np.int64)
    return Written(
        dict(zip(ORDERS, np.where(days == UNKNOWN, UNKNOWN, days * DAY + clock), strict=True)),
        np.array([part.has_zone for part in parts], dtype=bool),
        frozenset(part.zone_name for part in parts if part.zone_name),
        any(re.match(r"\d\d?\. ?\d\d?\.", word) for word in words[:10]),
    )


def read_numbers(numbers: Array) -> Written | None:
    """Seconds, milli-, micro- or nanoseconds since 1970. None for digits that spell a date."""
    known = numbers[np.isfinite(numbers)]
    if _spell_dates(known):
        return None
    # Not the middle one, as a clock that was not set gives small numbers.
    size = np.sort(np.abs(known))[int(0.9 * known.size)] if known.size else 0
    scale = next((10.0 ** (6 - 3 * k) for k in range(3) if size < 1e11 * 1000**k), 1e-3)
    with np.errstate(over="ignore"):
        scaled = np.round(numbers * scale)
    is_time = np.abs(scaled) < (_YEARS[-1] - 1970) * 365 * DAY
    times = np.where(is_time, np.where(is_time, scaled, 0).astype(np.int64), UNKNOWN)
    return Written(dict.fromkeys(ORDERS, times), np.ones(len(numbers), dtype=bool))


def are_spreadsheet_days(name: str, numbers: Array) -> bool:
    """Days since 1900, from 2000 to 2050. Whole ones might be seconds, unless the name tells."""
    known = numbers[np.isfinite(numbers)]
    is_in_range = bool(((known >= 36_526) & (known < 54_789)).all())
    return is_in_range and bool((known % 1).any() or re.search("dat[eu]|day", name.lower()))


def read_spreadsheet_days(numbers: Array) -> Written:
    seconds = np.round((np.clip(numbers, 0, 1e6) - 25_569) * 86_400)
    times = np.where(np.isnan(seconds), UNKNOWN, np.nan_to_num(seconds).astype(np.int64) * SECOND)
    return Written(dict.fromkeys(ORDERS, times), np.zeros(len(numbers), dtype=bool))


def _spell_dates(numbers: Array) -> bool:
    """As 20240601, 202406010200 or 20240601020018 do."""
    sample = [f"{number:.0f}" for number in numbers[:: numbers.size // 20 + 1].tolist()]
    pattern = r"(?:19|20)\d\d(?:0\d|1[012])[0-3]\d(?:[0-2]\d[0-5]\d(?:[0-5]\d)?)?"
    return 2 * sum(bool(re.fullmatch(pattern, digits)) for digits in sample) > len(sample)


class _Parts(NamedTuple):
    days: tuple[int, ...] = (UNKNOWN,) * len(ORDERS)
    clock: int = 0
    has_zone: bool = False
    zone_name: str = ""


def _read_word(word: str) -> _Parts:
    word = " ".join(word.lower().split())
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(word):
            found = match.groupdict("")
            days = _days(found["date"] + found.get("year", ""))
            if max(days) != UNKNOWN:
                return _with_clock(days, found)
    return _Parts()


def _with_clock(days: tuple[int, ...], found: dict[str, str]) -> _Parts:
    hour, minute, second = (int(found.get(part) or 0) for part in "hms")
    if half := found.get("half"):
        hour = hour % 12 + 12 * (half == "p") if hour <= 12 else 99
    if minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0):
        return _Parts()
    seconds = 3600 * hour + 60 * minute + second
    name, offset = found.get("name", ""), found.get("offset", "").replace(":", "")
    if offset:
        seconds -= int(f"{offset[0]}1") * (3600 * int(offset[1:3]) + 60 * int(offset[3:] or 0))
    has_zone = bool(offset) or name in ("z", "utc", "gmt")
    fraction = int(found.get("fraction", "")[:6].ljust(6, "0"))
    return _Parts(days, seconds * SECOND + fraction, has_zone, "" if has_zone else name.upper())


@lru_cache(maxsize=1024)
def _days(text: str) -> tuple[int, ...]:
    """Since 1970, under each of ORDERS. They differ only if the text leaves the order open."""
    text = _WEEKDAY.sub("", text)
    fields = re.findall(r"[0-9]+|[a-zä]{3,}", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text))
    if re.fullmatch(r"[0-9]{8}", text):
        fields = [text[:4], text[4:6], text[6:]]
    elif re.fullmatch(r"[0-9]{4}[-/][0-9]{2}", text):
        fields.append("1")
    if len(fields) != 3 or ":" in text:
        return _Parts().days
    a, b, c = fields
    if len(a) == 4 and a.isdecimal():
        return (_day(a, b, c),) * 3
    if not (a + b).isdecimal():
        return (_day(c, b, a) if a.isdecimal() else _day(c, a, b),) * 3
    return _day(c, b, a), _day(c, a, b), _day(a, b, c)


def _day(year: str, month: str, day: str) -> int:
    named = _MONTH.match(month)
    try:
        full = int(year) + (len(year) == 2) * (2000 if int(year) < 69 else 1900)
        number = date(full, named.lastindex or 0 if named else int(month), int(day)).toordinal()
    except (ValueError, OverflowError):
        return UNKNOWN
    return number - _EPOCH if full in _YEARS else UNKNOWN
