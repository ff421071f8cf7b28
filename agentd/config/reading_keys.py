"""The type of each key that says how data is read, and which of them go together."""

from collections.abc import Callable
from typing import Any, TypeVar

from agentd.config.expression import parse_expression
from agentd.config.names import fold
from agentd.config.stages import Stages, span_of, zone_named
from agentd.config.topology import DELIMITER_WORDS, Format, LongForm, Markers, Range
from agentd.config.values import Readers, Value
from agentd.errors import InputError

Entry = TypeVar("Entry")


def read_format(section: Value) -> Format:
    given = section.read(_FORMAT)
    if "table" in given and "query" in given:
        raise section.error("has both `table` and `query`; keep one")
    return Format(**given)


def read_range(value: Value) -> Range:
    if len(value.items()) != 2:
        raise value.error("expected [low, high], with null for no bound")
    low, high = map(_bound, value.items(), ("-inf", "inf"))
    if low is not None and high is not None and low > high:
        raise value.error(f"the low bound {low:g} is above the high bound {high:g}; swap them")
    return low, high


def _bound(value: Value, infinity: str) -> float | None:
    word = value.text().lower().replace(".", "").removeprefix("+")
    return None if value.is_null() or word in ("none", "null", infinity) else value.number()


def stages_fault(stages: Stages) -> str | None:
    """Why one node's keys, with the problem's, cannot be followed."""
    if stages.time:
        return None
    fix = "name the column of times in `time`"
    if stages.every:
        return f"`every` needs each row's time; {fix}"
    if isinstance(stages.window, str):
        return f"a `window` of {stages.window} needs each row's time; {fix}"
    return None


def _by_column(section: Value, read: Callable[[Value], Entry]) -> dict[str, Entry]:
    taken: set[str] = set()
    for name, value in section.entries().items():
        if not name.strip() or fold(name) in taken:
            raise value.error("needs a column's name, and one that no other entry has in any case")
        taken.add(fold(name))
    return {name: read(value) for name, value in section.entries().items()}


def _markers(value: Value) -> Markers:
    def words(listed: Value) -> tuple[str, ...]:
        return tuple(item.text() for item in listed.items())

    return _by_column(value, words) if isinstance(value.content, dict) else words(value)


def _checked(value: Value, check: Callable[[str], Any]) -> str:
    text = value.name().strip()
    try:
        check(text)
    except InputError as error:
        raise value.error(str(error)) from None
    return text


def _window(value: Value) -> int | str:
    return _checked(value, span_of) if value.text().strip()[-1:].isalpha() else value.integer()


def _long(section: Value) -> LongForm:
    given = section.read({"name": Value.name, "value": Value.name})
    if len(set(map(fold, given.values()))) < 2:
        raise section.error("needs two columns, such as {name: entity_id, value: state}")
    return LongForm(**given)


def _delimiter(value: Value) -> str:
    delimiter = DELIMITER_WORDS.get(value.text().lower(), value.text())
    if len(delimiter) != 1 or delimiter in '."\r\n\0' or delimiter.isalnum():
        raise value.error(
            f"{delimiter!r} cannot separate cells; give one sign such as ';', or tab, or space"
        )
    return delimiter


def _decimal(value: Value) -> str:
    if value.text() not in (".", ","):
        raise value.error(f"expected '.' or ',' in quotes, found {value.text()!r}")
    return value.text()


def _encoding(value: Value) -> str:
    name = value.text().strip().lower()
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise value.error(f"unknown encoding {name!r}; try utf-8, utf-16 or cp1252") from None
    return name


_FORMAT: Readers = {
    "delimiter": _delimiter,
    "decimal": _decimal,
    "encoding": _encoding,
    "header": Value.flag,
    "skip": lambda value: value.integer(least=0),
    "table": Value.name,
    "query": Value.name,
    "long": _long,
    "dates": lambda value: value.word(("dmy", "mdy", "ymd")),
}
READING_KEYS: Readers = {
    "format": read_format,
    "rename": lambda section: _by_column(section, Value.name),
    "missing": _markers,
    "valid": lambda section: _by_column(section, read_range),
    "time": lambda value: tuple(item.name() for item in value.items()),
    "timezone": lambda value: _checked(value, zone_named),
    "every": lambda value: _checked(value, span_of),
    "derive": lambda section: _by_column(section, lambda v: _checked(v, parse_expression)),
    "window": _window,
}
