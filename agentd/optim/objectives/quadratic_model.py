"""A node's loss near one model, as a few rows of a least-squares problem.

For the squared loss this is exact. It stands in for the rows of a node that is absent.
"""

import numpy as np
from msgspec import Struct

from agentd.arrays import Array
from agentd.optim.linalg.coordinates import Coordinates
from agentd.optim.linalg.design import Dense
from agentd.optim.linalg.factor import Factor
from agentd.optim.objectives.cost import ShardCost
from agentd.optim.objectives.losses import Squared

# Rows on a flat part of the loss get this much caution, so that every slope has some curvature.
CAUTION = 0.01


class QuadraticModel(Struct, frozen=True, array_like=True):
    """‖R·y/√2 − target‖² + constant, with y in coordinates of this centre and scale."""

    factor: Factor
    target: Array
    constant: float
    centre: Array
    scale: Array

    @staticmethod
    def of(cost: ShardCost, coordinates: Coordinates, y: Array) -> "QuadraticModel":
        u = cost.design.dot(y)
        factor = Factor.of(cost.design, cost.loss.newton_weights(u, cost.target, CAUTION))
        rows = factor.matrix() / np.sqrt(2)
        residual = np.linalg.lstsq(rows.T, cost.gradient(y) / 2, rcond=1e-13)[0]
        constant = cost.of_predictions(u) - float(residual @ residual)
        target = rows @ y - residual
        return QuadraticModel(factor, target, constant, coordinates.centre, coordinates.scale)

    def fits(self, coordinates: Coordinates) -> bool:
        size, features = coordinates.size, len(coordinates.scale)
        sizes = len(self.factor.triangle), len(self.target), len(self.centre), len(self.scale)
        return sizes == (size * (size + 1) // 2, size, features, features)

    def rows_in(self, coordinates: Coordinates) -> Array:
        rows: Array = self.factor.matrix() / np.sqrt(2)
        features = len(self.scale)
        shift = np.outer(rows[:, -1], self.centre - coordinates.centre)
        rows[:, :features] = (rows[:, :features] * self.scale + shift) / coordinates.scale
        return rows


def stand_in_cost(models: list[QuadraticModel], coordinates: Coordinates) -> ShardCost:
    """A loss is never negative, so a negative constant is left out."""
    rows = [model.rows_in(coordinates) for model in models] + [np.zeros((1, coordinates.size))]
    constant = max(sum(model.constant for model in models), 0.0)
    target = np.concatenate([*(model.target for model in models), [np.sqrt(constant)]])
    return ShardCost(Dense(np.vstack(rows)), target, Squared())
