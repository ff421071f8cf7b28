"""C-ADMM, Algorithm 1 of the paper: an exact local solve in each round."""

from agentd.arrays import Array
from agentd.optim.admm.exchange import (
    EXACT_STEPS_ALONE,
    OVER_RELAXATION,
    PAPER_RELAXATION,
    LocalStep,
    Metric,
)
from agentd.optim.admm.fista import INNER_REDUCTION, Fista, Prox
from agentd.optim.objectives.cost import Smooth


class ExactStep(LocalStep):
    """C-ADMM: y ← argmin f(y) + g(y) − Z·y + c·d·‖y‖², by FISTA."""

    steps_alone = EXACT_STEPS_ALONE
    _y: Array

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
