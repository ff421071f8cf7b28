"""IC-ADMM, Algorithm 2 of the paper: one proximal gradient step in each round.

Node i has d neighbours j, and the exchange hands it Z = c·Σⱼ(yᵢ + yⱼ) − pᵢ. C-ADMM's f is
replaced by its tangent at the last y and a term ½β·‖y − last y‖², which leaves a closed form:

    γ = β + 2c·d
    y ← prox of g/γ at (β·y − Aᵀ∇f(Ay) + Z)/γ                                  (22)

The paper's (23) says how large a β is enough. Unless β is given, it starts at the local curvature
and doubles whenever a step shows more.
"""

from agentd.arrays import Array
from agentd.optim.admm.exchange import LocalStep, Metric
from agentd.optim.admm.fista import MAX_BACKTRACKS, Prox, is_too_long
from agentd.optim.objectives.cost import Smooth


class InexactStep(LocalStep):
    _y: Array
    _gradient: Array  # Aᵀ∇f(Ay)
    _beta: float
    _step: float  # 1/γ

    def __init__(self, cost: Smooth, prox: Prox, start: Array, beta: float | None) -> None:
        self._cost, self._prox, self._y = cost, prox, start
        self._gradient = cost.gradient(start)
        self._given_beta = beta

    def prepare(self, metric: Metric, degree: int) -> None:
        self._two_cd = float(metric.weights) * degree
        given = self._given_beta
        self._set_beta(self._cost.curvature_near(self._y) if given is None else given)

    def _set_beta(self, beta: float) -> None:
        self._beta, self._step = beta, 1 / (beta + self._two_cd)

    def __call__(self, z: Array) -> Array:
        for _ in range(MAX_BACKTRACKS):
            v = self._y * self._beta
            v += z
            v -= self._gradient
            v *= self._step
            y = self._prox(v, self._step)  # (22)
            gradient = self._cost.gradient(y)
            if self._given_beta is not None or not is_too_long(
                y - self._y, gradient - self._gradient, self._beta, y
            ):
                break
            self._set_beta(max(2 * self._beta, 1e-6 * self._two_cd))
        self._y, self._gradient = y, gradient
        return y
