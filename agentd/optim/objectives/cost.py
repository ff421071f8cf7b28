"""One node's smooth cost fᵢ(Aᵢy)."""

from dataclasses import dataclass
from typing import Protocol

from agentd.arrays import Array
from agentd.optim.linalg.design import Design
from agentd.optim.objectives.losses import Loss
from agentd.optim.objectives.weighted import BoundLoss


class Smooth(Protocol):
    def gradient(self, y: Array) -> Array: ...

    def curvature_near(self, y: Array) -> float: ...

    def lipschitz(self) -> float | None: ...


@dataclass(frozen=True)
class ShardCost:
    design: Design
    target: Array
    loss: Loss

    def of_predictions(self, u: Array) -> float:
        return float(self.loss.value(u, self.target).sum())

    def gradient(self, y: Array) -> Array:
        if isinstance(self.loss, BoundLoss):  # it cannot be taken a block of rows at a time
            return self.design.transposed_dot(self.loss.derivative(self.design.dot(y), self.target))
        return self.design.gradient(y, self.loss.derivative, self.target)

    def curvature_near(self, y: Array) -> float:
        """λmax of the Hessian at y: a first guess at the gradient's Lipschitz constant."""
        return self.design.gram_norm(self.loss.newton_weights(self.design.dot(y), self.target, 1))

    def lipschitz(self) -> float | None:
        """L·λmax(AᵀA), if the loss has a bound L on its curvature."""
        smoothness = self.loss.smoothness
        return None if smoothness is None else smoothness * self.design.gram_norm()
