"""How far floating point moves a model's predictions and slopes, from the sizes of their terms."""

from dataclasses import dataclass

import numpy as np

from agentd.arrays import Array

EPSILON = float(np.finfo(np.float64).eps)
# A term of a prediction is rounded as it is centred, scaled, multiplied and added.
PER_TERM = 2 * EPSILON
# Forgiving the rounding of a larger offset would hide the slope of an independent column.
MOST_OFFSET = 1e9


@dataclass(frozen=True)
class RoundingError:
    """Per column, in the solver's coordinates."""

    rows: int
    sizes: Array  # the root mean square
    offsets: Array  # the size of what centring took away

    def of_slopes(self, squared_norm: float, roundings: float = 64) -> Array:
        """Of Aᵀθ, given ‖θ‖². A sum's error grows with its length where the rows are sorted.

        The offsets stand for the rounding that a derived column had before it was read.
        """
        per_unit: Array = (roundings + self.rows / 4) * self.sizes + 4 * np.minimum(
            self.offsets, MOST_OFFSET
        )
        return EPSILON * float(np.sqrt(squared_norm)) * per_unit

    def of_predictions(self, w: Array) -> float:
        """Of a typical row of A·w."""
        return PER_TERM * float(np.linalg.norm(self.sizes * w))

    def of_objective(self, w: Array, squared_norm: float) -> float:
        """Of the summed loss at w, given ‖ℓ′‖² there."""
        return self.of_predictions(w) * float(np.sqrt(squared_norm))

    def of_intercept(self, w: Array) -> float:
        """Of the published intercept, which must cancel every column's offset."""
        return EPSILON * float(self.offsets @ np.abs(w))
