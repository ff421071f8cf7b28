"""Putting the nodes' results of one run together."""

from collections.abc import Sequence
from typing import Any

import msgspec
from msgspec import UNSET

from agentd.errors import AgentdError
from agentd.protocol.result import Result

_UNITED = ("coefficients", "levels", "variables")
_ONE_ENTRY_EACH = ("node_intercepts", "by_node")
_HELD_BY_SOME = ("intercept", "labels", "target", "holdout", "fit")


def merge_results(parts: Sequence[Result]) -> Result:
    """The whole result, from one part per node in the order of the topology file."""
    first = parts[0]
    if first.kind == "rows":
        _check_identical(parts)
        warnings = list(dict.fromkeys(warning for part in parts for warning in part.warnings))
        return msgspec.structs.replace(first, warnings=warnings, **_united(parts, _ONE_ENTRY_EACH))
    whole = {"part_of": UNSET, **_united(parts, _UNITED)}
    for field in _HELD_BY_SOME:
        if values := _given(parts, field):
            whole[field] = values[0]
    return msgspec.structs.replace(first, **whole)


def _united(parts: Sequence[Result], fields: Sequence[str]) -> dict[str, Any]:
    return {
        field: {key: value for table in tables for key, value in table.items()}
        for field in fields
        if (tables := _given(parts, field))
    }


def _given(parts: Sequence[Result], field: str) -> list[Any]:
    values = (getattr(part, field) for part in parts)
    return [value for value in values if value is not UNSET and value is not None]


def _check_identical(parts: Sequence[Result]) -> None:
    # Compared as JSON, where a diverged NaN equals itself.
    models = {
        msgspec.json.encode([p.status, p.coefficients or {}, p.intercept or 0]) for p in parts
    }
    if len(models) > 1:
        raise AgentdError(
            "the nodes ended one run with different models; check that all run the same release"
        )
