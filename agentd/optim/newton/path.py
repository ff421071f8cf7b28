"""A warm-started path of penalties, from the strongest down, scored on rows that are left out.

The root takes proximal Newton steps on summed derivatives, for a few penalties in each pass. A
penalty starts from the model of the one before. The path ends when the score has clearly risen.
"""

from dataclasses import dataclass

import numpy as np

from agentd.arrays import Array
from agentd.errors import InputError
from agentd.optim.linalg.quadratic import minimise_quadratic
from agentd.optim.newton.rows import FEWEST_NEW_COLUMNS, MAX_NEWTON_COLUMNS
from agentd.optim.objectives.penalty import Penalty
from agentd.optim.resumable import Resumable
from agentd.optim.termination.row_sums import Evaluation, Point

VALUES = 17
# The weakest penalty, as a share of the strongest.
L1_RANGE, L2_RANGE = 1e-4, 1e-8
AT_ONCE = 4
# A penalty is solved when a further step promises less than this share of the objective.
SOLVED = 1e-7
MOST_STEPS = 12
# The path ends after this many penalties in a row that score worse than the best, by this share.
MOST_RISES, RISE = 3, 0.01
CAUTION = 1e-3


@dataclass
class Trial:
    """One penalty on its way: the point to evaluate, and its best one so far."""

    index: int
    point: Point
    best: tuple[Array, float] | None = None  # with its loss on the rows left out
    objective: float = np.inf
    steps: int = 0


class PenaltyPath(Resumable):
    """`unit` is the penalty for a value of 1, and `fixed` the rest of it."""

    values: list[float]
    _solved: dict[int, tuple[Array, float]]
    _trials: list[Trial]
    _started: int
    _latest: tuple[Point, Evaluation] | None  # of the weakest penalty that has been evaluated

    def __init__(self, fixed: Penalty, unit: Penalty, start: Array) -> None:
        self._is_wide = len(start) > MAX_NEWTON_COLUMNS
        if self._is_wide and not unit.l1.any():
            raise InputError(
                f"`l2: auto` takes up to {MAX_NEWTON_COLUMNS} columns; give l2 a number, or use"
                " `l1: auto`"
            )
        self.values, self._solved, self._started, self._latest = [], {}, 0, None
        self._fixed, self._unit, self._start = fixed, unit, fixed.project(start)
        self._trials = [Trial(0, self._point(self._start))]

    @property
    def points(self) -> list[Point]:
        """To evaluate next. There are none when the path has ended."""
        return [trial.point for trial in self._trials]

    @property
    def solved(self) -> list[tuple[Array, float]]:
        """From the strongest penalty on: each model, and its loss on the rows left out."""
        count = next(i for i in range(VALUES + 1) if i not in self._solved)
        return [self._solved[i] for i in range(count)]

    def advance(self, evaluations: list[Evaluation | None]) -> None:
        if not self.values:
            if evaluations[0] is None:
                raise InputError("the loss overflows on this data; rescale the columns or target")
            self.values, self._started = self._grid(evaluations[0]), 1
        pairs = zip(self._trials, evaluations, strict=True)
        self._trials = [trial for trial, found in pairs if self._goes_on(trial, found)]
        scores = [score for _, score in self.solved]
        if len(scores) > MOST_RISES and min(scores[-MOST_RISES:]) > (1 + RISE) * min(scores):
            self._trials = []
            return
        assert self._latest
        while len(self._trials) < AT_ONCE and self._started < VALUES:
            landing = self._step(self._started, *self._latest)[0]
            if self._is_wide and (landing != 0).sum() > MAX_NEWTON_COLUMNS - FEWEST_NEW_COLUMNS:
                self._started = VALUES  # weaker penalties use more columns than a Hessian holds
            else:
                self._trials.append(Trial(self._started, self._point(landing)))
                self._started += 1

    def _grid(self, found: Evaluation) -> list[float]:
        """From where l1 leaves no column, or where l2 leaves a hundredth of the stiffest."""
        unit = self._unit
        if unit.l1.any():
            used, share = unit.l1 > 0, L1_RANGE
            strongest = np.abs(found.gradient[used] / unit.l1[used]).max()
        else:
            used, share = unit.l2 > 0, L2_RANGE
            strongest = 50 * (found.diagonal[used] / unit.l2[used]).max(initial=0)
        return [float(value) for value in (strongest or 1.0) * np.geomspace(1, share, VALUES)]

    def _goes_on(self, trial: Trial, found: Evaluation | None) -> bool:
        """Step from a point that is better, or go half way back from one that is not."""
        w, trial.steps = trial.point.w, trial.steps + 1
        objective = found.loss + self._penalty(trial.index).value(w) if found else np.inf
        is_solved = trial.steps >= MOST_STEPS
        if found and found.scores is not None and objective <= trial.objective:
            trial.best, trial.objective = (w, float(found.scores[0])), objective
            self._latest = trial.point, found
            landing, promised = self._step(trial.index, trial.point, found)
            following = self._point(landing)
            is_whole = not self._is_wide or not self._wants_more(trial, found)
            is_solved |= is_whole and promised <= SOLVED * abs(objective)
        else:
            following = self._point((w + (trial.best[0] if trial.best else self._start)) / 2)
        trial.point = following
        if is_solved and trial.best:
            self._solved[trial.index] = trial.best
        return not is_solved

    def _wants_more(self, trial: Trial, found: Evaluation) -> bool:
        """Whether a column outside the working set would come in."""
        outside = np.abs(found.gradient) > 1.001 * self._penalty(trial.index).l1
        outside[trial.point.columns] = False
        return bool(outside.any())

    def _step(self, index: int, point: Point, found: Evaluation) -> tuple[Array, float]:
        """Where Newton's step lands, and the decrease that it promises."""
        penalty, columns, landing = self._penalty(index), np.array(point.columns), point.w.copy()
        hessian, gradient = found.hessian(), found.gradient[columns]
        landing[columns], move = minimise_quadratic(
            hessian, gradient, point.w[columns], penalty[columns]
        )
        change = float(gradient @ move + move @ hessian @ move / 2)
        return landing, penalty.value(point.w) - penalty.value(landing) - change

    def _penalty(self, index: int) -> Penalty:
        fixed, unit, value = self._fixed, self._unit, self.values[index]
        return Penalty(
            fixed.l1 + value * unit.l1, fixed.l2 + value * unit.l2, fixed.low, fixed.high
        )

    def _point(self, w: Array) -> Point:
        """Of wide rows, the Hessian is asked for on the columns in use and the steepest others."""
        if not self._is_wide:
            return Point(w, list(range(len(w))), CAUTION)
        slopes = np.abs(self._latest[1].gradient) if self._latest else np.zeros(len(w))
        is_used = (w != 0) | (self._unit.l1 == 0)
        urge = np.where(is_used, np.inf, slopes / np.where(is_used, 1, self._unit.l1))
        size = min(2 * int(is_used.sum()) + FEWEST_NEW_COLUMNS, MAX_NEWTON_COLUMNS)
        return Point(w, sorted(np.argsort(-urge, kind="stable")[:size].tolist()), CAUTION)
