"""The root's side of the termination check for `kind: columns`. The root has the target."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from agentd.arrays import Array
from agentd.config.topology import Solver
from agentd.errors import InputError
from agentd.optim.linalg.coordinates import Moments
from agentd.optim.newton.descent import DirectionSums, Position, StepRequest
from agentd.optim.newton.subspace import Subspace
from agentd.optim.objectives.losses import Loss
from agentd.optim.objectives.weighted import separating_loss
from agentd.optim.resumable import Resumable
from agentd.optim.termination.decision import RootDecision
from agentd.optim.termination.gap import (
    BLOW_UP,
    NEARLY_DEPENDENT,
    RESTING_SHARE,
    SEPARABLE,
    CheckResult,
    LowerBound,
    Patience,
    divergence_advice,
    is_within,
    may_begin_with_newton,
    model_excess,
)
from agentd.optim.termination.resolution import Resolution, negligible_loss
from agentd.optim.termination.schedule import Tuner
from agentd.optim.termination.sums import Sum

WARM_NEWTON_STEPS = 20
# A descent gains most in its last passes, so it gets a fair time before it must start again
# from an iterate that has overtaken it.
FEWEST_PASSES = 8
RESTART_GROWTH = 1.5
# Rows flatter than this share of the mean curvature are treated as this flat.
FLATTEST = 0.1
STIFFNESS = 4.0


class PartialSums(Sum, frozen=True):
    """A part that overflowed on any node is None. So are `findings` when no order was given."""

    iterate: Position | None
    findings: DirectionSums | None
    multipliers: Moments


@dataclass(frozen=True)
class _NewtonPoint:
    objective: float = math.inf
    gap: float | None = None
    advice: str = ""  # if floating point allows no smaller gap


class TerminationCheck(Resumable):
    _subspace: Subspace
    _tuner: Tuner
    _patience: Patience
    _lower_bound: LowerBound
    _newton_point: _NewtonPoint
    _first_objective: float
    _order: StepRequest | None
    _passes: int
    _restart_at: float
    _weights: Array

    def __init__(
        self,
        solver: Solver,
        loss: Loss,
        target: Array,
        nodes: int,
        balance: Callable[[], float],
        *,
        intercept: bool,
        is_warm: bool,
    ) -> None:
        self._solver, self._loss, self._target = solver, loss, target
        self._nodes, self._balance = nodes, balance
        self._is_auto = solver.method == "auto"
        self._floor = negligible_loss(loss, target)
        self._separating_loss = separating_loss(loss, target)
        self._subspace = Subspace(loss, target, intercept=intercept)
        self._tuner = Tuner(solver)
        self._is_warm = is_warm
        self._patience = Patience(solver, NEARLY_DEPENDENT)
        self._newton_point = _NewtonPoint()
        self._lower_bound = LowerBound(loss)
        self._first_objective = math.nan
        self._order: StepRequest | None = None
        self._passes, self._restart_at = 0, 0.0
        self._weights = np.ones(len(target))

    def rule(
        self, sums: PartialSums, slack: Array | None, iterations: int
    ) -> RootDecision[StepRequest]:
        """`slack` is the root's own z, which the iterate's predictions should equal."""
        iterate, findings = sums.iterate, sums.findings
        objective = self._objective(iterate) if iterate else math.inf
        if math.isnan(self._first_objective):
            if not math.isfinite(objective):
                raise InputError(
                    "the loss overflows on this data; rescale the columns or the target"
                )
            self._first_objective = abs(objective) + self._floor
            if self._is_warm and may_begin_with_newton(self._solver, iterations):
                self._tuner.holds = WARM_NEWTON_STEPS
        blown_up = self._solver.beta is not None and not objective < BLOW_UP * self._first_objective
        if iterate is None or blown_up:
            return RootDecision(
                CheckResult(ending="diverged", message=divergence_advice(self._solver))
            )
        before = self._newton_point.objective
        if findings and self._order:
            self._weigh(findings, self._order)
        own = CheckResult(
            objective if math.isfinite(objective) else None,
            self._gap(objective, self._lower_bound.excess_of(objective), self._resolution(iterate)),
            float(sums.multipliers.variance.sum()),
            None if slack is None else _relative_distance(iterate.predictions, slack),
        )
        if decision := self._conclude(own, findings, iterations):
            return decision
        last, self._order = self._order, self._next_order(iterate, objective, findings, before)
        if self._order:  # a move may leave the face, so its weights count only once it has not
            self._weights = (last if last and self._order.keep != "none" else self._order).weights
        shown = replace(self._leader(own), message=self._patience.crawling(iterations))
        return RootDecision(shown, self._order, self._tuner.tuning(iterations, self._tuning))

    def _weigh(self, findings: DirectionSums, order: StepRequest) -> None:
        objective, u = self._objective(findings.position), findings.position.predictions
        residual = (
            findings.residual + self._loss.duality_residual(u, order.theta, self._target).sum()
        )
        excess = model_excess(objective, float(residual), findings.overshoot, self._loss)
        slope = self._loss.derivative(u, self._target)
        blur = math.sqrt(findings.position.squared_error * float(slope @ slope))
        self._lower_bound.offer(objective, excess, blur)
        resolution = self._resolution(findings.position)
        advice = resolution.advice(self._solver.tolerance) if resolution.is_reached(excess) else ""
        self._newton_point = _NewtonPoint(
            objective, self._gap(objective, excess, resolution), advice
        )

    def _conclude(
        self, own: CheckResult, findings: DirectionSums | None, iterations: int
    ) -> RootDecision[StepRequest] | None:
        solver, newton = self._solver, self._newton_point
        is_last = iterations >= solver.max_iterations
        if findings and not is_last and self._separates(findings.position):
            return RootDecision(CheckResult(ending="diverged", message=SEPARABLE))
        own_passes = is_within(own.gap, solver.tolerance)
        if is_within(newton.gap, solver.tolerance) and (own_passes or self._tuner.adopts_newton):
            check = CheckResult(newton.objective, newton.gap, own.consensus_error, 0.0, "converged")
            return RootDecision(check, model="newton")
        if own_passes:
            return RootDecision(replace(own, ending="converged"), model="iterate")
        if newton.advice and not is_within(newton.gap, solver.tolerance):
            check = replace(own, objective=newton.objective, gap=newton.gap)
            check = replace(check, ending="max_iterations", message=newton.advice)
            return RootDecision(check, model="newton")
        leader = self._leader(own)
        self._patience.observe(iterations, leader.objective, leader.gap)
        reason = self._patience.at_limit() if is_last else ""
        if reason := reason or self._patience.stalled(iterations, monotone=self._is_auto):
            check = replace(leader, ending="max_iterations", message=reason)
            return RootDecision(check, model="iterate" if leader is own else "newton")
        return None

    def _next_order(
        self, iterate: Position, objective: float, findings: DirectionSums | None, before: float
    ) -> StepRequest | None:
        newton, subspace = self._newton_point, self._subspace
        if is_within(newton.gap, RESTING_SHARE * self._solver.tolerance):
            return None
        self._passes += 1
        overtaken = objective + 1e-12 * abs(objective) < min(newton.objective, before)
        if findings is None or (overtaken and self._passes >= self._restart_at):
            if not math.isfinite(objective):
                return None
            self._restart_at = RESTART_GROWTH * self._passes + FEWEST_PASSES
            return subspace.restart("iterate", iterate.predictions, admit=True)
        if findings.share == 1:
            return subspace.extend(findings)
        if newton.objective < before:
            return subspace.restart("point", findings.position.predictions, admit=False)
        return subspace.retreat(findings.share)

    def _leader(self, own: CheckResult) -> CheckResult:
        """The candidate whose figures stand for the run."""
        newton = self._newton_point
        if self._is_auto and newton.objective < (own.objective or math.inf):
            return replace(own, objective=newton.objective, gap=newton.gap)
        return own

    def _tuning(self) -> Array:
        """P = 4κ·(the dual's curvature 1/ℓ″), shared among the nodes: per row, or one number."""
        if self._solver.c:
            return np.array([2 * self._solver.c])
        weights = self._weights if self._is_auto else np.array([self._weights.mean()])
        curvature = weights + FLATTEST * (weights.mean() or 1)
        tuning: Array = STIFFNESS * self._balance() / (self._nodes * curvature)
        return tuning

    def _objective(self, position: Position) -> float:
        value = self._fit(position) + position.penalty
        return value if math.isfinite(value) else math.inf

    def _fit(self, position: Position) -> float:
        return float(self._loss.value(position.predictions, self._target).sum())

    def _gap(self, objective: float, excess: float, resolution: Resolution) -> float | None:
        return resolution.gap(objective, excess, self._solver.tolerance, self._floor)

    def _resolution(self, position: Position) -> Resolution:
        half_curvature = float(self._loss.curvature(position.predictions, self._target).sum()) / 2
        # The nodes' shares of the intercept are rounded again as they are summed.
        shift = position.intercept_error * math.sqrt(self._nodes)
        return Resolution(half_curvature * position.squared_error, half_curvature * shift * shift)

    def _separates(self, position: Position) -> bool:
        return position.is_flat and 0 <= self._fit(position) < self._separating_loss


def _relative_distance(one: Array, other: Array) -> float | None:
    size = max(float(np.linalg.norm(one)), float(np.linalg.norm(other)), 1e-300)
    distance = float(np.linalg.norm(one - other)) / size
    return distance if math.isfinite(distance) else None
