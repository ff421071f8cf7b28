"""A node's cost with its own intercept minimised out: f(u) = min over c of Σ ℓ(uᵢ + c, bᵢ).

Its gradient is that of the loss at the best c. Its Hessian is the Schur complement, which is the
Gram matrix of the columns centred on their curvature-weighted means. Its conjugate is finite only
where θ sums to 0, so a dual point must do that on every node.
"""

import math

import numpy as np

from agentd.arrays import Array, Indices
from agentd.optim.linalg.design import Design
from agentd.optim.linalg.rounding import PER_TERM
from agentd.optim.objectives.losses import Loss
from agentd.optim.objectives.weighted import BoundLoss

MAX_INTERCEPT_STEPS = 200


class Profiled(BoundLoss):
    """Each method gives the loss's own values for each row, at u + c."""

    def __init__(self, plain: Loss) -> None:
        super().__init__(plain)
        self._last: tuple[Array, float] | None = None  # most calls repeat the one before's u

    def intercept(self, u: Array, b: Array) -> float:
        """The best c. It depends on u alone, so that a restarted node finds the same."""
        if self._last is None or not np.array_equal(self._last[0], u):
            self._last = u.copy(), _best_shift(self.plain, u, b)
        return self._last[1]

    def value(self, u: Array, b: Array) -> Array:
        return self.plain.value(u + self.intercept(u, b), b)

    def derivative(self, u: Array, b: Array) -> Array:
        """With the last Newton step on c, which is too small to add to c itself."""
        slope, curvature = self.plain.derivative(u + self.intercept(u, b), b), self.curvature(u, b)
        total = float(curvature.sum())
        return slope - curvature / total * float(slope.sum()) if total > 0 else slope

    def curvature(self, u: Array, b: Array) -> Array:
        return self.plain.curvature(u + self.intercept(u, b), b)

    def newton_weights(self, u: Array, b: Array, caution: float) -> Array:
        return self.plain.newton_weights(u + self.intercept(u, b), b, caution)

    def nearest_slope(self, theta: Array, b: Array) -> Array:
        """The side that outweighs the other is shrunk towards 0, where ℓ* stays finite."""
        theta = self.plain.nearest_slope(theta, b)
        up, down = float(theta[theta > 0].sum()), -float(theta[theta < 0].sum())
        if up > down:
            return np.where(theta > 0, theta * (down / up), theta)
        return np.where(theta < 0, theta * (up / down), theta) if down > up else theta

    def duality_residual(self, u: Array, theta: Array, b: Array) -> Array:
        return self.plain.duality_residual(u + self.intercept(u, b), theta, b)


def _best_shift(loss: Loss, u: Array, b: Array) -> float:
    """Newton's method on the summed slope. Where it is slow, it strides on, or halves a bracket."""
    c = loss.best_constant(float(b.mean())) - float(u.mean())
    low, high, last, size = -math.inf, math.inf, math.inf, float(np.abs(u).max())
    for _ in range(MAX_INTERCEPT_STEPS):
        slopes = loss.derivative(u + c, b)
        slope = float(slopes.sum())
        if math.isnan(slope):
            break
        if math.isfinite(slope) and abs(slope) <= PER_TERM * float(np.abs(slopes).sum()):
            return c
        low, high = (low, c) if slope > 0 else (c, high)
        curvature = float(loss.curvature(u + c, b).sum())
        length = abs(slope) / curvature if 0 < curvature < math.inf else math.inf
        if min(length, high - low) <= PER_TERM * (abs(c) + size):
            return c
        if math.isinf(last):
            length = length if loss.is_quadratic else min(length, 1 + abs(c) + size)
        elif not length < min(last / 2, high - low):
            length = 2 * last if math.isinf(high - low) else (high - low) / 2
        c, last = c - math.copysign(length, slope), length
    return math.nan  # the point then counts as one at which the loss overflows


class WithinNode(Design):
    """The design of a profiled cost: curvature acts on the columns' deviations from their means.

    The last column, of ones, moves no prediction, as c makes up for it. It keeps its curvature,
    apart from the other columns', so that a step leaves its coefficient where it is.
    """

    def __init__(self, design: Design, means: Array | None = None) -> None:
        self.rows, self.size, self._design = design.rows, design.size, design
        self._means = np.zeros(design.size) if means is None else means

    def under(self, weights: Array) -> Design:
        return WithinNode(self._design, self._means_under(weights))

    def dot(self, w: Array) -> Array:
        return self._design.dot(w) - float(self._means @ w)

    def transposed_dot(self, theta: Array) -> Array:
        return self._design.transposed_dot(theta) - self._means * float(theta.sum())

    def gram(self, weights: Array, columns: Indices) -> Array:
        means, total = self._means_under(weights)[columns], float(weights.sum())
        gram = self._design.gram(weights, columns) - total * np.outer(means, means)
        is_last = columns == self.size - 1
        return np.where(is_last[:, None] == is_last, gram, 0)

    def gram_diagonal(self, weights: Array) -> Array:
        between = float(weights.sum()) * self._means_under(weights) ** 2
        return np.maximum(self._design.gram_diagonal(weights) - between, 0)

    def dense_rows(self, block: slice) -> Array:
        return self._design.dense_rows(block) - self._means

    def _means_under(self, weights: Array) -> Array:
        means = self._design.transposed_dot(weights) / (float(weights.sum()) or 1)
        means[-1] = 0
        return means
