"""IDC-ADMM, Algorithm 4 of the paper: one proximal gradient step in each round.

Node i has d neighbours j, and the exchange hands it Z = c·Σⱼ(νᵢ + νⱼ) − pᵢ. With
ν(x) = (Ex − q/N + Z)/(2c·d), which is the envelope's derivative:

    x ← prox of g/β at x − (Aᵀ∇f(Ax) + Eᵀν(x))/β                               (45)
    ν ← ν(x)                                                                   (46)

The paper's (47) says how large a β is enough. Unless β is given, it is λmax(EᵀE)/(2c·d) plus the
curvature of f, and that part doubles whenever a step shows more.
"""

from agentd.arrays import Array
from agentd.optim.admm.dual import DualStep
from agentd.optim.admm.envelopes import Envelope
from agentd.optim.admm.exchange import Metric
from agentd.optim.admm.fista import MAX_BACKTRACKS, Prox, is_too_long
from agentd.optim.linalg.design import Design
from agentd.optim.objectives.cost import Smooth

# The steps of IDC-ADMM must stay just short of the bound, which Lanczos nears from below.
SAFETY = 1.02


class InexactDualStep(DualStep):
    _total: Array  # Ex
    _own: float  # f's part of β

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

    def __call__(self, z: Array) -> Array:
        nu = self._envelope.derivative(self._total, z)
        slope = self._design.transposed_dot(nu)
        if self._cost:
            own_slope = self._cost.gradient(self.x)
            slope = slope + own_slope
        for _ in range(MAX_BACKTRACKS):
            beta = self._given_beta or self._own + self._coupling or 1.0
            x = self._prox(self.x - slope / beta, 1 / beta)  # (45)
            if not (self._cost and self._backtracks) or not is_too_long(
                x - self.x, self._cost.gradient(x) - own_slope, self._own, x
            ):
                break
            self._own = max(2 * self._own, 1e-6 * beta)
        self._envelope.advance(nu, beta)
        self.x, self._total = x, self._design.dot(x)
        return self._envelope.derivative(self._total, z)  # (46)
