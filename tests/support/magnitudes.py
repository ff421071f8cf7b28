"""Small seeded fits, whose every magnitude is drawn over many decades."""

import numpy as np

from tests.support.problems import rows_problem
from tests.support.random_problems import LOSSES


def random_magnitudes(rng, tolerance):
    """(problem, matrix, target). Each magnitude is ordinary in about half of the draws."""

    def decades(low, high, chance=0.5, size=None, usual=1.0):
        drawn = np.where(rng.random(size) < chance, 10 ** rng.uniform(low, high, size), usual)
        return drawn if size else float(drawn)

    loss, intercept = str(rng.choice(LOSSES)), bool(rng.random() < 0.85)
    rows, columns = int(rng.integers(16, 33)), int(rng.integers(2, 5))
    latent = rng.normal(size=(rows, columns))
    signal = latent @ (rng.normal(size=columns) * decades(-4, 0, 0.2, columns)) / 2
    offsets = decades(0, 15 if intercept else 8, 0.3, columns, usual=0.0)
    if rng.random() < 0.25:
        # As nearly equal as the manual allows at this tolerance.
        offsets[:2] = min(offsets[0], 1e4)
        difference = decades(-12 - np.log10(tolerance) / 2, -2, 1)
        latent[:, 1] = latent[:, 0] + difference * (1 + offsets[0]) * latent[:, 1]
    scales = decades(-12, 12, 0.5, columns) * decades(-40, 40, 0.1)
    matrix = (latent + offsets * rng.choice([-1, 1], columns)) * scales

    # `unit` is a typical change of a prediction, and `slope` a typical ℓ′.
    noise, unit, delta = rng.normal(size=rows), 1.0, 1.0
    if loss == "logistic":
        target, slope = np.where(signal + 1.7 * noise > 0, 1.0, -1.0), 1.0
        # Both classes at the same points, so that an optimum exists.
        matrix[-columns - 1 :], target[-columns - 1 :] = (
            matrix[: columns + 1],
            -target[: columns + 1],
        )
    elif loss == "poisson":
        mean = decades(-6, 17, 0.7, usual=5.0) * np.exp(signal)
        spread = np.minimum(decades(0, 4, 0.3) / np.sqrt(mean), 0.5)
        target = mean * np.exp(spread * noise) * (rng.random(rows) > 0.1 * (mean < 10))
        slope = float(np.mean(mean * spread))
    else:
        unit, spread = decades(-15, 15), decades(-12, 2)
        target = signal + spread * noise + decades(0, 14, 0.3, usual=0.0)
        target[0] += spread * decades(0, 20, 0.2, usual=0.0)
        target, delta = unit * target, unit * spread * decades(-5, 3)
        slope = min(unit * spread, delta) if loss == "huber" else unit * spread

    standardize, scale = bool(rng.random() < 0.25), float(rng.choice(scales))
    weighed = 1.0 if standardize else scale
    limit = unit / scale * decades(-6, 12)
    bounds = [(None, None)] * 5 + [
        (0.0, None),
        (-limit, limit),
        (min(limit, unit / float(scales.max())), None),
    ]
    problem = rows_problem(
        loss,
        l1=slope * weighed * decades(-12, 4, 0.4, usual=0.0),
        l2=slope * weighed**2 / unit * decades(-14, 6, 0.3, usual=0.0),
        bounds=bounds[rng.integers(len(bounds) - (not intercept))],
        intercept=intercept,
        standardize=standardize,
        **({"huber_delta": delta} if loss == "huber" else {}),
    )
    return problem, matrix, target
