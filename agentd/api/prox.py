"""Regularisers g, each with its value and its prox: argmin g(x) + ‖x − v‖²/(2·step)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from agentd.arrays import Array
from agentd.errors import InputError

__all__ = ["Box", "L1Norm", "L2Norm", "MaxNorm", "NuclearNorm", "Regulariser", "Zero"]


class Regulariser(Protocol):
    """A convex function of a vector. Your own needs these two methods."""

    def value(self, x: Array) -> float: ...

    def prox(self, v: Array, step: float) -> Array: ...


class Zero:
    def value(self, x: Array) -> float:
        return 0.0

    def prox(self, v: Array, step: float) -> Array:
        return v


@dataclass(frozen=True)
class Box:
    """0 where low ≤ x ≤ high, and infinite elsewhere."""

    low: Array | float = -math.inf
    high: Array | float = math.inf

    def __post_init__(self) -> None:
        if self.low is None or self.high is None:
            raise InputError("Box: for no limit on one side, leave it out, as in Box(low=0)")
        if not np.all(self.low <= self.high):
            raise InputError("Box: `low` must not be above `high`")

    def value(self, x: Array) -> float:
        # The mean of points on a bound may be rounded to just beyond it.
        return 0.0 if (np.abs(self.prox(x, 1) - x) <= 1e-12 * np.abs(x)).all() else math.inf

    def prox(self, v: Array, step: float) -> Array:
        return np.minimum(np.maximum(v, self.low), self.high)


@dataclass(frozen=True)
class _Norm:
    weight: float = 1.0

    def __post_init__(self) -> None:
        if not 0 <= self.weight < math.inf:
            raise InputError(f"{type(self).__name__}: the weight must be finite and 0 or more")


@dataclass(frozen=True)
class L1Norm(_Norm):
    """weight·Σ|x|, within a box if one is given."""

    within: Box | None = None

    def value(self, x: Array) -> float:
        return self.weight * float(np.abs(x).sum()) + (self.within.value(x) if self.within else 0)

    def prox(self, v: Array, step: float) -> Array:
        threshold = self.weight * step
        x = v - np.minimum(np.maximum(v, -threshold), threshold)
        return self.within.prox(x, step) if self.within else x


class L2Norm(_Norm):
    """weight·‖x‖₂, not squared."""

    def value(self, x: Array) -> float:
        return self.weight * math.sqrt(x @ x)

    def prox(self, v: Array, step: float) -> Array:
        length = math.sqrt(v @ v)
        return v * (1 - self.weight * step / length if length > self.weight * step else 0.0)


class MaxNorm(_Norm):
    """weight·max|x|"""

    def value(self, x: Array) -> float:
        return self.weight * float(np.abs(x).max(initial=0))

    def prox(self, v: Array, step: float) -> Array:
        """Clip at the level where what is cut off adds up to weight·step."""
        sizes = np.sort(np.abs(v))[::-1]
        levels = (np.cumsum(sizes) - self.weight * step) / np.arange(1, len(v) + 1)
        level = levels.max(initial=0)
        return np.clip(v, -level, level)


@dataclass(frozen=True, kw_only=True)
class NuclearNorm(_Norm):
    """weight·Σ singular values, of x read row by row as a matrix of this shape."""

    shape: tuple[int, int]

    def value(self, x: Array) -> float:
        return self.weight * float(np.linalg.svd(x.reshape(self.shape), compute_uv=False).sum())

    def prox(self, v: Array, step: float) -> Array:
        left, singular, right = np.linalg.svd(v.reshape(self.shape), full_matrices=False)
        shrunk: Array = (left * np.maximum(singular - self.weight * step, 0)) @ right
        return shrunk.ravel()


# For the norms that are not separable: s is a slope of the norm if this is at most its weight.
DUAL_NORMS: dict[type, Callable[[Any, Array], float]] = {
    L2Norm: lambda g, s: float(np.linalg.norm(s)),
    MaxNorm: lambda g, s: float(np.abs(s).sum()),
    NuclearNorm: lambda g, s: float(np.linalg.norm(s.reshape(g.shape), 2)),
}
