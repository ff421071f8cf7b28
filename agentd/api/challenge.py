"""Trying to prove a termination check wrong.

Its estimate rests on a small gradient, which a badly scaled problem has far from its optimum too.
So before a run ends, conjugate gradients look for a point that is clearly better. They go by slopes
alone: scipy's searches compare values, which differ only by rounding at the start of such a valley.
"""

from collections.abc import Callable

import numpy as np

from agentd.arrays import Array, Mask

DIRECTIONS = 40
GROWTH = 16.0
MOST_GROWTHS = 16
HALVINGS = 60


def hidden_gain(
    value: Callable[[Array], float],
    smooth_gradient: Callable[[Array], Array],
    point: Array,
    rough_slope: Array,
    free: Mask,
) -> float:
    """By how much the value was found to fall from `point`; 0 if it was not.

    The search takes the part that is not smooth for straight, and so moves only the `free`
    coordinates, at which that part has no corner.
    """

    def gradient(x: Array) -> Array:
        return (smooth_gradient(x) + rough_slope) * free

    x, slope = point, gradient(point)
    direction, values = -slope, [value(point)]
    for _ in range(DIRECTIONS):
        if not slope @ direction < 0:
            break
        x = _lowest_along(gradient, x, direction)
        values.append(value(x))
        before, slope = slope, gradient(x)
        direction = max(float(slope @ (slope - before) / (before @ before)), 0) * direction - slope
    values += [value(point + (x - point) / 2**k) for k in range(1, HALVINGS)]
    return float(values[0] - np.nanmin(values)) if np.isfinite(values[0]) else 0.0


def _lowest_along(gradient: Callable[[Array], Array], x: Array, direction: Array) -> Array:
    """Go ever farther until the slope turns, and then back by the secant."""
    near, falling = x, gradient(x) @ direction
    step = direction * 1e-6 * (1 + np.linalg.norm(x)) / np.linalg.norm(direction)
    for growths in range(MOST_GROWTHS):
        far = x + GROWTH**growths * step
        rising = gradient(far) @ direction
        if not rising < 0:
            lowest: Array = near + (far - near) * falling / (falling - rising)
            return lowest if np.isfinite(lowest).all() else near
        near, falling = far, rising
    return near
