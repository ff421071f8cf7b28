"""The keys that say how data is read. They go under `problem` or on a node, and the node's win."""

import re
from datetime import tzinfo
from operator import attrgetter
from typing import Any, TypeAlias, TypeVar

from msgspec import UNSET, Struct, structs

from agentd.config.names import fold, suggestion
from agentd.config.topology import Format, Markers, NodeSpec, Problem, Range, Topology
from agentd.errors import InputError

Microseconds: TypeAlias = int
Entry = TypeVar("Entry")

_UNITS = {"ms": 10**3, "s": 10**6, "min": 60 * 10**6, "h": 3600 * 10**6}
_UNITS |= {"d": 24 * _UNITS["h"], "w": 7 * 24 * _UNITS["h"]}
_UNIT_WORDS = {"sec": "s", "second": "s", "minute": "min", "hr": "h", "hour": "h"}
_UNIT_WORDS |= {"day": "d", "week": "w"}
_SPAN = re.compile(r"([0-9]{1,9}(?:\.[0-9]{1,9})?) ?([a-z]+)")
_LONGEST_SPAN = 36_525 * _UNITS["d"]


class Stages(Struct, frozen=True, omit_defaults=True):
    """What is done to one node's data, in this order. A model file holds it, for `predict`."""

    format: Format = Format()
    rename: dict[str, str] = {}
    missing: tuple[str, ...] = ()
    missing_by_column: dict[str, tuple[str, ...]] = {}
    valid: dict[str, Range] = {}
    time: tuple[str, ...] = ()
    timezone: str | None = None
    every: str | None = None
    derive: tuple[tuple[str, str], ...] = ()  # name and expression; a name may come twice
    window: int | str | None = None


_own_keys = attrgetter(*(key for key in Stages.__struct_fields__ if hasattr(NodeSpec, key)))
_NO_KEYS = _own_keys(NodeSpec())


def stages_of(problem: Problem, node: NodeSpec | None = None) -> Stages:
    """Markers add up. For any other key, or one column's entry, the node's wins."""
    levels: list[Problem | NodeSpec] = [problem] if node is None else [problem, node]
    own = levels[-1]
    markers = [level.missing for level in levels]
    return Stages(
        format=laid_over(problem.format, own.format),
        rename=_overlaid(problem.rename, own.rename),
        missing=tuple(word for m in markers if isinstance(m, tuple) for word in m),
        missing_by_column=_by_column(markers),
        valid=_overlaid(problem.valid, own.valid),
        time=own.time or problem.time,
        timezone=own.timezone or problem.timezone,
        every=own.every or problem.every,
        derive=tuple(entry for level in reversed(levels) for entry in level.derive.items()),
        window=own.window or problem.window,
    )


def laid_over(shared: Format, own: Format) -> Format:
    keys = {key: value for key, value in structs.asdict(own).items() if value is not None}
    if own.table or own.query:  # two ways to say one thing
        keys |= {"table": own.table, "query": own.query}
    return structs.replace(shared, **keys)


def reading_fields(topology: Topology) -> dict[str, Any]:
    """The fields of a result from which `predict` reads new rows as the nodes read theirs."""
    shared = stages_of(topology.problem)
    # Every node does this for every other, so those with no keys of their own must cost little.
    nodes = {name: node for name, node in topology.nodes.items() if _own_keys(node) != _NO_KEYS}
    each = {name: stages_of(topology.problem, node) for name, node in nodes.items()}
    return {
        "missing_values": list(shared.missing),
        "stages": UNSET if shared == Stages(missing=shared.missing) else shared,
        "node_stages": {name: own for name, own in each.items() if own != shared} or UNSET,
    }


def span_of(text: str) -> Microseconds:
    """Of `10min`, `1.5h` or `30 days`."""
    match = _SPAN.fullmatch(text.strip().lower())
    word = match[2] if match else ""
    unit = _UNITS.get(_UNIT_WORDS.get(word.removesuffix("s"), word.replace("mins", "min")))
    if not match or not unit:
        raise InputError(
            f"{text[:40]!r} is not a span of time; write a number and one of {', '.join(_UNITS)}, "
            "such as 10min"
        )
    span = round(float(match[1]) * unit)
    if not _UNITS["ms"] <= span <= _LONGEST_SPAN:
        raise InputError(f"{text!r} is not from 1ms to 100 years; correct it")
    return span


def zone_named(name: str) -> tzinfo:
    from zoneinfo import ZoneInfo, available_timezones

    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = sorted(available_timezones())
        fix = suggestion(name, known) if known else "this system has none, so install tzdata"
        raise InputError(f"unknown time zone {name!r}; {fix}") from None


def _overlaid(shared: dict[str, Entry], own: dict[str, Entry]) -> dict[str, Entry]:
    taken = set(map(fold, own))
    return {name: entry for name, entry in shared.items() if fold(name) not in taken} | own


def _by_column(markers: list[Markers]) -> dict[str, tuple[str, ...]]:
    merged: dict[str, tuple[str, ...]] = {}
    for by_column in (m for m in markers if isinstance(m, dict)):
        for name, words in by_column.items():
            name = next((known for known in merged if fold(known) == fold(name)), name)
            merged[name] = merged.get(name, ()) + words
    return merged
