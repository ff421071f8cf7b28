"""C-ADMM's local step made slow on purpose, to show what a warm start and a long step are worth."""

import numpy as np

from agentd.arrays import Array
from agentd.optim.admm.exchange import LocalStep, Metric
from agentd.optim.admm.fista import Fista, Prox
from agentd.optim.objectives.cost import Smooth


class ColdStep(LocalStep):
    """FISTA starts at zero in every iteration, and takes steps of a given length."""

    def __init__(self, cost: Smooth, prox: Prox, tolerance: float, length: float) -> None:
        self._cost, self._tolerance = cost, tolerance
        self._fista = Fista(prox, 1 / length, backtrack=False)

    def prepare(self, metric: Metric, degree: int) -> None:
        self._stiffness = float(metric.weights) * degree

    def __call__(self, pull: Array) -> Array:
        def gradient(y: Array) -> Array:
            return self._cost.gradient(y) + self._stiffness * y - pull

        return self._fista.solve(gradient, np.zeros(len(pull)), self._tolerance)
