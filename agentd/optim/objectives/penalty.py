"""The separable penalty g(w) = Σ l1·|w| + l2·w², with low ≤ w ≤ high."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from agentd.arrays import Array, Indices, Mask


@dataclass(frozen=True)
class Penalty:
    """Each field has one entry per coordinate. An absent bound is infinite."""

    l1: Array
    l2: Array
    low: Array
    high: Array

    def __getitem__(self, columns: Indices | Mask) -> "Penalty":
        return Penalty(self.l1[columns], self.l2[columns], self.low[columns], self.high[columns])

    def shared_by(self, nodes: int) -> "Penalty":
        return Penalty(self.l1 / nodes, self.l2 / nodes, self.low, self.high)

    def value(self, w: Array) -> float:
        """g(w), for a w within the bounds."""
        return float(self.l1 @ np.abs(w) + self.l2 @ (w * w))

    def project(self, w: Array) -> Array:
        return np.minimum(np.maximum(w, self.low), self.high) if self._is_bounded else w

    def prox(self, v: Array, step: Array | float) -> Array:
        """argmin g(w) + ‖w − v‖²/(2·step): soft-threshold, shrink, clip."""
        below, above, shrink = (
            _scaled(self.l1, self.l2, step) if isinstance(step, np.ndarray) else self._recall(step)
        )
        if self._has_l1:
            v = v - np.minimum(np.maximum(v, below), above)
        if self._has_l2:
            v = v / shrink
        return self.project(v) if self._is_bounded else v

    def slopes(self, w: Array) -> tuple[Array, Array]:
        """The least and the greatest subgradient at w, per coordinate."""
        smooth = 2 * self.l2 * w
        least = np.where(w <= self.low, -np.inf, smooth + np.where(w > 0, self.l1, -self.l1))
        most = np.where(w >= self.high, np.inf, smooth + np.where(w < 0, -self.l1, self.l1))
        return least, most

    def is_smooth_at(self, w: Array) -> Mask:
        """False where w rests on a bound, or on the corner of the 1-norm."""
        smooth: Mask = (w > self.low) & (w < self.high) & ((w != 0) | (self.l1 == 0))
        return smooth

    def is_flat_along(self, direction: Array) -> bool:
        """Whether one can go that way for ever at no cost."""
        limit = np.where(direction > 0, self.high, self.low)
        return bool(((direction == 0) | (np.isinf(limit) & (self.l1 == 0) & (self.l2 == 0))).all())

    def duality_residual(self, w: Array, s: Array, noise: Array) -> tuple[float, float]:
        """How far s is from being a subgradient at w, as the pair (residual, overshoot).

        For every v within the bounds,

            g(v) − s·v  ≥  g(w) − s·w − residual − overshoot·Σ l1·|v|.

        Where the conjugate g*(s) is finite, overshoot is 0 and residual is g(w) + g*(s) − s·w.
        Rounding may have moved s by `noise`, so it is given that much benefit of the doubt.
        """
        nearest = np.clip(s, *self.slopes(w))
        s = np.where(np.abs(s - nearest) <= noise, nearest, s)
        linear = self.l2 == 0
        allowed = np.clip(
            s,
            np.where(linear & np.isinf(self.low), -self.l1, -np.inf),
            np.where(linear & np.isinf(self.high), self.l1, np.inf),
        )
        excess = s - allowed
        outside = excess != 0
        if not self.l1[outside].all():
            return np.inf, 0.0
        overshoot = float(np.max(np.abs(excess[outside]) / self.l1[outside], initial=0))
        best = self.maximiser(allowed)
        change = w - best
        terms = self.l1 * (np.abs(w) - np.abs(best)) + (self.l2 * (w + best) - allowed) * change
        return float(terms.sum() - excess @ w), overshoot

    def maximiser(self, s: Array) -> Array:
        """argmax s·v − g(v). It is infinite where g*(s) is."""
        pull = s - np.clip(s, -self.l1, self.l1)
        unbounded = np.where(pull == 0, 0, np.copysign(np.inf, pull))
        return self.project(np.divide(pull, 2 * self.l2, out=unbounded, where=self.l2 > 0))

    @property
    def is_smooth(self) -> bool:
        return not (self._has_l1 or self._is_bounded)

    @cached_property
    def _recall(self) -> Callable[[float], tuple[Array, Array, Array]]:
        """A first-order method takes thousands of steps of the same length."""
        return lru_cache(maxsize=1)(partial(_scaled, self.l1, self.l2))

    @cached_property
    def _has_l1(self) -> bool:
        return bool(self.l1.any())

    @cached_property
    def _has_l2(self) -> bool:
        return bool(self.l2.any())

    @cached_property
    def _is_bounded(self) -> bool:
        return bool(np.isfinite(self.low).any() or np.isfinite(self.high).any())


def _scaled(l1: Array, l2: Array, step: Array | float) -> tuple[Array, Array, Array]:
    threshold = l1 * step
    return -threshold, threshold, 1 + 2 * step * l2
