"""The paper's baseline: the consensus subgradient method."""

from collections.abc import Sequence

import numpy as np

from agentd.arrays import Array
from agentd.optim.admm.exchange import (
    RUNAWAY,
    Exchange,
    Metric,
)
from agentd.optim.objectives.cost import Smooth
from agentd.optim.objectives.penalty import Penalty


class Subgradient(Exchange):
    """The baseline of Nedić, Ozdaglar and Parrilo: average, step by step/k, project.

    With `careful`, early steps are cut to what the local curvature allows.
    """

    _average: Array
    _taken: int

    def __init__(
        self,
        cost: Smooth,
        penalty: Penalty,
        start: Array,
        neighbour_degrees: Sequence[int],
        step: float,
        *,
        careful: bool,
        taken: int = 0,
    ) -> None:
        self.shared = self._average = start
        self.diverged, self.message_size = False, len(start)
        self._cost, self._penalty, self._step, self._taken = cost, penalty, step, taken
        degree = len(neighbour_degrees)
        # Metropolis weights, which are doubly stochastic on any graph.
        self._weights = [1 / (1 + max(degree, other)) for other in neighbour_degrees]
        curvature = cost.lipschitz() or 4 * cost.curvature_near(start)
        curvature += 2 * penalty.l2.max(initial=0)
        self._longest = 1 / curvature if careful and curvature else np.inf

    def retune(self, metric: Metric) -> None:
        self._step = float(metric.weights)

    def send(self) -> Sequence[Array]:
        self._taken += 1
        y, penalty = self._average, self._penalty
        slope = self._cost.gradient(y) + penalty.l1 * np.sign(y) + 2 * penalty.l2 * y
        y = penalty.project(y - min(self._step / self._taken, self._longest) * slope)
        self.diverged |= not y @ y < RUNAWAY**2
        if not self.diverged:
            self.shared = y
        return [self.shared] * len(self._weights)

    def receive(self, messages: Sequence[Array | None]) -> None:
        pairs = zip(self._weights, messages, strict=True)
        pulls = (weight * (y - self.shared) for weight, y in pairs if y is not None)
        self._average = sum(pulls, self.shared)
