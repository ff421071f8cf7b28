"""IDC-ADMM, Algorithm 4 of the paper: one proximal gradient step in each round."""

from agentd.arrays import Array
from agentd.optim.admm.dual import DualStep
from agentd.optim.admm.envelopes import Envelope
from agentd.optim.admm.exchange import (
    Metric,
)
from agentd.optim.admm.fista import MAX_BACKTRACKS, Prox, is_too_long
from agentd.optim.linalg.design import Design
from agentd.optim.objectives.cost import Smooth

# The steps of IDC-ADMM must stay just short of the bound, which Lanczos nears from below.
SAFETY = 1.02


class InexactDualStep(DualStep):
    """IDC-ADMM: x ← prox of g/β at x − (∇f(x) + Eᵀh′(Ex + Z))/β.

    Without a given β it is f's curvature plus λmax(EᵀWE), and doubles if f shows more.
    """

    _total: Array
    _own: float

    def __init__(
        self,
        design: Design,
        envelope: Envelope,
        start: Array,
        cost: Smooth | None,
        prox: Prox,
        beta: float | None,
    ) -> None:
        super().__init__(design, envelope, start)
        self._cost, self._prox, self._given_beta = cost, prox, beta
        self._total = design.dot(start)
        self._backtracks = bool(cost and beta is None and cost.lipschitz() is None)
        self._own = (cost.lipschitz() or cost.curvature_near(start)) if cost else 0.0

    def prepare(self, metric: Metric, degree: int) -> None:
        super().prepare(metric, degree)
        self._coupling = SAFETY * self._design.gram_norm(self._envelope.weights)

    def __call__(self, pull: Array) -> Array:
        multiplier = self._envelope.derivative(self._total, pull)
        slope = self._design.transposed_dot(multiplier)
        if self._cost:
            own_slope = self._cost.gradient(self.x)
            slope = slope + own_slope
        for _ in range(MAX_BACKTRACKS):
            beta = self._given_beta or self._own + self._coupling or 1.0
            x = self._prox(self.x - slope / beta, 1 / beta)
            if not (self._cost and self._backtracks) or not is_too_long(
                x - self.x, self._cost.gradient(x) - own_slope, self._own, x
            ):
                break
            self._own = max(2 * self._own, 1e-6 * beta)
        self._envelope.advance(multiplier, beta)
        self.x, self._total = x, self._design.dot(x)
        return self._envelope.derivative(self._total, pull)
