"""The local steps of DC-ADMM, IDC-ADMM and `auto`. Each lowers f(x) + g(x) + h(Ex + Z) in x."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from agentd.arrays import Array
from agentd.config.topology import Solver
from agentd.optim.admm.envelopes import Envelope
from agentd.optim.admm.exchange import OVER_RELAXATION, PAPER_RELAXATION, Metric, is_literal
from agentd.optim.admm.fista import INNER_REDUCTION, MAX_BACKTRACKS, Fista, Prox, is_too_long
from agentd.optim.admm.newton_step import MAX_FULL_COLUMNS, NewtonStep
from agentd.optim.linalg.design import Design
from agentd.optim.objectives.cost import ShardCost, Smooth
from agentd.optim.objectives.penalty import Penalty

# `auto` ties x to its last value by this share of the coupling's curvature, so that a step is
# well posed even with more variables than constraints.
PROXIMITY = 1e-3
# The steps of IDC-ADMM must stay just short of the bound, which Lanczos nears from below.
SAFETY = 1.02
# With linear costs a local problem may have no minimum, or a far one. The next solve carries on.
MAX_DERIVED_STEPS = 500


class DualStep(ABC):
    relaxation = PAPER_RELAXATION

    def __init__(self, design: Design, envelope: Envelope, start: Array) -> None:
        self.x = start
        self._design, self._envelope = design, envelope

    def prepare(self, metric: Metric, degree: int) -> None:
        self._envelope.weights = 1 / (metric.weights * degree)

    @abstractmethod
    def __call__(self, pull: Array) -> Array: ...


class InexactDualStep(DualStep):
    """IDC-ADMM: x ← prox of g/β at x − (∇f(x) + Eᵀh′(Ex + Z))/β.

    Without a given β it is f's curvature plus λmax(EᵀWE), and doubles if f shows more.
    """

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


class ExactDualStep(DualStep):
    """DC-ADMM: x ← argmin f(x) + g(x) + h(Ex + Z), by FISTA."""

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

    relaxation = OVER_RELAXATION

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
