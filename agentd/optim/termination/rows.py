"""The root's side of the termination check for `kind: rows`."""

import math
from dataclasses import replace as replace_fields

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from agentd.arrays import Array
from agentd.config.topology import Solver
from agentd.errors import InputError
from agentd.optim.admm.methods import Method, Network
from agentd.optim.assessment.evidence import Assessment
from agentd.optim.linalg.coordinates import Coordinates
from agentd.optim.linalg.rounding import PER_TERM
from agentd.optim.newton.rows import LEAST_CAUTION, Candidate, DampedNewton
from agentd.optim.objectives.losses import Loss
from agentd.optim.resumable import Resumable
from agentd.optim.termination.gap import (
    BLOW_UP,
    NEARLY_DEPENDENT,
    RESTING_SHARE,
    SEPARABLE,
    CheckResult,
    Ending,
    Patience,
    divergence_advice,
    is_within,
    may_begin_with_newton,
)
from agentd.optim.termination.row_gaps import Gaps
from agentd.optim.termination.row_sums import DualSums, Evaluation, PartialSums, Point, Probe
from agentd.optim.termination.schedule import NewtonDelay, Tuner

# From an earlier model, this many Newton steps are tried before ADMM is started at all.
WARM_NEWTON_STEPS = 5
# Newton steps that were delayed begin near the optimum, where they need little damping.
DELAYED_CAUTION = 1e-3
TUNING_CAUTION = 0.1


class RootDecision(Struct, frozen=True, array_like=True):
    check: CheckResult
    probe: Probe | None = None  # the next question, if the run goes on
    model: Array | None = None
    scores: Array | None = None  # of the model, on the rows held out
    assessment: Assessment | None = None

    def fits(self, size: int) -> bool:
        is_whole = self.probe.fits(size) if self.probe else self.check.ending is not None
        is_whole = is_whole and (self.assessment is None or self.assessment.fits(size))
        return is_whole and (self.model is None or len(self.model) == size)


class TerminationCheck(Resumable):
    accepted: Evaluation | None  # the sums at the model, once the run has ended
    _method: Method
    _newton: DampedNewton
    _patience: Patience
    _gaps: Gaps
    _tuner: Tuner
    _delay: NewtonDelay
    _is_stepping: bool  # False while the Newton steps are delayed
    _expects_one_step: bool  # so that its landing needs no Hessian
    _start: Candidate
    _cold_objective: float
    _warm: bool
    _at_rest: Candidate | None
    _asks_mean: bool
    _is_last: bool

    def __init__(
        self,
        solver: Solver,
        method: Method,
        network: Network,
        coordinates: Coordinates,
        loss: Loss,
        floor: float,
        separating_loss: float,
    ) -> None:
        self._solver, self._method, self._network = solver, method, network
        self._loss, self._floor, self._separating_loss = loss, floor, separating_loss
        self._penalty = coordinates.penalty()
        self._rounding = coordinates.rounding_error()
        self._newton = DampedNewton(self._penalty, self._rounding)
        self._patience = Patience(solver, NEARLY_DEPENDENT)
        self._tuner = Tuner(solver)
        self._delay = NewtonDelay(solver.tolerance, self._newton.most_columns)
        self._warm = self._is_stepping = self._expects_one_step = False
        self._gaps = Gaps(coordinates, loss, self._newton, solver.tolerance, floor)
        self._at_rest: Candidate | None = None  # a Newton point that needs no further step
        self._asks_mean = self._is_last = False
        self._spread, self.accepted = 0.0, None

    def open(self, cold: Array, warm: Array | None) -> RootDecision:
        """Ask which start is the better."""
        starts = [cold] if warm is None else [cold, warm]
        points = [self._newton.point(self._penalty.project(w)) for w in starts]
        if warm is None and not (self._method.adopts_newton or self._delay.is_over):
            points = [Point(points[0].w, [], is_trial=True)]
        return RootDecision(CheckResult(), Probe(points))

    def open_at(self, w: Array) -> RootDecision:
        """Ask about a point that an exchange has settled on.

        So near the optimum a step needs no damping, which would only spoil its dual point.
        """
        self._newton.caution = LEAST_CAUTION
        return RootDecision(CheckResult(), Probe([self._newton.point(w)]))

    @property
    def start(self) -> tuple[Array, bool]:
        """Where an exchange begins, and whether earlier iterates are better than none."""
        assert self._newton.anchor
        return self._newton.anchor.point.w, self._warm

    def rule(
        self, probe: Probe, sums: PartialSums, iterations: int
    ) -> tuple[RootDecision, Array | None]:
        """The decision, and a new penalty if one is due."""
        decision = self._decide(probe, sums, iterations)
        return decision, None if decision.check.ending else self._tuning(probe, iterations)

    def _decide(self, probe: Probe, sums: PartialSums, iterations: int) -> RootDecision:
        found = self._gaps.candidates(probe, sums)
        self._spread = float(sums.iterates.variance.sum())
        if self._newton.anchor is None:
            best = self._open(found, iterations)
            if self._method.exchanges_first and self._loss.is_quadratic:
                best = self._bounded_by_step(best)
                if is_within(best.gap, self._solver.tolerance):
                    return self._end("converged", best)
            return self._go_on(best, sums, iterations)
        mean = found.pop() if self._asks_mean else None
        newton = self._at_rest or min(filter(None, found), key=_objective_of, default=None)
        if self._asks_mean and (sums.diverged or self._has_blown_up(mean)):
            return RootDecision(
                CheckResult(ending="diverged", message=divergence_advice(self._solver))
            )
        if decision := self._conclude(newton, mean, probe):
            return decision
        if mean:
            self._method.observe(mean, self._penalty)
        self._review(newton, mean, sums.dual, iterations)
        if newton and is_within(newton.gap, RESTING_SHARE * self._solver.tolerance):
            self._at_rest = newton
        shown = self._leader(newton, mean)
        self._patience.observe(iterations, shown.objective, shown.gap)
        is_alone = self._method.exchanges_first
        if is_alone and iterations >= self._solver.max_iterations:
            return self._end("max_iterations", shown, self._patience.at_limit())
        # With no exchange beside them, steps that have stopped gaining will not start again.
        waited = math.inf if is_alone else iterations
        if reason := self._patience.stalled(waited, monotone=self._method.adopts_newton):
            return self._end("max_iterations", shown, reason)
        return self._go_on(shown, sums, iterations)

    def _open(self, starts: list[Candidate | None], iterations: int) -> Candidate:
        cold = starts[0]
        if cold is None:
            raise InputError("the loss overflows on this data; rescale the columns or the target")
        best = min(filter(None, reversed(starts)), key=_objective_of)
        self._cold_objective = abs(cold.objective) + self._floor
        self._start, self._warm = best, best is not cold
        if (
            self._warm
            and may_begin_with_newton(self._solver, iterations)
            and self._newton.can_step_from(best.point.w)
        ):
            self._tuner.holds = WARM_NEWTON_STEPS
        self._newton.anchor = best
        if self._method.adopts_newton or self._tuner.holds or self._delay.is_over:
            self._is_stepping = True
            self._newton.start_from(best)
        return best

    def _review(
        self,
        newton: Candidate | None,
        mean: Candidate | None,
        dual: DualSums | None,
        iterations: int,
    ) -> None:
        """Choose where the next Newton step starts, if there is to be one."""
        if not self._is_stepping:
            self._follow(mean, iterations)
        elif self._expects_one_step:
            self._is_stepping = self._expects_one_step = False
        elif not self._at_rest:
            self._newton.review(newton, mean if mean and mean.point.columns else None, dual)
            self._newton.widen(iterations)

    def _follow(self, mean: Candidate | None, iterations: int) -> None:
        """While the Newton steps are delayed, the anchor serves only to tune the penalty."""
        if mean is None or self._at_rest:
            return
        if mean.point.columns:
            self._is_stepping = True
            self._newton.start_from(mean)
            return
        if not mean.point.loss_only:
            self._newton.anchor = mean
        self._delay.observe(iterations, mean.objective)
        if self._delay.is_over:
            self._newton.caution, self._expects_one_step = DELAYED_CAUTION, True

    def _bounded_by_step(self, anchor: Candidate) -> Candidate:
        """For a quadratic loss the sums at a step's dual point follow from those at its origin."""
        found, move = anchor.evaluation, self._newton.move
        hessian = found.hessian()
        lost = PER_TERM * np.abs(hessian) @ np.abs(move)
        if (lost > self._rounding.of_slopes(found.squared_norm)).any():
            return anchor
        dual = DualSums(found.gradient + hessian @ move, found.squared_norm, np.zeros(0))
        found = replace(found, residual=float(move @ hessian @ move) / 2)
        return self._gaps.candidate(
            anchor.point, found, self._gaps.excess(anchor.point.w, found, dual)
        )

    def _conclude(
        self, newton: Candidate | None, mean: Candidate | None, probe: Probe
    ) -> RootDecision | None:
        tolerance = self._solver.tolerance
        if not self._is_last and any(map(self._separates, filter(None, (newton, mean)))):
            return RootDecision(CheckResult(ending="diverged", message=SEPARABLE))
        newton_passed = newton is not None and is_within(newton.gap, tolerance)
        if mean and is_within(mean.gap, tolerance):
            return self._end("converged", newton if newton and newton_passed else mean)
        if self._is_last and mean:
            best = self._leader(newton, mean)
            return self._end("max_iterations", best, self._patience.at_limit())
        if self._is_last:
            check = CheckResult(ending="max_iterations", message=self._patience.at_limit())
            return RootDecision(check, model=probe.points[-1].w)
        if newton and newton_passed and self._tuner.adopts_newton:
            return self._end("converged", newton)
        if newton and not newton_passed and newton.resolution.is_reached(newton.excess):
            return self._end("max_iterations", newton, newton.resolution.advice(tolerance))
        return None

    def _end(self, ending: Ending, model: Candidate, message: str = "") -> RootDecision:
        check = CheckResult(
            model.objective, model.gap, self._spread, ending=ending, message=message
        )
        self.accepted = model.evaluation
        return RootDecision(check, model=model.point.w, scores=model.evaluation.scores)

    def _go_on(self, shown: Candidate, sums: PartialSums, iterations: int) -> RootDecision:
        points: list[Point] = []
        step = None
        if self._is_stepping and not self._at_rest:
            points, step = self._newton.proposal(may_stretch=not self._loss.is_quadratic)
        if self._expects_one_step:
            points = [replace(point, columns=[]) for point in points[:1]]
        self._asks_mean = sums.iterates.count > 0 and not self._method.exchanges_first
        if self._asks_mean:
            self._is_last = iterations >= self._solver.max_iterations
            points.append(self._question(self._mean(sums), shown, iterations))
        advice = self._patience.crawling(iterations)
        check = CheckResult(shown.objective, shown.gap, self._spread, message=advice)
        return RootDecision(check, Probe(points, step))

    def _question(self, mean: Array, shown: Candidate, iterations: int) -> Point:
        """What to ask about the iterates' mean: no more than will be used."""
        if self._at_rest or (self._is_stepping and self._expects_one_step):
            return Point(mean, [], is_trial=True)
        if self._is_stepping:
            is_cheap = self._method.adopts_newton and not self._newton.is_costly
            is_rival = is_cheap or self._newton.is_rivalled_by(shown.objective)
            return self._newton.point(mean) if is_rival else Point(mean, [])
        if self._delay.is_over:
            return self._newton.point(mean)
        will_tune = shown.point.loss_only and self._tuner.is_due(iterations)
        return Point(
            mean, [], TUNING_CAUTION, is_trial=True, loss_only=not (will_tune or self._is_last)
        )

    def _tuning(self, probe: Probe, iterations: int) -> Array | None:
        anchor, method = self._newton.anchor, self._method
        assert anchor
        if method.exchanges_first or all(point.loss_only for point in probe.points):
            return None
        if self._newton.failures:
            self._tuner.holds = 0
        return self._tuner.tuning(
            iterations, lambda: method.tuning(anchor, self._penalty, self._network)
        )

    def _mean(self, sums: PartialSums) -> Array:
        mean = self._penalty.project(sums.iterates.mean)
        if self._is_last:
            return mean
        # At the optimum a removed column is exactly 0 on some node, and only nears it on others.
        return np.where((sums.zeros > 0) & (self._penalty.l1 > 0), 0, mean)

    def _leader(self, newton: Candidate | None, mean: Candidate | None) -> Candidate:
        """The candidate whose figures stand for the run."""
        anchor = self._newton.anchor
        assert anchor
        if not self._method.adopts_newton:
            start = self._start
            return mean or replace_fields(
                start, gap=self._gaps.candidate(start.point, start.evaluation, np.inf).gap
            )
        return min(filter(None, (newton, mean, anchor)), key=_objective_of)

    def _has_blown_up(self, mean: Candidate | None) -> bool:
        """Only given penalties can diverge; under others a wild early mean is soon mended."""
        if self._solver.beta is None and self._solver.step is None:
            return False
        return mean is None or mean.objective > BLOW_UP * self._cold_objective

    def _separates(self, candidate: Candidate) -> bool:
        is_right = 0 <= candidate.evaluation.loss < self._separating_loss
        return is_right and self._penalty.is_flat_along(candidate.point.w)


def _objective_of(candidate: Candidate) -> float:
    return candidate.objective
