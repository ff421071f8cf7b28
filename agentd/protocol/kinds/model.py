"""What `rows` and `columns` share: both fit a model to a target."""

from typing import Any

import numpy as np
from msgspec import UNSET

from agentd.arrays import Array
from agentd.config.topology import Problem
from agentd.data.schema import Schema
from agentd.errors import InputError
from agentd.optim.admm.exchange import RUNAWAY
from agentd.registry import fits_classes, fits_counts


def check_fit_is_possible(problem: Problem, rows: int, target_sum: float) -> None:
    if not rows:
        raise InputError("every row is held out; lower problem.holdout")
    if fits_counts(problem.loss) and problem.intercept and not target_sum:
        raise InputError("every count is 0, so the Poisson loss has no optimum; check `target`")
    if fits_classes(problem.loss) and abs(target_sum) == rows:
        fix = "lower problem.holdout" if problem.holdout else "check that the keys match"
        raise InputError(f"only one class is left among the rows to fit; {fix}")


def modest(sums: Array) -> Array:
    """A score that overflows must not cost the model, so it is capped."""
    capped: Array = np.nan_to_num(sums, nan=RUNAWAY, posinf=RUNAWAY, neginf=-RUNAWAY)
    return capped


def model_fields(problem: Problem, schema: Schema, w: Array | None) -> dict[str, Any]:
    """With no `w`, as after divergence, every coefficient is null."""
    values = [None] * len(schema.features) if w is None else w.tolist()
    zeros = dict.fromkeys(map(str, schema.listed_indices), None if w is None else 0.0)
    return {
        "coefficients": zeros | dict(zip(schema.features, values, strict=True)),
        "loss": problem.loss,
        "huber_delta": problem.huber_delta if problem.loss == "huber" else UNSET,
        "labels": schema.labels or UNSET,
        "levels": schema.levels,
        "weights": problem.weights or UNSET,
        "offset": problem.offset or UNSET,
    }
