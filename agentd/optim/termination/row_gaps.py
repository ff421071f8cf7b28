"""From the sums at some points to each one's objective and gap, for `kind: rows`."""

import numpy as np

from agentd.arrays import Array
from agentd.optim.linalg.coordinates import Coordinates
from agentd.optim.linalg.rounding import PER_TERM
from agentd.optim.newton.rows import Candidate, DampedNewton
from agentd.optim.objectives.losses import Loss
from agentd.optim.resumable import Resumable
from agentd.optim.termination.gap import LowerBound, model_excess
from agentd.optim.termination.resolution import Resolution
from agentd.optim.termination.row_sums import DualSums, Evaluation, PartialSums, Point, Probe


class Gaps(Resumable):
    """The dual points come from the steps of `newton`."""

    _lower_bound: LowerBound

    def __init__(
        self,
        coordinates: Coordinates,
        loss: Loss,
        newton: DampedNewton,
        tolerance: float,
        floor: float,
    ) -> None:
        self._penalty, self._rounding = coordinates.penalty(), coordinates.rounding_error()
        self._loss, self._newton, self._tolerance, self._floor = loss, newton, tolerance, floor
        self._lower_bound = LowerBound(loss)

    def candidates(self, probe: Probe, sums: PartialSums) -> list[Candidate | None]:
        """Each point's bound on F* serves the others too."""
        pairs = list(zip(probe.points, sums.evaluations, strict=True))
        excesses = [self.excess(p.w, found, sums.dual) if found else np.inf for p, found in pairs]
        return [
            self.candidate(point, found, excess) if found else None
            for (point, found), excess in zip(pairs, excesses, strict=True)
        ]

    def excess(self, w: Array, found: Evaluation, dual: DualSums | None) -> float:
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

    def candidate(self, point: Point, found: Evaluation, excess: float) -> Candidate:
        w = point.w
        objective = found.loss + self._penalty.value(w)
        if point.loss_only:
            return Candidate(point, found, objective, None, np.inf, Resolution(0.0, 0.0))
        excess = min(excess, self._lower_bound.excess_of(objective))
        resolution = self._resolution(w, found.diagonal)
        gap = resolution.gap(objective, excess, self._tolerance, self._floor)
        return Candidate(point, found, objective, gap, excess, resolution)

    def _resolution(self, w: Array, diagonal: Array) -> Resolution:
        """Only a model with an intercept has offsets, and that column is the last."""
        shift = self._rounding.of_intercept(w)
        return Resolution(
            float(diagonal @ (PER_TERM * w) ** 2) / 2, float(diagonal[-1]) * shift * shift / 2
        )
