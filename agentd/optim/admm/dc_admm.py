"""DC-ADMM, Algorithm 3 of the paper: an exact local solve in each round."""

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
    """DC-ADMM: x ← argmin f(x) + g(x) + h(Ex + Z), by FISTA."""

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

    def __call__(self, pull: Array) -> Array:
        design, envelope = self._design, self._envelope

        def gradient(x: Array) -> Array:
            slope = design.transposed_dot(envelope.derivative(design.dot(x), pull))
            return slope + self._cost.gradient(x) if self._cost else slope

        self.x = self.fista.solve(gradient, self.x, self._tolerance, self._reduction)
        return envelope.derivative(design.dot(self.x), pull)
