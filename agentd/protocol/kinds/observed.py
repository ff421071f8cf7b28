"""A node's encoded rows, with the weight and the offset of each."""

from dataclasses import dataclass

import numpy as np

from agentd.arrays import Array, Indices, Matrix
from agentd.config.topology import Problem
from agentd.data.scores import score_sums
from agentd.optim.objectives.losses import Loss
from agentd.optim.objectives.named_loss import loss_of
from agentd.optim.objectives.weighted import weighted


@dataclass(frozen=True)
class Rows:
    matrix: Matrix
    target: Array
    weights: Array | None = None
    offset: Array | None = None

    def take(self, rows: Indices) -> "Rows":
        weights, offset = (None if a is None else a[rows] for a in (self.weights, self.offset))
        return Rows(self.matrix[rows], self.target[rows], weights, offset)

    def loss(self, problem: Problem) -> Loss:
        """Of exactly these rows. Its u is without the offset."""
        return weighted(loss_of(problem), self.weights, self.offset)

    def score_sums(self, problem: Problem, u: Array) -> Array:
        """`u` is without the offset."""
        predictions = u if self.offset is None else u + self.offset
        return score_sums(str(problem.loss), predictions, self.target, self.weights)

    def per_row(self) -> Array:
        """The target, and then the weights and the offset if there are any."""
        given = (self.target, self.weights, self.offset)
        return np.concatenate([values for values in given if values is not None])
