"""(P1), minimise Σ φᵢ(y), as the in-process solver sees it: how to begin, tune and check it."""

import math
from collections.abc import Hashable, Mapping

import numpy as np
from numpy.linalg import norm

from agentd.api.agent import Cost
from agentd.api.challenge import hidden_gain
from agentd.api.duality import DualBound
from agentd.api.rescaling import basis_for, unscaled
from agentd.api.termination import Point
from agentd.arrays import Array
from agentd.config.topology import Solver
from agentd.optim.admm.c_admm import ExactStep
from agentd.optim.admm.exchange import LocalStep, is_literal
from agentd.optim.admm.ic_admm import InexactStep
from agentd.optim.objectives.penalty import Penalty


class SharedVariable:
    """The nodes share y, in the rescaled variables."""

    def __init__(self, costs: Mapping[Hashable, Cost], solver: Solver) -> None:
        self._names, self._given = list(costs), list(costs.values())
        given = self._given
        self.size = given[0].size
        data = [cost.weighted_matrix() for cost in given if cost.f]
        self._basis = unscaled(self.size) if is_literal(solver) else basis_for(data, given)
        self._costs = [self._basis.rescale(cost) for cost in given]
        self._own = own = [cost.separable_part() for cost in given]
        self._penalty = Penalty(
            np.sum([part.l1 for part in own], axis=0),
            np.zeros(self.size),
            np.max([part.low for part in own], axis=0),
            np.min([part.high for part in own], axis=0),
        )
        self.has_dual = all(cost.has_dual for cost in given)
        if self.has_dual:
            self._dual = DualBound(given, [slice(None)] * len(given), self._penalty)
        self._last = np.zeros(self.size)
        self.steps = [self._step(cost, solver) for cost in self._costs]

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

    def restore(self, shared: Array) -> Array:
        """Each node's y."""
        return np.array(list(map(self._basis.restore, shared, self._own)))

    def iterates(self, shared: Array) -> list[Array]:
        return list(self.restore(shared))

    def mean(self, shared: Array) -> Array:
        """The nodes' mean y, moved into every agent's box."""
        return self._penalty.project(self.restore(shared).mean(axis=0))

    def point(self, shared: Array) -> Point:
        mean = self.mean(shared)
        objective = sum(cost.value(mean) for cost in self._given)
        if not (self.has_dual or math.isfinite(objective)):  # just outside a set of the user's
            objective = sum(map(Cost.value, self._costs, shared))
        return Point([mean] * len(shared), objective)

    def infeasibility(self, shared: Array) -> str:
        for column in np.flatnonzero(self._penalty.low > self._penalty.high):
            lows, highs = [g.low[column] for g in self._own], [g.high[column] for g in self._own]
            return (
                f"agent {self._names[np.argmax(lows)]} needs y[{column}] ≥ {max(lows):g}, and agent"
                f" {self._names[np.argmin(highs)]} needs it ≤ {min(highs):g}; widen one Box"
            )
        return ""

    def bound(self, shared: Array) -> tuple[float, float]:
        face = mean = self.mean(shared)
        for y, own in zip(self.restore(shared), self._own, strict=True):
            face = np.where(own.is_smooth_at(y), face, y)
        none = np.zeros(0)
        excess = self._dual.excess(mean, self._penalty.project(face), none, none, none)
        return excess, self._dual.negligible(mean)

    def estimate(self, shared: Array) -> float:
        """It supposes that the optimum is no farther from the iterate than that is from 0."""
        mean, pairs = shared.mean(axis=0), list(zip(self._costs, shared, strict=True))
        slopes = np.array([cost.subgradient(y) for cost, y in pairs])
        apart = sum(cost.value(mean) - cost.value(y) for cost, y in pairs)
        apart -= float((slopes * (mean - shared)).sum())
        if not math.isfinite(apart):  # the mean may lie just outside one agent's set
            apart = float(norm(slopes, axis=1) @ norm(mean - shared, axis=1))
        unrest = float(norm(slopes.sum(axis=0)))
        reach = float(norm(mean)) or unrest / (len(pairs) * self._greatest(mean) or 1)
        return apart + unrest * reach

    def challenge(self, shared: Array) -> float:
        costs = self._costs
        return hidden_gain(
            lambda y: sum(cost.value(y) for cost in costs),
            lambda y: np.sum([cost.gradient(y) for cost in costs], axis=0),
            shared.mean(axis=0),
            np.sum([cost.last_rough_slope() for cost in costs], axis=0),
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
