"""R²: a model's deviance against that of the best constant, which keeps any offset."""

import math

import numpy as np

from agentd.arrays import Array
from agentd.data.scores import score_sums, summarise
from agentd.optim.objectives.losses import Logistic, Poisson
from agentd.registry import fits_classes, fits_counts

# With an offset the best logistic constant has no formula. So the loss is summed at this many
# constants, this far to either side of a guess, and interpolated: to about nine digits.
POINTS, REACH = 40, 6.0


def deviance(loss: str, scores: Array) -> float:
    """From `score_sums`: half of it for logistic loss, and the squared error for most."""
    return float(scores[1 if fits_counts(loss) else 2])


def guess_constant(loss: str, mean_target: float, mean_offset: float) -> float:
    link = Logistic() if fits_classes(loss) else Poisson() if fits_counts(loss) else None
    return (link.best_constant(mean_target) if link else mean_target) - mean_offset


def baseline_sums(
    loss: str, guess: float, target: Array, weights: Array | None, offset: Array | None
) -> Array:
    """These add over nodes that share the guess. Being taken near it, they do not cancel."""
    weights = np.ones(len(target)) if weights is None else weights
    u = guess + (np.zeros(len(target)) if offset is None else offset)
    if fits_classes(loss) and offset is not None:
        return np.array([weights @ Logistic().value(u + REACH * x, target) for x in _places()])
    if fits_classes(loss):
        return np.array([weights @ (target > 0), weights @ (target < 0)])
    at_guess = deviance(loss, score_sums(loss, u, target, weights))
    if fits_counts(loss):
        return np.array([at_guess, weights @ np.exp(u), weights @ target])
    return np.array([at_guess, weights @ (u - target), weights.sum()])


def null_deviance(loss: str, sums: Array) -> float | None:
    """None where a constant leaves nothing to explain."""
    if fits_classes(loss) and len(sums) == POINTS:
        least = _interpolated_minimum(sums)
    elif fits_classes(loss):
        least = -float(sums @ np.log(sums / sums.sum())) if sums.all() else 0.0
    elif fits_counts(loss):
        at_guess, predicted, seen = sums
        gain = predicted - seen + seen * np.log(seen / predicted) if seen and predicted else np.inf
        least = float(at_guess - 2 * gain)
    else:
        at_guess, error, weight = sums
        least = float(at_guess - error * (error / weight)) if weight else 0.0
    return least if 1e-12 * float(sums[0]) < least < math.inf else None


def share_explained(loss: str, scores: Array, null: float | None) -> float | None:
    share = 1 - deviance(loss, scores) / null if null else math.nan
    return share if math.isfinite(share) else None


def scores_with_r2(
    loss: str, u: Array, target: Array, weights: Array | None, offset: Array | None
) -> dict[str, int | float | None]:
    """Where one node has every row. `u` is without the offset."""
    shift = np.zeros(len(u)) if offset is None else offset
    guess = guess_constant(loss, float(target.mean()), float(shift.mean()))
    null = null_deviance(loss, baseline_sums(loss, guess, target, weights, offset))
    scores = score_sums(loss, u + shift, target, weights)
    return summarise(loss, scores) | {"r2": share_explained(loss, scores, null)}


def _places() -> Array:
    """Not a constant: numpy loads its polynomials on first use, and few daemons need them."""
    return np.polynomial.chebyshev.chebpts1(POINTS)


def _interpolated_minimum(values: Array) -> float:
    """NaN if it is out of reach."""
    series = np.polynomial.Chebyshev.fit(_places(), values, POINTS - 1, domain=[-1, 1])
    slope, low, high = series.deriv(), -1.0, 1.0
    if not slope(low) < 0 < slope(high):
        return math.nan
    while high - low > 1e-9:
        middle = (low + high) / 2
        low, high = (low, middle) if slope(middle) > 0 else (middle, high)
    return float(series(low))
