"""`l1: auto` and `l2: auto`: a run that chooses the penalty, ahead of the run that fits with it."""

from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from agentd.arrays import Array
from agentd.data.holdout import holdout_mask
from agentd.errors import InputError
from agentd.optim.linalg.coordinates import Coordinates, Moments
from agentd.optim.linalg.design import design_of
from agentd.optim.newton.path import PenaltyPath
from agentd.optim.objectives.cost import ShardCost
from agentd.optim.objectives.named_loss import loss_of
from agentd.optim.objectives.penalty import Penalty
from agentd.optim.termination.gap import CheckResult, capped
from agentd.optim.termination.row_sums import PartialSums, Probe, gather
from agentd.optim.termination.rows import RootDecision
from agentd.protocol.kinds.base import Context, Fit, Tuning
from agentd.protocol.kinds.observed import Rows
from agentd.protocol.memory import Warm
from agentd.protocol.notes import pack

# Of the rows to fit. Rows that `holdout` keeps out play no part, so their score stays honest.
LEFT_OUT = 0.2


class Choice(Struct, frozen=True, array_like=True):
    values: list[float]
    held_out_loss: list[float]  # the mean over the rows left out
    nonzero: list[int]
    start: Array  # the chosen penalty's model, in the data's own units

    @property
    def chosen(self) -> float:
        return self.values[int(np.argmin(self.held_out_loss))]

    def as_field(self, key: str) -> dict[str, Any]:
        return {
            "key": key,
            "chosen": self.chosen,
            "values": self.values,
            "held_out_loss": self.held_out_loss,
            "nonzero": self.nonzero,
        }


class ChoosingFit(Fit[RootDecision, PartialSums]):
    decision_type, sums_type = RootDecision, PartialSums
    builds_on_answers = False

    _path: PenaltyPath
    _left_out: float

    def __init__(self, context: Context, rows: Rows, moments: Moments, mean_target: float) -> None:
        super().__init__(context)
        problem = context.topology.problem
        self._coordinates = coordinates = Coordinates.fitted(problem, moments)
        is_left_out = holdout_mask(np.arange(len(rows.target)), LEFT_OUT)
        self._cost, self._scoring = (
            ShardCost(design_of(part.matrix, coordinates), part.target, part.loss(problem))
            for part in (rows.take(np.flatnonzero(is_left_out == side)) for side in (False, True))
        )
        start = np.zeros(coordinates.size)
        if problem.intercept:
            start[-1] = loss_of(problem).best_constant(mean_target)
        with_one = replace(problem, **{"l1": 0.0, "l2": 0.0, str(problem.auto_penalty): 1.0})
        # The loss is a sum, so a penalty for all the rows is scaled to those on the path.
        fixed, unit = (
            Penalty((1 - LEFT_OUT) * whole.l1, (1 - LEFT_OUT) * whole.l2, whole.low, whole.high)
            for whole in (coordinates.penalty(), Coordinates.fitted(with_one, moments).penalty())
        )
        self._path, self._left_out = PenaltyPath(fixed, unit, start), 0.0

    def open(self, *, at_once: bool) -> RootDecision:
        return RootDecision(CheckResult(), Probe(self._path.points))

    def fits(self, decision: RootDecision) -> bool:
        return decision.fits(self._coordinates.size)

    def answer(self, decision: RootDecision) -> PartialSums:
        assert decision.probe
        return gather(self._cost, decision.probe, None, self._scores)

    def _scores(self, y: Array) -> Array:
        cost = self._scoring
        return np.array([capped(cost.of_predictions(cost.design.dot(y))), cost.design.rows])

    def decide(
        self, asked: RootDecision, sums: PartialSums, iterations: int
    ) -> tuple[RootDecision, Tuning | None]:
        if (first := sums.evaluations[0]) and first.scores is not None:
            self._left_out = float(first.scores[1])
            if not self._left_out:
                key = self.context.topology.problem.auto_penalty
                raise InputError(f"`{key}: auto` needs five rows on some node; give {key} a number")
        self._path.advance(sums.evaluations)
        if self._path.points:
            return RootDecision(CheckResult(), Probe(self._path.points)), None
        return RootDecision(CheckResult(ending="converged")), None

    def findings(self) -> bytes:
        models, losses = zip(*self._path.solved, strict=True)
        raw = [self._coordinates.to_raw(y) for y in models]
        features = len(self._coordinates.scale)
        return pack(
            Choice(
                self._path.values[: len(raw)],
                [loss / self._left_out for loss in losses],
                [int((w[:features] != 0).sum()) for w in raw],
                raw[int(np.argmin(losses))],
            )
        )

    def warm(self, ending: RootDecision | None) -> Warm | None:
        return None
