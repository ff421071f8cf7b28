"""The fields of a result that describe a fitted model, for `rows` and `columns` alike."""

from typing import Any

from msgspec import UNSET

from agentd.arrays import Array
from agentd.config.topology import Problem
from agentd.data.schema import Schema


def model_fields(problem: Problem, schema: Schema, w: Array | None) -> dict[str, Any]:
    """With no `w`, as after divergence, every coefficient is null."""
    values = [None] * len(schema.features) if w is None else w.tolist()
    return {
        "coefficients": dict(zip(schema.features, values, strict=True)),
        "loss": problem.loss,
        "huber_delta": problem.huber_delta if problem.loss == "huber" else UNSET,
        "labels": schema.labels or UNSET,
        "levels": schema.levels,
        "missing_values": list(problem.missing),
    }
