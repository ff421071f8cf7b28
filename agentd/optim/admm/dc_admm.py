"""DC-ADMM, Algorithm 3 of the paper: an exact local solve in each round.

Node i has d neighbours j, and the exchange hands it Z = c·Σⱼ(νᵢ + νⱼ) − pᵢ. With
ν(x) = (Ex − q/N + Z)/(2c·d), which is the envelope's derivative:

    x ← argmin f(Ax) + g(x) + c·d·‖ν(x)‖²                                      (35)
    ν ← ν(x)                                                                   (36)
"""

from agentd.arrays import Array
from agentd.optim.admm.dual import DualStep
from agentd.optim.admm.envelopes import Envelope
from agentd.optim.admm.exchange import (
    EXACT_STEPS_ALONE,
    OVER_RELAXATION,
    PAPER_RELAXATION,
    Metric,
)
from agentd.optim.admm.fista import INNER_REDUCTION, Fista, Prox
from agentd.optim.linalg.design import Design
from agentd.optim.objectives.cost import Smooth

# With linear costs a local problem may have no minimum, or a far one. The next solve carries on.
MAX_DERIVED_STEPS = 500


class ExactDualStep(DualStep):
    steps_alone = EXACT_STEPS_ALONE

    def __init__(
        self,
        design: Design,
        envelope: Envelope,
        start: Array,
        cost: Smooth | None,
        prox: Prox,
        tolerance: float,
        *,
        over_relax: bool,
    ) -> None:
        super().__init__(design, envelope, start)
        self.relaxation = OVER_RELAXATION if over_relax else PAPER_RELAXATION
        self._cost, self._tolerance = cost, tolerance
        self._reduction = INNER_REDUCTION if over_relax else 1.0
        self.fista = Fista(prox, 1.0, backtrack=bool(cost and cost.lipschitz() is None))
        if over_relax:
            self.fista.max_steps = MAX_DERIVED_STEPS

    def prepare(self, metric: Metric, degree: int) -> None:
        super().prepare(metric, degree)
        own = (self._cost.lipschitz() or self._cost.curvature_near(self.x)) if self._cost else 0
        self.fista.lipschitz = own + self._design.gram_norm(self._envelope.weights) or 1.0

    def __call__(self, z: Array) -> Array:
        def nu(x: Array) -> Array:
            return self._envelope.derivative(self._design.dot(x), z)

        def gradient(x: Array) -> Array:
            slope = self._design.transposed_dot(nu(x))
            return slope + self._cost.gradient(x) if self._cost else slope

        self.x = self.fista.solve(gradient, self.x, self._tolerance, self._reduction)  # (35)
        return nu(self.x)  # (36)
