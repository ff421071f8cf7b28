"""A Hessian kept as RᵀR. Forming that product loses half the digits, and with them any direction
in which columns differ by less than about 1e-7, as a column derived in single precision does.
"""

import numpy as np
from msgspec import Struct

from agentd.arrays import Array, Indices
from agentd.optim.linalg.coordinates import row_blocks
from agentd.optim.linalg.design import Design
from agentd.optim.linalg.quadratic import symmetric, upper_triangle

# With columns of unit length, a singular value below this is rounding error.
NEGLIGIBLE = 1e-14
# Above this, a direction is curved enough for noise in its slope to do no harm.
NEARLY_FLAT = 1e-7


class Factor(Struct, frozen=True, array_like=True):
    """R, by its upper triangle. It tells no more about the rows than RᵀR does."""

    triangle: Array

    @staticmethod
    def of(design: Design, weights: Array) -> "Factor":
        """RᵀR = Aᵀ·diag(weights)·A"""
        design, r = design.under(weights), np.zeros((design.size, design.size))
        for block in row_blocks(design.rows, design.size):
            r = _stacked(r, design.dense_rows(block) * np.sqrt(weights[block, None]))
        return Factor(upper_triangle(r))

    def __add__(self, other: "Factor") -> "Factor":
        """The factor of the two Hessians' sum."""
        return Factor(upper_triangle(_stacked(self.matrix(), other.matrix())))

    def matrix(self) -> Array:
        return np.triu(symmetric(self.triangle))


class FactoredCurvature:
    """`noise` is the rounding error of the slope, per column."""

    def __init__(self, factor: Factor, l2: Array, noise: Array) -> None:
        self._r, self._noise = factor.matrix(), noise
        self._curved = _stacked(self._r, np.diag(np.sqrt(2 * l2)))

    def times(self, step: Array) -> Array:
        return self._r.T @ (self._r @ step)

    def along(self, moves: Array) -> Array:
        squares: Array = ((moves @ self._curved.T) ** 2).sum(axis=1)
        return squares

    def solve(self, columns: Indices, downhill: Array) -> Array:
        """A nearly flat direction is followed only if rounding does not explain its slope."""
        if not len(columns):
            return downhill
        r = self._curved[:, columns]
        scale = np.linalg.norm(r, axis=0)
        scale[scale == 0] = 1
        _, sizes, directions = np.linalg.svd(r / scale, full_matrices=False)
        downhill, noise = downhill / scale, self._noise[columns] / scale
        explained = np.abs(directions @ downhill) <= np.linalg.norm(directions * noise, axis=1) / 2
        ignored = explained & (sizes < NEARLY_FLAT)
        # The slope that is left goes to the columns that have the noise to account for it.
        flat, kept = directions[ignored], directions[~ignored]
        left = noise * np.linalg.lstsq(flat * noise, flat @ downhill, rcond=None)[0]
        lengths = kept @ (downhill - left) / np.maximum(sizes[~ignored], NEGLIGIBLE) ** 2
        step: Array = lengths @ kept / scale
        return step


def _stacked(upper: Array, lower: Array) -> Array:
    """With a positive diagonal R is unique, so its signs tell nothing of the rows."""
    r = np.asarray(np.linalg.qr(np.vstack([upper, lower]), mode="r"))
    r[r.diagonal() < 0] *= -1
    return r
