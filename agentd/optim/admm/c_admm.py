"""C-ADMM, Algorithm 1 of the paper: an exact local solve in each round.

Node i has d neighbours j, and the exchange hands it Z = c·Σⱼ(yᵢ + yⱼ) − pᵢ. With its squares
multiplied out, the update is

    y ← argmin f(Ay) + g(y) − Z·y + c·d·‖y‖²                                   (15)

FISTA, the paper's (49), solves it from the last y.
"""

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
        self._two_cd = float(metric.weights) * degree
        curvature = self._lipschitz or self._cost.curvature_near(self._y)
        self.fista.lipschitz = curvature + self._two_cd

    def __call__(self, z: Array) -> Array:
        def gradient(y: Array) -> Array:
            return self._cost.gradient(y) + self._two_cd * y - z  # of (15), without g

        self._y = self.fista.solve(gradient, self._y, self._tolerance, self._reduction)
        return self._y
