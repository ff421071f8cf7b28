"""A loss with a weight and an offset for each row: ωᵢ·ℓ(uᵢ + oᵢ, bᵢ)."""

import numpy as np

from agentd.arrays import Array
from agentd.optim.linalg.coordinates import check_range
from agentd.optim.objectives.losses import Huber, Logistic, Loss, Squared


class BoundLoss(Loss):
    """A loss that belongs to certain rows, and so is always given all of them, in order."""

    def __init__(self, plain: Loss) -> None:
        self.plain = plain
        self.smoothness, self.flattening = plain.smoothness, plain.flattening
        self.has_exact_dual, self.is_quadratic = plain.has_exact_dual, plain.is_quadratic


class Weighted(BoundLoss):
    """The weights are above 0. The conjugate is ω·ℓ*(θ/ω) − θo."""

    def __init__(self, plain: Loss, weights: Array, offset: Array) -> None:
        super().__init__(plain)
        check_range(np.column_stack([weights, offset]))
        self._weights, self._offset = weights, offset
        if plain.smoothness is not None:
            self.smoothness = plain.smoothness * float(weights.max())

    def value(self, u: Array, b: Array) -> Array:
        return self._weights * self.plain.value(*self._shifted(u, b))

    def derivative(self, u: Array, b: Array) -> Array:
        return self._weights * self.plain.derivative(*self._shifted(u, b))

    def curvature(self, u: Array, b: Array) -> Array:
        return self._weights * self.plain.curvature(*self._shifted(u, b))

    def newton_weights(self, u: Array, b: Array, caution: float) -> Array:
        return self._weights * self.plain.newton_weights(*self._shifted(u, b), caution)

    def nearest_slope(self, theta: Array, b: Array) -> Array:
        return self._weights * self.plain.nearest_slope(theta / self._weights, b)

    def duality_residual(self, u: Array, theta: Array, b: Array) -> Array:
        u, b = self._shifted(u, b)
        slope = self.plain.nearest_slope(theta / self._weights, b)  # dividing may round it outside
        return self._weights * self.plain.duality_residual(u, slope, b)

    def best_constant(self, mean_target: float) -> float:
        return self.plain.best_constant(mean_target) - float(self._offset.mean())

    def of_rounded(self, b: Array, share: float) -> Array:
        return self._weights * self.plain.of_rounded(b, share)

    def _shifted(self, u: Array, b: Array) -> tuple[Array, Array]:
        """Where only u − b counts, a large offset is taken from b, so that u keeps its digits."""
        if type(self.plain) in (Squared, Huber):
            return u, b - self._offset
        return u + self._offset, b


def weighted(loss: Loss, weights: Array | None, offset: Array | None) -> Loss:
    """The loss itself, if the rows have neither."""
    given = offset if weights is None else weights
    if given is None or not len(given):
        return loss
    ones = np.ones(len(given))
    return Weighted(
        loss, ones if weights is None else weights, 0 * ones if offset is None else offset
    )


def separating_loss(loss: Loss, target: Array) -> float:
    """A total loss below this has every row on its right side. It is 0 unless there are classes.

    It is the least loss of any row at u = 0, which is log 2 with no weights and no offset.
    """
    if not isinstance(loss.plain if isinstance(loss, Weighted) else loss, Logistic):
        return 0.0
    return float(loss.value(np.zeros(len(target)), target).min(initial=np.inf))
