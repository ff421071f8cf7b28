"""A shard's matrix A, of shape (rows, size), in the solver's coordinates."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from agentd.arrays import Array, Indices, Matrix
from agentd.optim.linalg.coordinates import Coordinates, row_blocks
from agentd.optim.linalg.krylov import largest_eigenvalue

Derivative: TypeAlias = Callable[[Array, Array], Array]

CACHED_ENTRIES = 2**17
FEWEST_BLOCK_ROWS = 2048
# A column whose mean is this many deviations from 0 has hardly any zeros.
FAR_FROM_ZERO = 4


class Design(ABC):
    rows: int
    size: int

    @abstractmethod
    def dot(self, w: Array) -> Array:
        """A·w"""

    @abstractmethod
    def transposed_dot(self, theta: Array) -> Array:
        """Aᵀ·θ"""

    @abstractmethod
    def gram(self, weights: Array, columns: Indices) -> Array:
        """Aᵀ·diag(weights)·A, on the given columns."""

    @abstractmethod
    def gram_diagonal(self, weights: Array) -> Array:
        """The diagonal of Aᵀ·diag(weights)·A."""

    @abstractmethod
    def dense_rows(self, block: slice) -> Array: ...

    def under(self, weights: Array) -> "Design":
        """The matrix whose Gram matrix, under this curvature of the rows, is the Hessian."""
        return self

    def gradient(self, w: Array, derivative: Derivative, target: Array) -> Array:
        """Aᵀ·derivative(A·w, target)"""
        return self.transposed_dot(derivative(self.dot(w), target))

    def gram_norm(self, weights: Array | float = 1.0) -> float:
        """λmax of Aᵀ·diag(weights)·A."""
        return largest_eigenvalue(lambda w: self.transposed_dot(weights * self.dot(w)), self.size)


def design_of(matrix: Matrix, coordinates: Coordinates) -> Design:
    if not isinstance(matrix, np.ndarray):
        return _Sparse(matrix, coordinates)
    rows, size = len(matrix), coordinates.size
    # BLAS is fastest when the longer side is the contiguous one.
    scaled = np.ones((rows, size), order="F" if rows > size else "C")
    features = scaled[:, : matrix.shape[1]]
    np.subtract(matrix, coordinates.centre, out=features)
    features *= coordinates.varies / coordinates.scale
    return Dense(scaled)


class Dense(Design):
    def __init__(self, matrix: Array) -> None:
        self.rows, self.size = matrix.shape
        self._matrix, self._transposed = matrix, matrix.T
        self._block_rows = max(CACHED_ENTRIES // max(self.size, 1), FEWEST_BLOCK_ROWS)

    # On small arrays the method costs a fraction of what the operator @ does.
    def dot(self, w: Array) -> Array:
        product: Array = self._matrix.dot(w)
        return product

    def transposed_dot(self, theta: Array) -> Array:
        product: Array = self._transposed.dot(theta)
        return product

    def gradient(self, w: Array, derivative: Derivative, target: Array) -> Array:
        """A block at a time, so that the second product finds it in the cache."""
        height = self._block_rows
        if self.rows <= height:
            total: Array = self._transposed.dot(derivative(self._matrix.dot(w), target))
            return total
        total = np.zeros(self.size)
        for first in range(0, self.rows, height):
            block = self._matrix[first : first + height]
            total += derivative(block @ w, target[first : first + height]) @ block
        return total

    def gram(self, weights: Array, columns: Indices) -> Array:
        total = np.zeros((len(columns), len(columns)))
        for block in row_blocks(self.rows, len(columns)):
            part = self._matrix[block, columns] * np.sqrt(weights[block, None])
            total += part.T @ part
        return total

    def gram_diagonal(self, weights: Array) -> Array:
        diagonal: Array = np.einsum("i,ij,ij->j", weights, self._matrix, self._matrix)
        return diagonal

    def dense_rows(self, block: slice) -> Array:
        return self._matrix[block]


class _Sparse(Design):
    """A = S − 1·offsetᵀ with S sparse, since centring S itself would fill it in.

    Columns far from 0 are centred in S all the same, or their digits would cancel.
    """

    def __init__(self, matrix: Matrix, coordinates: Coordinates) -> None:
        self.rows, self.size = matrix.shape[0], coordinates.size
        factor = coordinates.varies / coordinates.scale
        centre = coordinates.centre
        if len(far := np.flatnonzero(np.abs(centre * factor) > FAR_FROM_ZERO)):
            starts = len(far) * np.arange(self.rows + 1)
            means = (np.tile(centre[far], self.rows), np.tile(far, self.rows), starts)
            matrix, centre = matrix - type(matrix)(means, shape=matrix.shape), centre.copy()
            centre[far] = 0
        entries = (matrix.data * factor[matrix.indices], matrix.indices, matrix.indptr)
        self._stored = type(matrix)(entries, shape=(self.rows, self.size))
        self._transposed = self._stored.T
        self._offset = np.full(self.size, -1.0)  # the intercept's column has no stored entry
        self._offset[: len(factor)] = centre * factor

    def dot(self, w: Array) -> Array:
        product: Array = self._stored @ w - self._offset @ w
        return product

    def transposed_dot(self, theta: Array) -> Array:
        product: Array = self._transposed @ theta - self._offset * theta.sum()
        return product

    def gram(self, weights: Array, columns: Indices) -> Array:
        stored, offset = self._stored[:, columns], self._offset[columns]
        cross = np.outer(stored.T @ weights - offset * weights.sum() / 2, offset)
        gram: Array = (stored.T @ stored.multiply(weights[:, None])).toarray() - cross - cross.T
        return gram

    def gram_diagonal(self, weights: Array) -> Array:
        squares, sums = self._transposed.power(2) @ weights, self._transposed @ weights
        diagonal: Array = squares - self._offset * (2 * sums - self._offset * weights.sum())
        return np.maximum(diagonal, 0)

    def dense_rows(self, block: slice) -> Array:
        rows: Array = self._stored[block].toarray() - self._offset
        return rows
