"""Losses ℓ(u, b) of a prediction u and a target b, applied row by row."""

from abc import ABC, abstractmethod

import numpy as np

from agentd.arrays import Array
from agentd.errors import InputError


class Loss(ABC):
    """A convex, differentiable loss. Your own needs only `value` and `derivative`."""

    smoothness: float | None = None  # a bound on ℓ″, if there is one
    # True if ℓ ≥ 0 and `duality_residual` is exact. Only then is the gap a bound.
    has_exact_dual = False
    is_quadratic = False
    # Far from the optimum, the share by which its curvature overstates what a step will meet.
    flattening = 0.0

    @abstractmethod
    def value(self, u: Array, b: Array) -> Array: ...

    @abstractmethod
    def derivative(self, u: Array, b: Array) -> Array: ...

    def curvature(self, u: Array, b: Array) -> Array:
        """ℓ″(u), by default from central differences."""
        h = 1e-5 * (1 + np.abs(u))
        slope: Array = (self.derivative(u + h, b) - self.derivative(u - h, b)) / (2 * h)
        return np.maximum(slope, 0)

    def newton_weights(self, u: Array, b: Array, caution: float) -> Array:
        """ℓ″, raised where the loss is flat by as much as `caution`, in (0, 1], asks."""
        curvature = self.curvature(u, b)
        if self.has_exact_dual or not len(u):
            return curvature
        return curvature + caution * 1e-3 * float(curvature.max() or 1)

    def nearest_slope(self, theta: Array, b: Array) -> Array:
        """The nearest θ at which the conjugate ℓ* is finite."""
        return theta

    def duality_residual(self, u: Array, theta: Array, b: Array) -> Array:
        """ℓ(u) + ℓ*(θ) − θu ≥ 0. By default, twice its second-order estimate."""
        return (theta - self.derivative(u, b)) ** 2 / self.newton_weights(u, b, 1e-9)

    def best_constant(self, mean_target: float) -> float:
        """A good prediction for a model with no features. It need not be the best."""
        return 0.0

    def of_rounded(self, b: Array, share: float) -> Array:
        """The loss of the best prediction, once it is off by that share of itself."""
        return np.zeros(len(b))


class Squared(Loss):
    """(u − b)²"""

    is_quadratic = True
    smoothness = 2.0
    has_exact_dual = True

    def value(self, u: Array, b: Array) -> Array:
        return (u - b) ** 2

    def derivative(self, u: Array, b: Array) -> Array:
        return 2 * (u - b)

    def curvature(self, u: Array, b: Array) -> Array:
        return np.full(len(u), 2.0)

    def duality_residual(self, u: Array, theta: Array, b: Array) -> Array:
        return (theta / 2 - (u - b)) ** 2

    def best_constant(self, mean_target: float) -> float:
        return mean_target

    def of_rounded(self, b: Array, share: float) -> Array:
        return self.value(share * b, 0 * b)


class _OnLogScale(Loss):
    """Far on the wrong side such a loss is a straight line, where Newton's step has no length."""

    def newton_weights(self, u: Array, b: Array, caution: float) -> Array:
        # With full caution, a row on that line asks to be moved to about 0.
        least: Array = caution * np.abs(self.derivative(u, b)) / (4 + np.abs(u))
        return np.maximum(self.curvature(u, b), least)


class Logistic(_OnLogScale):
    """log(1 + exp(−bu)), with b = ±1"""

    smoothness = 0.25
    flattening = 0.47  # at a half, steps of twice the length no longer contract
    has_exact_dual = True

    def value(self, u: Array, b: Array) -> Array:
        margin = b * u
        return np.log1p(np.exp(-np.abs(margin))) - np.minimum(margin, 0)

    def derivative(self, u: Array, b: Array) -> Array:
        # Where the exponential overflows, the quotient is rightly 0.
        slope: Array = b / (_MINUS_ONE - np.exp(b * u))
        return slope

    def curvature(self, u: Array, b: Array) -> Array:
        tail: Array = np.exp(-np.abs(u))
        return tail / (1 + tail) ** 2

    def nearest_slope(self, theta: Array, b: Array) -> Array:
        return -b * np.clip(-b * theta, 0, 1)

    def duality_residual(self, u: Array, theta: Array, b: Array) -> Array:
        # ℓ*(θ) = p·log p + (1 − p)·log(1 − p), with p = −bθ
        p = -b * theta
        entropy = p * np.log(np.where(p > 0, p, 1)) + (1 - p) * np.log1p(-np.where(p < 1, p, 0))
        residual: Array = self.value(u, b) + entropy - theta * u
        return residual

    def best_constant(self, mean_target: float) -> float:
        return float(2 * np.arctanh(np.clip(mean_target, -1 + 1e-9, 1 - 1e-9)))


class Huber(Loss):
    """r² up to |r| = δ, then 2δ|r| − δ², with r = u − b"""

    smoothness = 2.0
    has_exact_dual = True

    def __init__(self, delta: float = 1.0) -> None:
        if not delta > 0:
            raise InputError(f"Huber: delta must be above 0, not {delta!r}")
        self.delta = delta

    def value(self, u: Array, b: Array) -> Array:
        inner = np.clip(u - b, -self.delta, self.delta)
        return inner * (2 * (u - b) - inner)

    def derivative(self, u: Array, b: Array) -> Array:
        return 2 * np.clip(u - b, -self.delta, self.delta)

    def curvature(self, u: Array, b: Array) -> Array:
        return np.where(np.abs(u - b) <= self.delta, 2.0, 0.0)

    def newton_weights(self, u: Array, b: Array, caution: float) -> Array:
        # Full caution gives the weights of reweighted least squares, whose step always descends.
        # Less of it frees the far rows first, since the near ones are those a step runs into.
        size = np.maximum(np.abs(u - b), self.delta)
        far = size / np.partition(size, len(u) // 2)[len(u) // 2] if len(u) else size
        share = caution / (caution + (1 - caution) * far)
        return np.where(size > self.delta, share * 2 * self.delta / size, 2.0)

    def nearest_slope(self, theta: Array, b: Array) -> Array:
        return np.clip(theta, -2 * self.delta, 2 * self.delta)

    def duality_residual(self, u: Array, theta: Array, b: Array) -> Array:
        inner = np.clip(u - b, -self.delta, self.delta)
        return (theta / 2 - inner) ** 2 + (u - b - inner) * (2 * inner - theta)

    def best_constant(self, mean_target: float) -> float:
        return mean_target

    def of_rounded(self, b: Array, share: float) -> Array:
        return self.value(share * b, 0 * b)


class Poisson(_OnLogScale):
    """exp(u) − bu + b·log b − b"""

    has_exact_dual = True

    def value(self, u: Array, b: Array) -> Array:
        # As b·(eʳ − 1 − r), with r = u − log b, it keeps its digits near a perfect fit.
        r = u - np.log(np.where(b > 0, b, 1))
        return np.where(b > 0, b * (np.expm1(r) - r), np.exp(u))

    def derivative(self, u: Array, b: Array) -> Array:
        return self.curvature(u, b) - b

    def curvature(self, u: Array, b: Array) -> Array:
        return np.exp(u)

    def nearest_slope(self, theta: Array, b: Array) -> Array:
        return np.maximum(theta, -b)

    def duality_residual(self, u: Array, theta: Array, b: Array) -> Array:
        return self.value(u, theta + b)

    def best_constant(self, mean_target: float) -> float:
        return float(np.log(mean_target if mean_target > 0 else 1e-9))

    def of_rounded(self, b: Array, share: float) -> Array:
        loss: Array = b * (share * np.log(np.where(b > 0, b, 1))) ** 2 / 2
        return loss


_MINUS_ONE = np.array(-1.0)  # numpy would convert a float anew on every call
