"""A change of variables x = T·w, in which the methods meet data of one scale.

It changes the path and never the optimum. A penalty that the user gives refers to the raw data,
so then nothing is rescaled.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from agentd.api.agent import Cost
from agentd.api.prox import Regulariser
from agentd.arrays import Array, Matrix
from agentd.optim.linalg.quadratic import minimise_quadratic
from agentd.optim.objectives.penalty import Penalty

# Decorrelating makes a matrix dense, and a prox a small quadratic programme.
MAX_DECORRELATED_COLUMNS = 200
MAX_DECORRELATED_ENTRIES = 2e7
HARMLESS_CONDITION = 8.0
# As shares of the greatest singular value: what is rounding error, and what a prox can bear.
NULL_DIRECTION = 1e-14
LEAST_UNDER_PENALTY = 1e-6
CORNER_ROUNDING = 1e-13


class Basis:
    """x = units·w. Each unit is a power of two, so a bound stays exact on the way back."""

    def __init__(self, units: Array) -> None:
        self._units = units

    def columns_of(self, matrix: Matrix) -> Matrix:
        """matrix·T"""
        if sparse.issparse(matrix):
            return matrix @ sparse.diags_array(self._units, format="csr")
        return matrix * self._units

    def restore(self, w: Array, penalty: Penalty | None) -> Array:
        return self._units * w

    def rescale(self, cost: Cost) -> Cost:
        if cost.penalty is None or self._is_identity():
            return cost
        matrix = None if cost.f is None else self.columns_of(cost.full_matrix())
        return Cost(cost.f, matrix, self._regulariser(cost.penalty), cost.size)

    def _is_identity(self) -> bool:
        return bool((self._units == 1).all())

    def _regulariser(self, penalty: Penalty) -> Regulariser:
        units = self._units
        scaled = Penalty(penalty.l1 * units, penalty.l2, penalty.low / units, penalty.high / units)
        return _Separable(scaled)


class Decorrelation(Basis):
    """x = units·V·Σ⁻¹·w, for the singular value decomposition U·Σ·Vᵀ of the scaled data."""

    def __init__(self, units: Array, singular: Array, directions: Array) -> None:
        super().__init__(units)
        self._forward = units[:, None] * directions.T / singular
        self.inverse = singular[:, None] * directions / units

    def columns_of(self, matrix: Matrix) -> Matrix:
        return matrix @ self._forward

    def restore(self, w: Array, penalty: Penalty | None) -> Array:
        """What rounding moved off a corner of the penalty is put back on it."""
        x: Array = self._forward @ w
        if penalty is None or penalty.is_smooth:
            return x
        reach = CORNER_ROUNDING * self._units * np.linalg.norm(x / self._units)
        for corner in (np.where(penalty.l1 > 0, 0, np.nan), penalty.low, penalty.high):
            x = np.where(np.abs(x - corner) <= reach, corner, x)
        return x

    def _is_identity(self) -> bool:
        return False

    def _regulariser(self, penalty: Penalty) -> Regulariser:
        return _Separable(penalty) if penalty.is_smooth else _Skewed(penalty, self)


class _Separable:
    def __init__(self, penalty: Penalty) -> None:
        self._penalty = penalty

    def value(self, x: Array) -> float:
        return self._penalty.value(x) if (self._penalty.project(x) == x).all() else np.inf

    def prox(self, v: Array, step: float) -> Array:
        return self._penalty.prox(v, step)


class _Skewed:
    """w ↦ penalty(T·w), whose prox is a quadratic programme in x."""

    def __init__(self, penalty: Penalty, basis: Decorrelation) -> None:
        self._penalty, self._basis = penalty, basis
        self._gram = basis.inverse.T @ basis.inverse
        self._last = penalty.project(np.zeros(len(self._gram)))

    def value(self, x: Array) -> float:
        return _Separable(self._penalty).value(self._basis.restore(x, self._penalty))

    def prox(self, v: Array, step: float) -> Array:
        inverse = self._basis.inverse
        slope = (inverse @ self._last - v) @ inverse / step
        if not np.isfinite(slope).all():
            return v
        self._last, _ = minimise_quadratic(self._gram / step, slope, self._last, self._penalty)
        return inverse @ self._last


def unscaled(size: int) -> Basis:
    return Basis(np.ones(size))


def basis_for(matrices: Sequence[Matrix], costs: Sequence[Cost]) -> Basis:
    """One in which the stacked matrices have columns of norm 1 and, if they can, at right angles.

    The prox of a g is known in other units only if g is separable.
    """
    size, penalties = costs[0].size, [cost.penalty for cost in costs if cost.penalty]
    if not matrices or not size or len(penalties) < len(costs):
        return unscaled(size)
    units = reciprocal_units(np.sqrt(sum(squared(matrix).sum(axis=0) for matrix in matrices)))
    rows = sum(matrix.shape[0] for matrix in matrices)
    if size > min(rows, MAX_DECORRELATED_COLUMNS) or rows * size > MAX_DECORRELATED_ENTRIES:
        return Basis(units)
    dense = (matrix.toarray() if sparse.issparse(matrix) else matrix for matrix in matrices)
    triangles = [np.linalg.qr(matrix * units, mode="r") for matrix in dense]
    _, singular, directions = np.linalg.svd(np.vstack(triangles), full_matrices=False)
    singular = np.where(singular > NULL_DIRECTION * singular[0], singular, singular[0])
    if singular[0] <= HARMLESS_CONDITION * singular.min():
        return Basis(units)
    if not all(penalty.is_smooth for penalty in penalties):
        singular = np.maximum(singular, LEAST_UNDER_PENALTY * singular[0])
    return Decorrelation(units, singular, directions)


def constraint_units(couplings: Sequence[Matrix]) -> Array:
    """Factors that give each constraint the norm 1, whatever the units of the variables."""
    squares = sparse.hstack([sparse.csr_array(squared(matrix)) for matrix in couplings]).tocsr()
    # A variable that appears only once, such as a slack, is in the units of its constraint.
    by_column = np.where((squares != 0).sum(axis=0) > 1, squares.sum(axis=0), 1)
    return reciprocal_units(np.sqrt(squares @ (1 / by_column)))


def reciprocal_units(norms: Array) -> Array:
    """The powers of two nearest to 1/norms."""
    usable = np.where((norms > 0) & np.isfinite(norms), norms, 1)
    units: Array = np.exp2(-np.round(np.log2(usable)))
    return units


def squared(matrix: Matrix) -> Matrix:
    return matrix.power(2) if sparse.issparse(matrix) else matrix**2
