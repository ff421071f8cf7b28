"""The local step of `auto`, for every kind: one damped proximal Newton step on

    f(Ay) + g(y) − Z·y + ½·d·yᵀPy.

With a full P the step is solved among the columns. With a diagonal P it is solved among the
rows, by products with A alone, so that no columns × columns array appears.
"""

import numpy as np

from agentd.arrays import Array
from agentd.optim.admm.exchange import EXACT_STEPS_ALONE, OVER_RELAXATION, LocalStep, Metric
from agentd.optim.linalg.krylov import conjugate_gradient
from agentd.optim.linalg.quadratic import minimise_quadratic
from agentd.optim.objectives.cost import ShardCost
from agentd.optim.objectives.penalty import Penalty

# Up to here `auto` uses a full matrix as its penalty, and beyond it a diagonal.
MAX_FULL_COLUMNS = 200
CAUTION = 0.1
MAX_HALVINGS = 40
MAX_DUAL_STEPS = 20
MAX_CG_STEPS = 100
DUAL_REDUCTION = 1e-3


class NewtonStep(LocalStep):
    relaxation, steps_alone = OVER_RELAXATION, EXACT_STEPS_ALONE

    _y: Array

    def __init__(self, cost: ShardCost, penalty: Penalty, start: Array) -> None:
        self._cost, self._penalty, self._y = cost, penalty, start
        self._columns = np.arange(len(start))
        self._hessian: tuple[Array, Array] | None = None  # the weights, and their Gram matrix

    def prepare(self, metric: Metric, degree: int) -> None:
        self._spring = Metric(metric.weights * degree)

    def __call__(self, pull: Array) -> Array:
        cost = self._cost
        u = cost.design.dot(self._y)
        slope = cost.loss.derivative(u, cost.target)
        weights = cost.loss.newton_weights(u, cost.target, CAUTION)
        force = pull - self._spring.apply(self._y)
        solve = self._among_columns if self._spring.is_full else self._among_rows
        self._y = self._backtrack(solve(slope, weights, force), u, force)
        return self._y

    def _among_columns(self, slope: Array, weights: Array, force: Array) -> Array:
        design = self._cost.design
        if self._hessian is None or not np.array_equal(self._hessian[0], weights):
            self._hessian = weights, design.gram(weights, self._columns)
        hessian = self._hessian[1] + self._spring.weights
        gradient = design.transposed_dot(slope) - force
        return minimise_quadratic(hessian, gradient, self._y, self._penalty)[0]

    def _among_rows(self, slope: Array, weights: Array, force: Array) -> Array:
        """Semismooth Newton on the dual of the step, in ξ = √weights · A·(y − y₀)."""
        design, penalty, start = self._cost.design.under(weights), self._penalty, self._y
        root, step = np.sqrt(weights), 1 / self._spring.weights

        def respond(xi: Array) -> tuple[Array, Array]:
            """The best y for this ξ, and the dual's gradient."""
            y = penalty.prox(
                start + step * (force - design.transposed_dot(slope + root * xi)), step
            )
            return y, xi - root * design.dot(y - start)

        def newton_direction(y: Array, residual: Array) -> Array:
            give = penalty.is_smooth_at(y) * step / (1 + 2 * step * penalty.l2)

            def hessian(v: Array) -> Array:
                return v + root * design.dot(give * design.transposed_dot(root * v))

            return conjugate_gradient(hessian, -residual, DUAL_REDUCTION, MAX_CG_STEPS)

        xi = np.zeros(design.rows)
        y, residual = respond(xi)
        for _ in range(MAX_DUAL_STEPS):
            if residual @ residual <= DUAL_REDUCTION**2 * (xi @ xi):
                break
            direction = newton_direction(y, residual)
            descent = residual @ direction
            for _ in range(MAX_HALVINGS):
                y, residual = respond(xi + direction)
                if residual @ direction <= -descent / 2:  # not far past the line's minimum
                    break
                direction, descent = direction / 2, descent / 2
            xi = xi + direction
        return y

    def _backtrack(self, y: Array, u: Array, force: Array) -> Array:
        """Halve the way to y until the local objective falls, as far as rounding can tell."""
        cost, penalty, start = self._cost, self._penalty, self._y
        before = cost.of_predictions(u) + penalty.value(start)
        move = y - start
        change, stretch = cost.design.dot(move), move @ self._spring.apply(move)
        length = 1.0
        for _ in range(MAX_HALVINGS):
            after = cost.of_predictions(u + length * change) + penalty.value(y)
            if after - length * (force @ move - length * stretch / 2) <= before + 1e-12 * abs(
                before
            ):
                return y
            length /= 2
            y = start + length * move
        return start
