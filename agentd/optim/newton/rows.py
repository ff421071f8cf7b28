"""A proximal Newton step on the whole network's objective, taken at the root.

The termination check needs the step anyway, because it yields a dual point that is exactly
feasible. Where it lands is a free candidate, and one whose zeros are exact.
"""

import math
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from agentd.arrays import Array
from agentd.optim.admm.newton_step import MAX_FULL_COLUMNS
from agentd.optim.linalg.factor import FactoredCurvature
from agentd.optim.linalg.quadratic import RIDGE, DenseCurvature, face_limits, minimise_quadratic
from agentd.optim.linalg.rounding import PER_TERM, RoundingError
from agentd.optim.objectives.penalty import Penalty
from agentd.optim.resumable import Resumable
from agentd.optim.termination.resolution import Resolution
from agentd.optim.termination.row_sums import DualSums, Evaluation, Point, Step

# The most columns whose Hessian is summed. Beyond it, only a sparse model's working set is.
MAX_NEWTON_COLUMNS = 512
# A larger message is worth it where the Hessian is the only way to a bound, as with no penalty,
# and where the exchange has already sent as much.
MAX_WIDENED_COLUMNS = 2000
FEWEST_NEW_COLUMNS = 64
SHORTER = [2.0**-k for k in (1, 2, 3, 4, 6, 8, 10, 12, 15, 18, 22, 26, 30, 35, 40)]
# Once a step has failed, the loss is known to have corners, and it pays to find them closely.
FINER = [2.0 ** (-k / 4) for k in range(1, 24)] + SHORTER[4:]
# Far from the optimum a loss that flattens out makes Newton's steps too short, and a pass costs
# rounds, so longer ones are tried with it. FAR is the share of the objective that a step promises.
LONGER = (1.5, 2.2, 3.5, 6.0)
FAR = 0.005
LEAST_CAUTION = 1e-10
# A step that owes this share of its curvature to the ridge needs more digits than a Hessian has.
HELD_BACK = 0.1
# A step from afar carries the rounding of its origin. Beyond this many times that of its landing,
# forgiving it could hide nearly dependent columns, so another step is taken.
MOST_INHERITED = 8


@dataclass(frozen=True)
class Candidate:
    point: Point
    evaluation: Evaluation
    objective: float
    gap: float | None
    excess: float  # over F*, at most, if nothing were rounded
    resolution: Resolution


class DampedNewton(Resumable):
    """Holds the anchor of the next step: the last step's landing, or the mean if that is better."""

    anchor: Candidate | None
    failures: int
    caution: float
    landing: Array
    move: Array
    _limit: int
    _share: float
    _is_far: bool
    _factored: bool

    def __init__(self, penalty: Penalty, rounding: RoundingError) -> None:
        self.anchor: Candidate | None = None
        self.failures = 0
        self._penalty, self._rounding = penalty, rounding
        self.caution = 1.0
        unpenalised = not (penalty.l1.any() or penalty.l2.any())
        self._limit = MAX_WIDENED_COLUMNS if unpenalised else MAX_NEWTON_COLUMNS
        self._share = 1.0  # of the step, in the point that is now being evaluated
        self._factored = False

    def point(self, w: Array) -> Point:
        return Point(w, self._working_set(w), self.caution, self._factored)

    @property
    def most_columns(self) -> int:
        """Of any Hessian that it asks for."""
        return min(len(self._penalty.l1), self._limit)

    @property
    def is_costly(self) -> bool:
        """Whether a second Hessian in a pass is worth avoiding."""
        return self.most_columns > MAX_NEWTON_COLUMNS

    def widen(self, iterations: int) -> None:
        """If the model has outgrown the working set, allow a Hessian as large as the messages that
        a link has carried so far. So a run that never needs one pays little for trying."""
        assert self.anchor
        w = self.anchor.point.w
        if not self.can_step_from(w):
            affordable = min(math.isqrt(4 * iterations * len(w)), MAX_WIDENED_COLUMNS)
            self._limit = max(self._limit, affordable)

    def is_rivalled_by(self, objective: float) -> bool:
        """Whether the iterates' mean may become the next anchor, and so needs its Hessian."""
        assert self.anchor
        is_hampered = self.failures > 0 or not self.can_step_from(self.anchor.point.w)
        return is_hampered or objective < self.anchor.objective

    def can_step_from(self, w: Array) -> bool:
        free = int(self._penalty.is_smooth_at(w).sum())
        return len(w) <= self._limit or free <= self._limit - FEWEST_NEW_COLUMNS

    def start_from(self, anchor: Candidate) -> None:
        self.anchor, self._share = anchor, 1.0
        self.landing, self.move = self._newton_step(anchor)
        if not (np.abs(self.move) < 1e50).all():
            self.landing, self.move = anchor.point.w, np.zeros(len(self.move))
        penalty_drop = self._penalty.value(anchor.point.w) - self._penalty.value(self.landing)
        promised = penalty_drop - float(anchor.evaluation.gradient @ self.move)
        self._is_far = len(self.move) <= MAX_FULL_COLUMNS and promised > FAR * abs(anchor.objective)
        if len(self.move) <= MAX_NEWTON_COLUMNS:
            ridge = RIDGE * anchor.evaluation.diagonal @ self.move**2
            self._factored |= bool(ridge > HELD_BACK * promised > 0)

    def proposal(self, *, may_stretch: bool) -> tuple[list[Point], Step]:
        """The Newton points to evaluate next, and the step that leads to them."""
        assert self.anchor
        points = [self.point(self._along(self._share))]
        if may_stretch and self._share == 1 and self._is_far:
            # What the step left at a corner stays there.
            onward = self.move * self._penalty.is_smooth_at(self.landing)
            limits = face_limits(self.landing, onward, self._penalty)
            beyond = (np.clip(self.landing + (share - 1) * onward, *limits) for share in LONGER)
            points += [replace(self.point(w), is_trial=True) for w in beyond]
        return points, Step(self.anchor.point, self.move, self._shares)

    def review(
        self, newton: Candidate | None, mean: Candidate | None, dual: DualSums | None
    ) -> None:
        """Choose the next anchor, now that the proposal and the mean have been evaluated."""
        assert self.anchor
        shorter = self._shorter_objectives(dual)
        if newton and self._is_accepted(newton, shorter):
            best, level = newton, newton.objective
            if self._share == 1:
                self.caution = max(self.caution / 10, LEAST_CAUTION)
        else:
            best, level = self.anchor, min(self.anchor.objective, shorter.min())
            self._share = self._shares[int(shorter.argmin())]
            self.failures += 1
            self.caution = min(self.caution * 10, 1.0)
        if mean and not self._beats(best, level, mean):
            best = mean
        if best is not self.anchor:
            self.start_from(best)

    def slope_noise(self, dual: DualSums) -> Array:
        """How far rounding may leave the proposal's dual point from stationary, per column."""
        assert self.anchor
        found = self.anchor.evaluation
        inherited = min(found.squared_norm, MOST_INHERITED**2 * dual.squared_norm)
        noise = self._rounding.of_slopes(max(inherited, dual.squared_norm))
        # A move that only follows rounding error still has large terms, if they cancel.
        at_rest = 4 * self.anchor.resolution.predictions
        if found.factor and np.square(found.factor.matrix() @ self.move).sum() <= at_rest:
            noise += 2 * PER_TERM * np.sqrt(found.diagonal * (found.diagonal @ self.move**2))
        return noise

    def _newton_step(self, anchor: Candidate) -> tuple[Array, Array]:
        """Where it lands, and the move to there."""
        w, found, penalty = anchor.point.w, anchor.evaluation, self._penalty
        columns = np.array(anchor.point.columns, dtype=np.intp)
        curved: FactoredCurvature | DenseCurvature
        if found.factor:
            noise = self._rounding.of_slopes(found.squared_norm)
            curved = FactoredCurvature(found.factor, penalty.l2, noise)
        else:
            curved = DenseCurvature(found.hessian(), penalty.l2[columns])
        landing, move = w.copy(), np.zeros(len(w))
        for _ in range(2):  # the second solve takes out the ridge's bias
            slope = found.gradient[columns] + curved.times(move[columns])
            landing[columns], further = minimise_quadratic(
                curved, slope, landing[columns], penalty[columns]
            )
            move[columns] += further
        return landing, move

    def _beats(self, chain: Candidate, level: float, mean: Candidate) -> bool:
        """`level` is the objective that the chain has, or will have after a shortened step."""
        if not self.can_step_from(chain.point.w):
            return False
        return level <= mean.objective or not self.can_step_from(mean.point.w)

    @property
    def _shares(self) -> list[float]:
        return FINER if self.failures else SHORTER

    def _shorter_objectives(self, dual: DualSums | None) -> Array:
        losses = dual.shorter_losses if dual else np.full(len(self._shares), np.inf)
        penalties = [self._penalty.value(self._along(share)) for share in self._shares]
        objectives: Array = losses + penalties
        return objectives

    def _is_accepted(self, newton: Candidate, shorter: Array) -> bool:
        """A step must gain half of what a shorter one would."""
        assert self.anchor
        before = self.anchor.objective
        blur = self._rounding.of_objective(self.anchor.point.w, self.anchor.evaluation.squared_norm)
        needed = max(before - shorter.min(), 0) / 2 - 1e-13 * abs(before) - 2 * blur
        return bool(before - newton.objective >= needed)

    def _along(self, share: float) -> Array:
        assert self.anchor
        if share == 1:
            return self.landing
        return self._penalty.project(self.anchor.point.w + share * self.move)

    def _working_set(self, w: Array) -> list[int]:
        """Every column if they are few; else those in use, and those closest to coming in."""
        penalty = self._penalty
        if len(w) <= self._limit:
            return list(range(len(w)))
        if self.anchor is None or not self.can_step_from(w):
            # An intercept comes last, and the dual point is infeasible unless it is stepped.
            return [len(w) - 1]
        free = penalty.is_smooth_at(w)
        least, most = penalty.slopes(w)
        wanted = -self.anchor.evaluation.gradient
        urge = np.maximum(least - wanted, wanted - most)
        urge = np.where(free, np.inf, urge / np.sqrt(self.anchor.evaluation.diagonal + 1e-300))
        in_use = int(free.sum())
        doubled = min(2 * in_use, MAX_NEWTON_COLUMNS)
        size = min(max(doubled, in_use + FEWEST_NEW_COLUMNS), self._limit)
        return sorted(np.argsort(-urge, kind="stable")[:size].tolist())
