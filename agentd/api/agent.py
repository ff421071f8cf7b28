"""One agent's private part of a problem: the cost φ(x) = f(A·x) + g(x), and for (P2) its E."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from agentd.api.prox import DUAL_NORMS, Box, L1Norm, Regulariser, Zero
from agentd.arrays import Array, Mask, Matrix
from agentd.errors import InputError
from agentd.optim.linalg.krylov import largest_eigenvalue
from agentd.optim.objectives.losses import Huber, Logistic, Loss, Poisson, Squared
from agentd.optim.objectives.penalty import Penalty

_BUILT_IN_LOSSES = (Squared, Logistic, Huber, Poisson)


class SmoothFunction(Protocol):
    """Convex and differentiable. An attribute `smoothness`, a bound on its curvature, is used."""

    def value(self, u: Array) -> float: ...

    def gradient(self, u: Array) -> Array: ...


class Fit:
    """f(u) = Σ loss(u, target)"""

    def __init__(self, loss: Loss, target: Array) -> None:
        if isinstance(loss, type) or not _has(loss, "value", "derivative"):
            raise InputError(f"Fit needs a loss such as Squared(), not {loss!r}")
        self.loss, self.target = loss, np.asarray(target, dtype=np.float64)
        if self.target.ndim != 1 or not np.isfinite(self.target).all():
            raise InputError("Fit: the target must be a vector of finite numbers")
        if isinstance(loss, Logistic) and (np.abs(self.target) != 1).any():
            raise InputError("Fit: Logistic needs a target of -1 and 1; for 0 and 1, give 2*b - 1")
        if isinstance(loss, Poisson) and (self.target < 0).any():
            raise InputError("Fit: Poisson needs counts, and the target has a negative value")
        self.smoothness = getattr(loss, "smoothness", None)

    def value(self, u: Array) -> float:
        return float(self.loss.value(u, self.target).sum())

    def gradient(self, u: Array) -> Array:
        if len(u) != len(self.target):
            raise ValueError(f"the target has the length {len(self.target)}, and A·x {len(u)}")
        return self.loss.derivative(u, self.target)


@dataclass(frozen=True, kw_only=True)
class Agent:
    """An absent f or g is 0, and an absent A the identity. Matrices may be dense or sparse."""

    f: SmoothFunction | None = None
    A: Matrix | None = None
    g: Regulariser | None = field(default_factory=Zero)
    E: Matrix | None = None

    def __post_init__(self) -> None:
        if self.f is not None and not _has(self.f, "value", "gradient"):
            raise InputError("Agent: f needs value(u) and gradient(u); Fit(loss, target) makes one")
        if self.g is not None and not _has(self.g, "value", "prox"):
            raise InputError("Agent: g needs value(x) and prox(v, step); for none, leave it out")


def _has(thing: object, *methods: str) -> bool:
    return all(callable(getattr(thing, name, None)) for name in methods)


class Cost:
    """An agent's cost as the local steps use it. It remembers its last prox, for the checks."""

    def __init__(
        self, f: SmoothFunction | None, matrix: Matrix | None, g: Regulariser, size: int
    ) -> None:
        self.f, self.g, self.size, self._matrix = f, g, size, matrix
        self._last_prox = (np.zeros(size), 1.0, np.zeros(size))

    @cached_property
    def penalty(self) -> Penalty | None:
        """g, if it is a built-in one that acts on each coordinate alone."""
        g, weight = self.g, 0.0
        if type(g) is L1Norm:
            weight = g.weight
            g = g.within or Zero()
        if type(g) is Box:
            return _penalty(self.size, weight, g)
        return _penalty(self.size, weight, Box()) if type(g) is Zero else None

    def separable_part(self) -> Penalty:
        return self.penalty or _penalty(self.size, 0, Box())

    @property
    def norm_weight(self) -> float:
        """That of g, if it is one of the other built-in norms."""
        return float(getattr(self.g, "weight", 0)) if type(self.g) in DUAL_NORMS else 0.0

    @property
    def has_dual(self) -> bool:
        """Whether the conjugates of f and g are known. A subclass may have changed them."""
        knows_f = self.f is None or (type(self.f) is Fit and type(self.f.loss) in _BUILT_IN_LOSSES)
        return knows_f and (self.penalty is not None or type(self.g) in DUAL_NORMS)

    def full_matrix(self) -> Matrix:
        return sparse.eye_array(self.size, format="csr") if self._matrix is None else self._matrix

    def weighted_matrix(self) -> Matrix:
        """A matrix whose Gram matrix bounds the curvature, if f states its own."""
        return self.full_matrix() * math.sqrt(getattr(self.f, "smoothness", None) or 1)

    def value(self, x: Array) -> float:
        return float(self.g.value(x)) + (float(self.f.value(self._image(x))) if self.f else 0)

    def gradient(self, y: Array) -> Array:
        if self.f is None:
            return np.zeros(self.size)
        slope = self.f.gradient(self._image(y))
        return slope if self._matrix is None else slope @ self._matrix

    def prox(self, v: Array, step: float) -> Array:
        x = self.g.prox(v, step)
        self._last_prox = (v, step, x)
        return x

    def subgradient(self, x: Array) -> Array:
        """Of φ at x, which must be the result of the last prox."""
        return self.gradient(x) + self.last_rough_slope()

    def last_rough_slope(self) -> Array:
        """A subgradient of g at the result of the last prox."""
        v, step, x = self._last_prox
        return (v - x) / step

    def free_coordinates(self) -> Mask:
        """Those that the last prox did not hold at a corner of g."""
        v, step, x = self._last_prox
        free: Mask = self.g.prox(v + 1e-9 * (np.abs(v) + (v == 0)), step) != x
        return free

    def lipschitz(self) -> float | None:
        smoothness = getattr(self.f, "smoothness", None) if self.f else 0.0
        if not smoothness or self._matrix is None:
            return smoothness
        matrix = self._matrix
        return float(smoothness) * largest_eigenvalue(lambda v: (matrix @ v) @ matrix, self.size)

    def curvature_near(self, y: Array) -> float:
        slope, h = self.gradient(y), 1e-6 * (1 + float(np.abs(y).max(initial=0)))
        return max(largest_eigenvalue(lambda v: (self.gradient(y + h * v) - slope) / h, len(y)), 0)

    def _image(self, x: Array) -> Array:
        return x if self._matrix is None else self._matrix @ x


def _penalty(size: int, l1: float, box: Box) -> Penalty:
    return Penalty(*(np.full(size, value, dtype=float) for value in (l1, 0, box.low, box.high)))


def checked_cost(name: Hashable, agent: Agent, size: int) -> Cost:
    matrix = None if agent.A is None else checked_matrix(name, "A", agent.A, size)
    cost, zero = Cost(agent.f, matrix, agent.g or Zero(), size), np.zeros(size)
    try:
        shapes = {np.shape(cost.gradient(zero)), np.shape(cost.g.prox(zero, 1.0))}
    except ValueError as error:
        raise InputError(f"agent {name}: f or g does not fit {size} variables: {error}") from error
    if shapes != {zero.shape}:
        raise InputError(f"agent {name}: gradient and prox must each give one number per input")
    return cost


def checked_matrix(
    name: Hashable, symbol: str, given: Matrix, columns: int | None = None
) -> Matrix:
    is_sparse = sparse.issparse(given)
    matrix = (sparse.csr_array if is_sparse else np.asarray)(given, dtype=np.float64)
    if matrix.ndim != 2 or not np.isfinite(matrix.data if is_sparse else matrix).all():
        raise InputError(f"agent {name}: {symbol} must be a matrix of finite numbers")
    if columns is not None and matrix.shape[1] != columns:
        raise InputError(
            f"agent {name}: {symbol} has {matrix.shape[1]} columns for {columns} variables"
        )
    return matrix
