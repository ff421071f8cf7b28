"""Scores of predictions, as sums that add over nodes so that no row has to travel."""

import math

import numpy as np

from agentd.arrays import Array
from agentd.registry import fits_classes, fits_counts

SUMS_LENGTH = 4


def score_sums(loss: str, predictions: Array, target: Array, weights: Array | None = None) -> Array:
    """The row count, two weighted sums and the total weight.

    `predictions` is u = a·w + intercept + offset; logistic targets are ±1.
    """
    weights = np.ones(len(target)) if weights is None else weights
    with np.errstate(over="ignore", invalid="ignore"):
        if fits_classes(loss):
            first = ((predictions > 0) == (target > 0)).astype(np.float64)
            second = np.logaddexp(0, -target * predictions)
        elif fits_counts(loss):
            mean = np.exp(predictions)
            log_target = np.log(np.where(target > 0, target, 1))
            first = 2 * (mean - target + target * (log_target - predictions))
            second = (mean - target) ** 2
        else:
            first, second = np.abs(predictions - target), (predictions - target) ** 2
        return np.array([len(target), weights @ first, weights @ second, weights.sum()])


def summarise(loss: str, sums: Array) -> dict[str, int | float | None]:
    """A score is None if there are no rows, or if it is not finite."""
    rows = round(float(sums[0]))
    first, second = (float(total / sums[3]) if rows else math.nan for total in sums[1:3])
    if fits_classes(loss):
        scores = {"accuracy": first, "log_loss": second}
    elif fits_counts(loss):
        scores = {"mean_deviance": first, "rmse": math.sqrt(second)}
    else:
        scores = {"rmse": math.sqrt(second), "mae": first}
    return {"rows": rows} | {k: v if math.isfinite(v) else None for k, v in scores.items()}
