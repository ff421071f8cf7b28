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
from agentd.optim.newton.rows import Candidate, DampedNewton
from agentd.optim.objectives.losses import Loss
from agentd.optim.resumable import Resumable
from agentd.optim.termination.gap import (
    BLOW_UP,
    NEARLY_DEPENDENT,
    RESTING_SHARE,
    SEPARABLE,
    CheckResult,
    Ending,
    LowerBound,
    Patience,
    divergence_advice,
    is_within,
    may_polish_first,
    model_excess,
)
from agentd.optim.termination.resolution import Resolution
from agentd.optim.termination.row_sums import DualSums, Evaluation, PartialSums, Point, Probe

# From an earlier model, this many polishing steps are tried before ADMM is started at all.
WARM_POLISHES = 5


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
    _lower_bound: LowerBound
    _tuned_at: int | None
    _holds_left: int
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
        self._tuned_at: int | None = None
        self._warm = False
        self._holds_left = 0
        self._lower_bound = LowerBound(loss)
        self._at_rest: Candidate | None = None  # a polished point that needs no more polish
        self._asks_mean = self._is_last = False
        self._spread, self.accepted = 0.0, None

    def open(self, cold: Array, warm: Array | None) -> RootDecision:
        """Ask which start is the better."""
        starts = [cold] if warm is None else [cold, warm]
        points = [self._newton.point(self._penalty.project(w)) for w in starts]
        return RootDecision(CheckResult(), Probe(points))

    def open_at(self, w: Array, caution: float) -> RootDecision:
        """Ask about a point that an exchange has settled on."""
        self._newton.caution = caution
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
        return decision, None if decision.check.ending else self._tuning(iterations)

    def _decide(self, probe: Probe, sums: PartialSums, iterations: int) -> RootDecision:
        found = self._candidates(probe, sums)
        self._spread = float(sums.iterates.variance.sum())
        if self._newton.anchor is None:
            best = self._open(found, iterations)
            if self._method.exchanges_first and self._loss.is_quadratic:
                best = self._bounded_by_step(best)
                if is_within(best.gap, self._solver.tolerance):
                    return self._end("converged", best)
            return self._go_on(best, sums, iterations)
        mean = found.pop() if self._asks_mean else None
        polished = self._at_rest or min(filter(None, found), key=_objective_of, default=None)
        if self._asks_mean and (sums.diverged or self._has_blown_up(mean)):
            return RootDecision(
                CheckResult(ending="diverged", message=divergence_advice(self._solver))
            )
        if decision := self._conclude(polished, mean, probe):
            return decision
        if mean:
            self._method.observe(mean, self._penalty)
        if not self._at_rest:
            self._newton.review(polished, mean, sums.dual)
        if polished and is_within(polished.gap, RESTING_SHARE * self._solver.tolerance):
            self._at_rest = polished
        shown = self._leader(polished, mean)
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
            and may_polish_first(self._solver, iterations)
            and self._newton.can_polish(best.point.w)
        ):
            self._holds_left = WARM_POLISHES
        self._newton.start_from(best)
        return best

    def _bounded_by_step(self, anchor: Candidate) -> Candidate:
        """For a quadratic loss the sums at a step's dual point follow from those at its origin."""
        found, move = anchor.evaluation, self._newton.move
        hessian = found.hessian()
        lost = PER_TERM * np.abs(hessian) @ np.abs(move)
        if (lost > self._rounding.of_slopes(found.squared_norm)).any():
            return anchor
        dual = DualSums(found.gradient + hessian @ move, found.squared_norm, np.zeros(0))
        found = replace(found, residual=float(move @ hessian @ move) / 2)
        return self._candidate(anchor.point, found, self._excess(anchor.point.w, found, dual))

    def _conclude(
        self, polished: Candidate | None, mean: Candidate | None, probe: Probe
    ) -> RootDecision | None:
        tolerance = self._solver.tolerance
        if not self._is_last and any(map(self._separates, filter(None, (polished, mean)))):
            return RootDecision(CheckResult(ending="diverged", message=SEPARABLE))
        polish_passed = polished is not None and is_within(polished.gap, tolerance)
        if mean and is_within(mean.gap, tolerance):
            return self._end("converged", polished if polished and polish_passed else mean)
        if self._is_last and mean:
            best = self._leader(polished, mean)
            return self._end("max_iterations", best, self._patience.at_limit())
        if self._is_last:
            check = CheckResult(ending="max_iterations", message=self._patience.at_limit())
            return RootDecision(check, model=probe.points[-1].w)
        if polished and polish_passed and (self._method.adopts_newton or self._tuned_at is None):
            return self._end("converged", polished)
        if polished and not polish_passed and polished.resolution.is_reached(polished.excess):
            return self._end("max_iterations", polished, polished.resolution.advice(tolerance))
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
        if not self._at_rest:
            points, step = self._newton.proposal(may_stretch=not self._loss.is_quadratic)
        self._asks_mean = sums.iterates.count > 0 and not self._method.exchanges_first
        if self._asks_mean:
            self._is_last = iterations >= self._solver.max_iterations
            mean = self._mean(sums)
            points.append(Point(mean, []) if self._at_rest else self._newton.point(mean))
        advice = self._patience.crawling(iterations)
        check = CheckResult(shown.objective, shown.gap, self._spread, message=advice)
        return RootDecision(check, Probe(points, step))

    def _tuning(self, iterations: int) -> Array | None:
        """The penalty follows the curvature, at doubling intervals so that ADMM still converges."""
        anchor, method = self._newton.anchor, self._method
        assert anchor
        if method.exchanges_first:
            return None
        if self._holds_left and not self._newton.failures:
            self._holds_left -= 1
            if iterations + 1 < self._solver.max_iterations:
                return None
        if self._tuned_at is not None and (not method.retunes or iterations < 2 * self._tuned_at):
            return None
        self._tuned_at, self._holds_left = iterations, 0
        return method.tuning(anchor, self._penalty, self._network)

    def _mean(self, sums: PartialSums) -> Array:
        mean = self._penalty.project(sums.iterates.mean)
        if self._is_last:
            return mean
        # At the optimum a removed column is exactly 0 on some node, and only nears it on others.
        return np.where((sums.zeros > 0) & (self._penalty.l1 > 0), 0, mean)

    def _leader(self, polished: Candidate | None, mean: Candidate | None) -> Candidate:
        """The candidate whose figures stand for the run."""
        anchor = self._newton.anchor
        assert anchor
        if not self._method.adopts_newton:
            start = self._start
            return mean or replace_fields(
                start, gap=self._candidate(start.point, start.evaluation, np.inf).gap
            )
        return min(filter(None, (polished, mean, anchor)), key=_objective_of)

    def _candidates(self, probe: Probe, sums: PartialSums) -> list[Candidate | None]:
        """Each point's bound on F* serves the others too."""
        pairs = list(zip(probe.points, sums.evaluations, strict=True))
        excesses = [self._excess(p.w, found, sums.dual) if found else np.inf for p, found in pairs]
        return [
            self._candidate(point, found, excess) if found else None
            for (point, found), excess in zip(pairs, excesses, strict=True)
        ]

    def _excess(self, w: Array, found: Evaluation, dual: DualSums | None) -> float:
        """By how much at most the objective exceeds F*."""
        objective = found.loss + self._penalty.value(w)
        if dual is None:
            return model_excess(objective, np.inf, 0.0, self._loss)
        noise = self._newton.slope_noise(dual)
        residual, overshoot = self._penalty.duality_residual(w, -dual.slope, noise)
        excess = model_excess(objective, found.residual + residual, overshoot, self._loss)
        blur = self._rounding.of_objective(w, found.squared_norm)
        self._lower_bound.offer(objective, excess, blur)
        return excess

    def _candidate(self, point: Point, found: Evaluation, excess: float) -> Candidate:
        w = point.w
        objective = found.loss + self._penalty.value(w)
        excess = min(excess, self._lower_bound.excess_of(objective))
        resolution = self._resolution(w, found.diagonal)
        gap = resolution.gap(objective, excess, self._solver.tolerance, self._floor)
        return Candidate(point, found, objective, gap, excess, resolution)

    def _resolution(self, w: Array, diagonal: Array) -> Resolution:
        """Only a model with an intercept has offsets, and that column is the last."""
        shift = self._rounding.of_intercept(w)
        return Resolution(
            float(diagonal @ (PER_TERM * w) ** 2) / 2, float(diagonal[-1]) * shift * shift / 2
        )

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
