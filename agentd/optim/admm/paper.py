"""The local steps of the paper's IC-ADMM and C-ADMM, and its subgradient baseline."""

from collections.abc import Sequence

import numpy as np

from agentd.arrays import Array
from agentd.optim.admm.exchange import OVER_RELAXATION, PAPER_RELAXATION, RUNAWAY, Metric
from agentd.optim.admm.fista import INNER_REDUCTION, MAX_BACKTRACKS, Fista, Prox, is_too_long
from agentd.optim.objectives.cost import Smooth
from agentd.optim.objectives.penalty import Penalty


class InexactStep:
    """IC-ADMM: y ← prox of g/γ at (βy − ∇f(y) + Z)/γ, with γ = β + 2c·d.

    Without a given β, it starts at the local curvature and doubles whenever a step shows more.
    """

    relaxation = PAPER_RELAXATION

    def __init__(self, cost: Smooth, prox: Prox, start: Array, beta: float | None) -> None:
        self._cost, self._prox, self._y = cost, prox, start
        self._gradient = cost.gradient(start)
        self._given_beta = beta

    def prepare(self, metric: Metric, degree: int) -> None:
        self._stiffness = float(metric.weights) * degree
        given = self._given_beta
        self._set_beta(self._cost.curvature_near(self._y) if given is None else given)

    def _set_beta(self, beta: float) -> None:
        self._beta, self._step = beta, 1 / (beta + self._stiffness)

    def __call__(self, pull: Array) -> Array:
        for _ in range(MAX_BACKTRACKS):
            v = self._y * self._beta
            v += pull
            v -= self._gradient
            v *= self._step
            y = self._prox(v, self._step)
            gradient = self._cost.gradient(y)
            if self._given_beta is not None or not is_too_long(
                y - self._y, gradient - self._gradient, self._beta, y
            ):
                break
            self._set_beta(max(2 * self._beta, 1e-6 * self._stiffness))
        self._y, self._gradient = y, gradient
        return y


class ExactStep:
    """C-ADMM: y ← argmin f(y) + g(y) − Z·y + c·d·‖y‖², by FISTA."""

    def __init__(
        self, cost: Smooth, prox: Prox, start: Array, tolerance: float, *, over_relax: bool
    ) -> None:
        self.relaxation = OVER_RELAXATION if over_relax else PAPER_RELAXATION
        self._cost, self._y, self._tolerance = cost, start, tolerance
        self._reduction = INNER_REDUCTION if over_relax else 1.0
        self._lipschitz = cost.lipschitz()
        self.fista = Fista(prox, 1.0, backtrack=self._lipschitz is None)

    def prepare(self, metric: Metric, degree: int) -> None:
        self._stiffness = float(metric.weights) * degree
        curvature = self._lipschitz or self._cost.curvature_near(self._y)
        self.fista.lipschitz = curvature + self._stiffness

    def __call__(self, pull: Array) -> Array:
        def gradient(y: Array) -> Array:
            return self._cost.gradient(y) + self._stiffness * y - pull

        self._y = self.fista.solve(gradient, self._y, self._tolerance, self._reduction)
        return self._y


class Subgradient:
    """The baseline of Nedić, Ozdaglar and Parrilo: average, step by step/k, project.

    With `careful`, early steps are cut to what the local curvature allows.
    """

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
        self.diverged = False
        self._cost, self._penalty, self._step, self._taken = cost, penalty, step, taken
        degree = len(neighbour_degrees)
        # Metropolis weights, which are doubly stochastic on any graph.
        self._weights = [1 / (1 + max(degree, other)) for other in neighbour_degrees]
        curvature = cost.lipschitz() or 4 * cost.curvature_near(start)
        curvature += 2 * penalty.l2.max(initial=0)
        self._longest = 1 / curvature if careful and curvature else np.inf

    @property
    def duals(self) -> Array:
        return np.zeros((len(self._weights), len(self.shared)))

    def retune(self, metric: Metric) -> None:
        self._step = float(metric.weights)

    def send(self) -> Array:
        self._taken += 1
        y, penalty = self._average, self._penalty
        slope = self._cost.gradient(y) + penalty.l1 * np.sign(y) + 2 * penalty.l2 * y
        y = penalty.project(y - min(self._step / self._taken, self._longest) * slope)
        self.diverged |= not y @ y < RUNAWAY**2
        if not self.diverged:
            self.shared = y
        return np.tile(self.shared, (len(self._weights), 1))

    def receive(self, messages: Sequence[Array]) -> None:
        pulls = (w * (y - self.shared) for w, y in zip(self._weights, messages, strict=True))
        self._average = sum(pulls, self.shared)
