"""The coupling term of a dual method's local step, with its slack s minimised out:

    h(Ex + Z) = min over s of  cost(s) + ½·W·(Ex + Z − s)²,    W = 1/(P·d).

Its derivative W·(Ex + Z − s) is the node's ν. Each is a Loss whose target is Z.
"""

import numpy as np

from agentd.arrays import Array
from agentd.optim.objectives.losses import Loss
from agentd.optim.resumable import Resumable

MAX_SLACK_STEPS = 100


class Envelope(Loss, Resumable):
    has_exact_dual = True  # so that Newton's weights are the curvature as it is

    def __init__(self) -> None:
        self.weights: Array | float = 1.0  # W

    def advance(self, multiplier: Array, beta: float) -> None:
        """IDC-ADMM has taken a step. Only a slack that is not minimised out cares."""


class Interval(Envelope):
    """s is free within this node's share of the limits. For an equality that share is q/N."""

    def __init__(self, low: Array | float, high: Array | float) -> None:
        super().__init__()
        self.low, self.high = low, high
        self._is_point = bool(np.all(low == high))

    def value(self, u: Array, b: Array) -> Array:
        return self.weights * self._excess(u + b) ** 2 / 2

    def derivative(self, u: Array, b: Array) -> Array:
        return self.weights * self._excess(u + b)

    def curvature(self, u: Array, b: Array) -> Array:
        return np.where((u + b > self.low) & (u + b < self.high), 0.0, self.weights)

    def _excess(self, total: Array) -> Array:
        if self._is_point:
            return total - self.low
        return total - np.minimum(np.maximum(total, self.low), self.high)


class Predictions(Envelope):
    """s is the vector of predictions, and its cost the loss. The node with the target has it."""

    slack: Array

    def __init__(self, loss: Loss, target: Array, start: Array) -> None:
        super().__init__()
        self.slack = start
        self._loss, self._target = loss, target

    def value(self, u: Array, b: Array) -> Array:
        slack = self._settle(u + b)
        return self._loss.value(slack, self._target) + self.weights * (u + b - slack) ** 2 / 2

    def derivative(self, u: Array, b: Array) -> Array:
        return self.weights * (u + b - self._settle(u + b))

    def curvature(self, u: Array, b: Array) -> Array:
        inner = self._loss.newton_weights(self._settle(u + b), self._target, 0.1)
        return self.weights * inner / (self.weights + inner)

    def _settle(self, total: Array) -> Array:
        """Solve ℓ′(s) = W·(total − s) for each row, by Newton's method within a bracket."""
        loss, target, s = self._loss, self._target, self.slack
        low, high = np.full(len(s), -np.inf), np.full(len(s), np.inf)
        for _ in range(MAX_SLACK_STEPS):
            imbalance = loss.derivative(s, target) + self.weights * (s - total)
            step = imbalance / (loss.curvature(s, target) + self.weights)
            unsettled = np.abs(step) > 1e-13 * (np.abs(s) + np.abs(total))
            if not unsettled.any():
                break
            low, high = np.where(imbalance < 0, s, low), np.where(imbalance > 0, s, high)
            reach = 1 + np.abs(s)  # an exponential must not be overshot by far
            ahead = s - np.clip(step, -reach, reach)
            s = np.where(unsettled & ((ahead <= low) | (ahead >= high)), (low + high) / 2, ahead)
        if np.isfinite(s).all():
            self.slack = s
        return s


class SteppedPredictions(Predictions):
    """The paper's own form: s is one more block of x, and takes the same gradient step."""

    def advance(self, multiplier: Array, beta: float) -> None:
        slope = self._loss.derivative(self.slack, self._target) - multiplier
        self.slack = self.slack - slope / beta

    def _settle(self, total: Array) -> Array:
        return self.slack
