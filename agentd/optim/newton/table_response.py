"""How a table's variables answer to prices: each on its own, in closed form."""

import numpy as np

from agentd.arrays import Array
from agentd.config.topology import Solver
from agentd.optim.admm.dual import DualStep
from agentd.optim.admm.dual_step import Separable, dual_step
from agentd.optim.admm.envelopes import Interval
from agentd.optim.linalg.design import Dense
from agentd.optim.newton.response import Responder


class TableResponder(Responder):
    def _local_step(self, solver: Solver, share: Interval, start: Array, units: Array) -> DualStep:
        cost = Separable(self._penalty, self._linear).in_units(units)
        return dual_step(solver, Dense(self._coupling * units), share, start, cost)

    def _minimise(self, spring: float, pull: Array) -> Array:
        return self._tied(spring).maximiser(pull)

    def _hessian(self, spring: float) -> Array:
        tied = self._tied(spring)
        free = tied.is_smooth_at(self.x)
        coupling = self._coupling[:, free]
        hessian: Array = (coupling / (2 * tied.l2[free])) @ coupling.T
        return hessian

    def _rises(self, spring: float, pull: Array, along: Array, offsets: Array) -> Array:
        tied = self._tied(spring)
        return np.array([along @ tied.maximiser(pull - offset * along) for offset in offsets])

    def _residual(self, wanted: Array, terms: Array) -> float:
        return self._residual_in_bounds(wanted, terms)

    def _least_along(self, along: Array, terms: Array) -> float:
        return self._least_in_bounds(along, terms)

    def _ray(self, move: Array) -> Array:
        penalty = self._penalty
        endless = np.isinf(np.where(move > 0, penalty.high, penalty.low)) & (penalty.l2 == 0)
        ray: Array = move * endless
        return ray
