"""IC-ADMM, Algorithm 2 of the paper: one proximal gradient step in each round."""

from agentd.arrays import Array
from agentd.optim.admm.exchange import LocalStep, Metric
from agentd.optim.admm.fista import MAX_BACKTRACKS, Prox, is_too_long
from agentd.optim.objectives.cost import Smooth


class InexactStep(LocalStep):
    """IC-ADMM: y ← prox of g/γ at (βy − ∇f(y) + Z)/γ, with γ = β + 2c·d.

    Without a given β, it starts at the local curvature and doubles whenever a step shows more.
    """

    _y: Array
    _gradient: Array
    _beta: float
    _step: float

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
