"""(P1) and (P2) as the in-process solver sees them: how to begin, tune and judge each.

With an arbitrary g there is no dual bound. The gap is a first-order estimate, which supposes that
the optimum is no farther from the iterate than the iterate is from 0. `challenge` tests that.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from agentd.api.agent import Cost
from agentd.api.challenge import hidden_gain
from agentd.arrays import Array, Matrix
from agentd.config.topology import Solver
from agentd.optim.admm.dual_step import DualStep, ExactDualStep, InexactDualStep
from agentd.optim.admm.envelopes import Interval
from agentd.optim.admm.exchange import LocalStep, is_literal
from agentd.optim.admm.paper import ExactStep, InexactStep
from agentd.optim.linalg.design import Dense


@dataclass(frozen=True)
class Reading:
    x: list[Array]  # per agent
    objective: float
    excess: float
    violation: float = 0.0


class SharedVariable:
    """(P1): minimise Σ φᵢ(y)."""

    def __init__(self, costs: Sequence[Cost], solver: Solver) -> None:
        self.size = costs[0].size
        self._costs = costs
        self._last = np.zeros(self.size)
        self.steps: Sequence[LocalStep] = [self._step(cost, solver) for cost in costs]

    def curvature(self, shared: Array) -> float:
        """√(the greatest curvature · the one along which the iterates have lately moved)."""
        mean, last, costs = shared.mean(axis=0), self._last, self._costs
        greatest = self._greatest(mean)
        move, self._last = mean - last, mean
        if not move.any():
            return greatest or 1.0
        if not greatest:
            slopes = [norm(cost.subgradient(y)) for cost, y in zip(costs, shared, strict=True)]
            return float(np.mean(slopes) / (norm(mean) or 1)) or 1.0
        change = np.mean([cost.gradient(mean) - cost.gradient(last) for cost in costs], axis=0)
        return math.sqrt(greatest * max(float(change @ move / (move @ move)), 1e-4 * greatest))

    def read(self, shared: Array) -> Reading:
        mean, pairs = shared.mean(axis=0), list(zip(self._costs, shared, strict=True))
        slopes = np.array([cost.subgradient(y) for cost, y in pairs])
        separate = sum(cost.value(y) for cost, y in pairs)
        objective = sum(cost.value(mean) for cost in self._costs)
        apart = objective - separate - float((slopes * (mean - shared)).sum())
        if not math.isfinite(objective):  # the mean may lie just outside one agent's set
            objective = separate
            apart = float(norm(slopes, axis=1) @ norm(mean - shared, axis=1))
        unrest = float(norm(slopes.sum(axis=0)))
        reach = float(norm(mean)) or unrest / (len(pairs) * self._greatest(mean) or 1)
        return Reading([mean] * len(pairs), objective, apart + unrest * reach)

    def challenge(self, shared: Array) -> float:
        costs = self._costs
        return hidden_gain(
            lambda y: sum(cost.value(y) for cost in costs),
            lambda y: np.sum([cost.gradient(y) for cost in costs], axis=0),
            shared.mean(axis=0),
            np.sum([cost.rough_slope(y) for cost, y in zip(costs, shared, strict=True)], axis=0),
            np.all([cost.free_coordinates() for cost in costs], axis=0),
        )

    def _greatest(self, y: Array) -> float:
        return float(np.mean([cost.curvature_near(y) for cost in self._costs]))

    def _step(self, cost: Cost, solver: Solver) -> LocalStep:
        start = np.zeros(self.size)
        if solver.method == "ic-admm":
            return InexactStep(cost, cost.prox, start, solver.beta)
        derived = not is_literal(solver)
        return ExactStep(cost, cost.prox, start, solver.inner_tolerance, over_relax=derived)


class SharedConstraint:
    """(P2): minimise Σ φᵢ(xᵢ) subject to Σ Eᵢxᵢ = q."""

    def __init__(
        self, costs: Sequence[Cost], couplings: Sequence[Matrix], q: Array, solver: Solver
    ) -> None:
        self.size = len(q)
        self._costs, self._designs, self._q = costs, [Dense(matrix) for matrix in couplings], q
        self.steps = [self._step(*own, solver) for own in zip(costs, self._designs, strict=True)]
        norms = np.sqrt(sum(_squared_rows(matrix) for matrix in couplings))
        self._norms = np.where(norms > 0, norms, 1)  # so that every constraint counts alike
        self._curvature = float(np.mean([design.gram_norm() for design in self._designs])) or 1.0

    def curvature(self, shared: Array) -> float:
        """The dual's: a typical agent's share of the total, per unit of ν."""
        shares, price = float(np.mean(norm(self._shares(), axis=1))), norm(shared.mean(axis=0))
        if shares and price:
            self._curvature = math.sqrt(self._curvature * shares / price)
        return self._curvature

    def read(self, shared: Array) -> Reading:
        nu, shares, x = shared.mean(axis=0), self._shares(), [step.x for step in self.steps]
        parts = list(zip(self._costs, self._designs, x, strict=True))
        unrest = [cost.subgradient(own) + design.transposed_dot(nu) for cost, design, own in parts]
        missed = shares.sum(axis=0) - self._q
        excess = norm(np.concatenate(unrest)) * (norm(np.concatenate(x)) or 1) + 2 * abs(nu) @ abs(
            missed
        )
        size = norm(self._q / self._norms) or norm(np.abs(shares).sum(axis=0) / self._norms) or 1
        objective = sum(cost.value(own) for cost, _, own in parts)
        return Reading(x, objective, float(excess), float(norm(missed / self._norms) / size))

    def challenge(self, shared: Array) -> float:
        """On the augmented Lagrangian, whose least value is never above F*."""
        nu, x = shared.mean(axis=0), [step.x for step in self.steps]
        costs, designs, cuts = self._costs, self._designs, np.cumsum([len(own) for own in x])[:-1]

        def missed(joined: Array) -> Array:
            shares = map(Dense.dot, designs, np.split(joined, cuts))
            return sum(shares, -self._q)

        def value(joined: Array) -> float:
            miss, cost = missed(joined), sum(map(Cost.value, costs, np.split(joined, cuts)))
            return cost + float((nu + miss / (2 * self._curvature)) @ miss)

        def gradient(joined: Array) -> Array:
            price = nu + missed(joined) / self._curvature
            parts = zip(costs, designs, np.split(joined, cuts), strict=True)
            return np.concatenate(
                [c.gradient(own) + e.transposed_dot(price) for c, e, own in parts]
            )

        return hidden_gain(
            value,
            gradient,
            np.concatenate(x),
            np.concatenate(list(map(Cost.rough_slope, costs, x))),
            np.concatenate([cost.free_coordinates() for cost in costs]),
        )

    def _shares(self) -> Array:
        return np.array([d.dot(step.x) for d, step in zip(self._designs, self.steps, strict=True)])

    def _step(self, cost: Cost, design: Dense, solver: Solver) -> DualStep:
        share, smooth = self._q / len(self._costs), None if cost.is_smooth_part_absent else cost
        common = (design, Interval(share, share), np.zeros(cost.size), smooth, cost.prox)
        if solver.method == "idc-admm":
            return InexactDualStep(*common, solver.beta)
        return ExactDualStep(*common, solver.inner_tolerance, over_relax=not is_literal(solver))


def _squared_rows(matrix: Matrix) -> Array:
    squares = matrix**2 if isinstance(matrix, np.ndarray) else matrix.multiply(matrix)
    return np.asarray(squares.sum(axis=1)).ravel()
