"""What floating point lets a model's objective come to, and what follows for its gap."""

import math
from dataclasses import dataclass

import numpy as np

from agentd.arrays import Array
from agentd.optim.linalg.coordinates import check_range
from agentd.optim.linalg.rounding import EPSILON
from agentd.optim.objectives.losses import Loss
from agentd.optim.termination.gap import relative_gap

# An exact fit has residuals of at most 8 rounding errors, and 1e-8 of the target's spread.
EXACT_ROUNDINGS = 8**2
EXACT_SHARE = 1e-8**2


def negligible_loss(loss: Loss, target: Array) -> float:
    """The most that the objective of an exact fit can be. It adds up over shards."""
    if not len(target):
        return 0.0
    check_range(target[:, None])
    constant = np.full(len(target), loss.best_constant(float(target.mean())))
    unexplained = np.abs(loss.value(constant, target)).sum()
    return float(EXACT_SHARE * unexplained + loss.of_rounded(target, 2 * EPSILON).sum())


@dataclass(frozen=True)
class Resolution:
    """What rounding may add to the objective of one model."""

    predictions: float  # in evaluating it
    intercept: float  # in publishing it, on the columns as they were given

    @property
    def total(self) -> float:
        return self.predictions + self.intercept

    def gap(
        self, objective: float, excess: float, tolerance: float, negligible: float
    ) -> float | None:
        """Of the model as published. Only an exact fit, where F* may be 0, has a floor."""
        floor = min(EXACT_ROUNDINGS * self.total, negligible)
        if (published := abs(objective) + self.intercept) <= floor:
            return relative_gap(0.0, published, tolerance, floor)
        # Near the optimum, the root of an excess is a distance.
        widened = (math.sqrt(max(excess, 0)) + math.sqrt(self.total)) ** 2
        return relative_gap(objective, widened, tolerance, 0.0)

    def is_reached(self, excess: float) -> bool:
        """Whether the model is so near the optimum that no step could lower its gap by much."""
        return excess <= self.predictions + self.intercept / 100

    def advice(self, tolerance: float) -> str:
        if self.intercept > self.predictions:
            cause = (
                "a column's values are far larger than their variation, as a clock's can be, and"
                " the intercept has too few digits to cancel them; subtract a constant from that"
                " column"
            )
        else:
            cause = (
                "the residuals are tiny beside the terms that make up a prediction; subtract a"
                " constant from a target that barely varies, remove one of two nearly equal columns"
            )
        return (
            f"floating point cannot hold this model to the tolerance {tolerance:g}: {cause},"
            " or raise solver.tolerance"
        )
