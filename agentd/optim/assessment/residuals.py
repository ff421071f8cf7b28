"""One node's errors, prediction − target, and whether they stand out among the other nodes'."""

import math
from dataclasses import dataclass

import numpy as np

from agentd.arrays import Array
from agentd.optim.assessment.evidence import Standing
from agentd.registry import fits_classes, fits_counts

FEWEST_ROWS = 10
FEWEST_OTHERS = 2  # of two nodes that differ, neither is the odd one
FAR = 3.0
BEYOND_CHANCE = 5.0  # standard errors


@dataclass(frozen=True)
class Residuals:
    """A logistic prediction is the probability, of a target that is 0 or 1."""

    rows: int
    bias: float
    spread: float  # about the bias
    natural_spread: float  # what a right model of classes or counts would leave

    @staticmethod
    def of(loss: str, u: Array, target: Array, weights: Array | None) -> "Residuals":
        """There is at least one row, and `u` has its offset."""
        predicted, variance = u, np.zeros(len(u))
        if fits_classes(loss):
            predicted, target = (1 + np.tanh(u / 2)) / 2, (1 + target) / 2
            variance = predicted * (1 - predicted)
        elif fits_counts(loss):
            predicted = variance = np.exp(u)

        def mean(values: Array) -> float:
            return float(np.average(values, weights=weights))

        errors = predicted - target
        bias = mean(errors)
        return Residuals(len(u), bias, mean((errors - bias) ** 2) ** 0.5, mean(variance) ** 0.5)

    @property
    def rmse(self) -> float:
        return math.hypot(self.bias, self.spread)

    def standing(self) -> Standing:
        if self.rows < FEWEST_ROWS:
            return Standing()
        return Standing(1, self.bias, self.bias * self.bias, self.spread)

    def oddity(self, network: Standing, negligible: float) -> str:
        """How this node stands out, if it does. A spread below `negligible` is rounding."""
        others = network.nodes - 1
        if self.rows < FEWEST_ROWS or others < FEWEST_OTHERS:
            return ""
        usual_bias = (network.bias - self.bias) / others
        scatter = network.squared_bias - self.bias * self.bias - others * usual_bias * usual_bias
        bias_deviation = math.sqrt(max(scatter, 0) / (others - 1))
        usual_spread = (network.spread - self.spread) / others
        expected = max(usual_spread, self.natural_spread, negligible)
        chance = max(expected, self.spread) / math.sqrt(self.rows)
        if abs(self.bias - usual_bias) > max(
            FAR * bias_deviation, expected, BEYOND_CHANCE * chance
        ):
            return (
                f"its bias (prediction - target) is {self.bias:.3g}, and the other nodes' is"
                f" {usual_bias:.3g} on average; check its sensor, or set `node_intercepts: true`"
            )
        if self.spread > FAR * expected:
            return (
                f"its errors scatter by {self.spread:.3g}, and the other nodes' by"
                f" {usual_spread:.3g}; check its sensor, or limit its values with `valid`"
            )
        return ""
