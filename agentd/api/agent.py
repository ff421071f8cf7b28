"""One agent's private part of a problem: the cost φ(x) = f(A·x) + g(x), and for (P2) its E."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from agentd.api.prox import Regulariser, Zero
from agentd.arrays import Array, Mask, Matrix
from agentd.errors import InputError
from agentd.optim.linalg.krylov import largest_eigenvalue
from agentd.optim.objectives.losses import Logistic, Loss, Poisson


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
    g: Regulariser = field(default_factory=Zero)
    E: Matrix | None = None

    def __post_init__(self) -> None:
        if self.f is not None and not _has(self.f, "value", "gradient"):
            raise InputError("Agent: f needs value(u) and gradient(u); Fit(loss, target) makes one")
        if not _has(self.g, "value", "prox"):
            raise InputError("Agent: g needs value(x) and prox(v, step); for none, leave it out")


def _has(thing: object, *methods: str) -> bool:
    return all(callable(getattr(thing, name, None)) for name in methods)


class Cost:
    """An agent's cost as the local steps use it. It remembers its last prox, for the stop test."""

    def __init__(self, name: Hashable, agent: Agent, size: int) -> None:
        self.size = size
        self._f, self._g = agent.f, agent.g
        self._matrix = None if agent.A is None else checked_matrix(name, "A", agent.A, size)
        self._last_prox = (np.zeros(size), 1.0)
        self._check_shapes(name)

    @property
    def is_smooth_part_absent(self) -> bool:
        return self._f is None

    def value(self, x: Array) -> float:
        return float(self._g.value(x)) + (float(self._f.value(self._image(x))) if self._f else 0)

    def gradient(self, y: Array) -> Array:
        if self._f is None:
            return np.zeros(self.size)
        slope = self._f.gradient(self._image(y))
        return slope if self._matrix is None else slope @ self._matrix

    def prox(self, v: Array, step: float) -> Array:
        self._last_prox = (v, step)
        return self._g.prox(v, step)

    def subgradient(self, x: Array) -> Array:
        """Of φ at x, which must be the result of the last prox."""
        return self.gradient(x) + self.rough_slope(x)

    def rough_slope(self, x: Array) -> Array:
        v, step = self._last_prox
        return (v - x) / step

    def free_coordinates(self) -> Mask:
        """Those that the last prox did not hold at a corner of g."""
        v, step = self._last_prox
        free: Mask = self._g.prox(v + 1e-9 * (np.abs(v) + (v == 0)), step) != self._g.prox(v, step)
        return free

    def lipschitz(self) -> float | None:
        smoothness = getattr(self._f, "smoothness", None) if self._f else 0.0
        if not smoothness or self._matrix is None:
            return smoothness
        matrix = self._matrix
        return float(smoothness) * largest_eigenvalue(lambda v: (matrix @ v) @ matrix, self.size)

    def curvature_near(self, y: Array) -> float:
        slope, h = self.gradient(y), 1e-6 * (1 + float(np.abs(y).max(initial=0)))
        return max(largest_eigenvalue(lambda v: (self.gradient(y + h * v) - slope) / h, len(y)), 0)

    def _image(self, x: Array) -> Array:
        return x if self._matrix is None else self._matrix @ x

    def _check_shapes(self, name: Hashable) -> None:
        zero = np.zeros(self.size)
        try:
            shapes = {np.shape(self.gradient(zero)), np.shape(self._g.prox(zero, 1.0))}
        except ValueError as error:
            raise InputError(
                f"agent {name}: f or g does not fit {self.size} variables: {error}"
            ) from error
        if shapes != {zero.shape}:
            raise InputError(f"agent {name}: gradient and prox must each give one number per input")


def checked_matrix(
    name: Hashable, symbol: str, given: Matrix, columns: int | None = None
) -> Matrix:
    is_sparse = hasattr(given, "tocsr")
    matrix = given.tocsr() if is_sparse else np.asarray(given, dtype=np.float64)
    if matrix.ndim != 2 or not np.isfinite(matrix.data if is_sparse else matrix).all():
        raise InputError(f"agent {name}: {symbol} must be a matrix of finite numbers")
    if columns is not None and matrix.shape[1] != columns:
        raise InputError(
            f"agent {name}: {symbol} has {matrix.shape[1]} columns for {columns} variables"
        )
    return matrix
