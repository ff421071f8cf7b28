"""A Hessian kept as RᵀR. Forming that product loses half the digits, and with them any direction
in which columns differ by less than about 1e-7, as a column derived in single precision does.
"""

import numpy as np
from msgspec import Struct

from agentd.arrays import Array
from agentd.optim.linalg.coordinates import row_blocks
from agentd.optim.linalg.design import Design
from agentd.optim.linalg.quadratic import symmetric, upper_triangle

# Relative to the largest, a singular value below this is rounding error.
NEGLIGIBLE = 1e-13


class Factor(Struct, frozen=True, array_like=True):
    """R, by its upper triangle. It tells no more about the rows than RᵀR does."""

    triangle: Array

    @staticmethod
    def of(design: Design, weights: Array) -> "Factor":
        """RᵀR = Aᵀ·diag(weights)·A"""
        r = np.zeros((design.size, design.size))
        for block in row_blocks(design.rows, design.size):
            r = _stacked(r, design.dense_rows(block) * np.sqrt(weights[block, None]))
        return Factor(upper_triangle(r))

    def __add__(self, other: "Factor") -> "Factor":
        """The factor of the two Hessians' sum."""
        return Factor(upper_triangle(_stacked(self._matrix(), other._matrix())))

    def solve(self, ridge: Array, downhill: Array) -> Array:
        """The shortest d with (RᵀR + diag(ridge))·d = downhill."""
        r = _stacked(self._matrix(), np.diag(np.sqrt(ridge)))
        scale = np.linalg.norm(r, axis=0)
        scale[scale == 0] = 1
        _, sizes, directions = np.linalg.svd(r / scale)
        kept = sizes > NEGLIGIBLE * sizes[0]
        lengths = directions[kept] @ (downhill / scale) / sizes[kept] ** 2
        step: Array = lengths @ directions[kept] / scale
        return step

    def _matrix(self) -> Array:
        return np.triu(symmetric(self.triangle))


def _stacked(upper: Array, lower: Array) -> Array:
    """With a positive diagonal R is unique, so its signs tell nothing of the rows."""
    r = np.asarray(np.linalg.qr(np.vstack([upper, lower]), mode="r"))
    r[r.diagonal() < 0] *= -1
    return r
