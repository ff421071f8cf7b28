"""`auto`'s local step for `columns` and `coupled`, and the choice among the dual methods."""

from dataclasses import dataclass

import numpy as np

from agentd.arrays import Array
from agentd.config.topology import Solver
from agentd.optim.admm.dc_admm import ExactDualStep
from agentd.optim.admm.dual import DualStep
from agentd.optim.admm.envelopes import Envelope
from agentd.optim.admm.exchange import EXACT_STEPS_ALONE, OVER_RELAXATION, Metric, is_literal
from agentd.optim.admm.idc_admm import InexactDualStep
from agentd.optim.admm.newton_step import MAX_FULL_COLUMNS, NewtonStep
from agentd.optim.linalg.design import Design
from agentd.optim.objectives.cost import ShardCost
from agentd.optim.objectives.penalty import Penalty

# `auto` ties x to its last value by this share of the coupling's curvature, so that a step is
# well posed even with more variables than constraints.
PROXIMITY = 1e-3


@dataclass(frozen=True)
class Separable:
    """A cost linear·x + g(x). The paper's methods count g's quadratic part as smooth."""

    penalty: Penalty
    linear: Array

    def value(self, x: Array) -> float:
        return self.penalty.value(x) + float(self.linear @ x)

    def in_units(self, units: Array) -> "Separable":
        """The same cost, of x / units."""
        g = self.penalty
        penalty = Penalty(g.l1 * units, g.l2 * units**2, g.low / units, g.high / units)
        return Separable(penalty, self.linear * units)

    def gradient(self, y: Array) -> Array:
        return 2 * self.penalty.l2 * y + self.linear

    def curvature_near(self, y: Array) -> float:
        return self.lipschitz()

    def lipschitz(self) -> float:
        return 2 * float(self.penalty.l2.max(initial=0))


class NewtonDualStep(DualStep):
    """`auto`: one proximal Newton step, which is exact where h is quadratic."""

    relaxation, steps_alone = OVER_RELAXATION, EXACT_STEPS_ALONE

    _newton: NewtonStep

    def __init__(self, design: Design, envelope: Envelope, start: Array, cost: Separable) -> None:
        super().__init__(design, envelope, start)
        self._linear = cost.linear
        self._pull = np.zeros(design.rows)
        self._newton = NewtonStep(ShardCost(design, self._pull, envelope), cost.penalty, start)

    def prepare(self, metric: Metric, degree: int) -> None:
        super().prepare(metric, degree)
        design = self._design
        curvature = design.gram_diagonal(self._envelope.weights * np.ones(design.rows))
        self._spring = PROXIMITY * np.where(curvature > 0, curvature, curvature.max(initial=0) or 1)
        is_narrow = design.size <= min(MAX_FULL_COLUMNS, 2 * design.rows + 20)
        self._newton.prepare(Metric(np.diag(self._spring) if is_narrow else self._spring), 1)

    def __call__(self, pull: Array) -> Array:
        self._pull[:] = pull
        if len(self.x):
            self.x = self._newton(self._spring * self.x - self._linear)
        return self._envelope.derivative(self._design.dot(self.x), pull)


def dual_step(
    solver: Solver, design: Design, envelope: Envelope, start: Array, cost: Separable
) -> DualStep:
    if solver.method == "auto":
        return NewtonDualStep(design, envelope, start, cost)
    penalty, smooth = cost.penalty, None
    if is_literal(solver) and (cost.linear.any() or penalty.l2.any()):
        penalty, smooth = Penalty(penalty.l1, 0 * penalty.l2, penalty.low, penalty.high), cost

    def shifted_prox(v: Array, step: float) -> Array:
        return penalty.prox(v - step * cost.linear, step)

    # Left to us, the whole cost goes into the prox, where it does not shorten the step.
    prox = shifted_prox if smooth is None and cost.linear.any() else penalty.prox
    if solver.method == "idc-admm":
        return InexactDualStep(design, envelope, start, smooth, prox, solver.beta)
    tolerance, derived = solver.inner_tolerance, not is_literal(solver)
    return ExactDualStep(design, envelope, start, smooth, prox, tolerance, over_relax=derived)
