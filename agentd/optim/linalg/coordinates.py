"""Centred and scaled coordinates, in which raw sensor columns lose no digits.

The change is exact: the penalty is rescaled with the columns, so the optimum is the same model.
"""

import math
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from agentd.arrays import Array, Matrix
from agentd.config.topology import Problem
from agentd.errors import InputError
from agentd.optim.linalg.rounding import EPSILON, RoundingError
from agentd.optim.objectives.penalty import Penalty

BLOCK_ENTRIES = 2**18  # temporaries stay this small, whatever the shard
# A column that varies only in its last binary digit, as 0.1 + 0.2 does from 0.3, is constant.
CONSTANT_WITHIN = EPSILON
WIDEST_RANGE = 1e140


def row_blocks(rows: int, columns: int) -> list[slice]:
    height = max(BLOCK_ENTRIES // max(columns, 1), 1)
    return [slice(first, first + height) for first in range(0, rows, height)]


class Moments(Struct, frozen=True, array_like=True):
    """The mean of some vectors, and their squared deviations from it summed per coordinate."""

    count: int
    mean: Array
    scatter: Array
    # What rounding took from the mean. The variance of a column far from 0 depends on it.
    remainder: Array | None = None

    @staticmethod
    def none(size: int) -> "Moments":
        return Moments(0, np.zeros(size), np.zeros(size))

    @staticmethod
    def of_vector(vector: Array) -> "Moments":
        return Moments(1, vector, np.zeros(len(vector)))

    @staticmethod
    def of_rows(matrix: Matrix) -> "Moments":
        check_range(matrix)
        rows, columns = matrix.shape
        total = Moments(0, *np.zeros((3, columns)))
        if isinstance(matrix, np.ndarray):
            for block in row_blocks(rows, columns):
                part = matrix[block] - matrix[block.start]  # a constant column becomes exactly 0
                shift = part.mean(axis=0)
                scatter = ((part - shift) ** 2).sum(axis=0)
                mean, remainder = _two_sum(matrix[block.start], shift)
                total += Moments(len(part), mean, scatter, remainder)
        elif rows:
            at, first = matrix.indices, matrix[[0]].toarray()[0]
            zeros = rows - np.bincount(at, minlength=columns)
            entries = matrix.data - first[at]
            shift = (np.bincount(at, entries, columns) - zeros * first) / rows
            stored = np.bincount(at, (entries - shift[at]) ** 2, columns)
            mean, remainder = _two_sum(first, shift)
            total = Moments(rows, mean, stored + zeros * mean**2, remainder)
        return total

    def __add__(self, other: "Moments") -> "Moments":
        """Chan's update, which unlike sums of squares does not cancel."""
        if not (self.count and other.count):
            return self if self.count else other
        count = self.count + other.count
        apart, share = other.mean - self.mean, other.count / count
        if self.remainder is None or other.remainder is None:
            mean, remainder = self.mean + apart * share, None
        else:
            apart += other.remainder - self.remainder
            mean, remainder = _two_sum(self.mean, self.remainder + apart * share)
        between = apart**2 * (self.count * share)
        return Moments(count, mean, self.scatter + other.scatter + between, remainder)

    def reordered(self, order: list[int]) -> "Moments":
        """The index −1 stands for a column of zeros."""
        remainder = 0 * self.mean if self.remainder is None else self.remainder
        parts = (np.append(part, 0)[order] for part in (self.mean, self.scatter, remainder))
        return Moments(self.count, *parts)

    @property
    def variance(self) -> Array:
        return self.scatter / max(self.count, 1)


@dataclass(frozen=True)
class Coordinates:
    """Column j becomes (column − centre) / scale; an intercept is one more column, of ones.

    "Raw" vectors are the user's coefficients followed by the intercept, if there is one.
    """

    problem: Problem
    moments: Moments
    centre: Array
    scale: Array
    varies: Array  # 0 for a column that centring leaves empty, else 1

    @staticmethod
    def fitted(problem: Problem, moments: Moments, *, rescale: bool = True) -> "Coordinates":
        """Without `rescale` the columns stay as they are, as in the paper."""
        ones, zeros = np.ones(len(moments.mean)), np.zeros(len(moments.mean))
        if not rescale:
            return Coordinates(problem, moments, zeros, ones, ones)
        if problem.intercept:
            deviation = _deviation(moments)
            scale = np.where(deviation > 0, deviation, 1)
            return Coordinates(problem, moments, moments.mean, scale, np.sign(deviation))
        size = np.sqrt(moments.variance + moments.mean**2)
        return Coordinates(problem, moments, zeros, np.where(size > 0, size, 1), ones)

    @property
    def size(self) -> int:
        return len(self.scale) + self.problem.intercept

    def penalty(self) -> Penalty:
        problem, weight = self.problem, 1 / self.scale
        if problem.standardize:
            deviation = _deviation(self.moments)
            weight = np.where(deviation > 0, deviation, 1) / self.scale
        low, high = self._bounds()
        return Penalty(
            self._with_intercept(problem.l1 * weight, 0),
            self._with_intercept(problem.l2 * weight**2, 0),
            self._with_intercept(low * self.scale, -np.inf),
            self._with_intercept(high * self.scale, np.inf),
        )

    def rounding_error(self) -> RoundingError:
        moments = self.moments
        sizes = np.sqrt(moments.variance + (moments.mean - self.centre) ** 2) / self.scale
        offsets = np.abs(self.centre) / self.scale
        return RoundingError(
            moments.count, self._with_intercept(sizes, 1), self._with_intercept(offsets, 0)
        )

    def from_raw(self, raw: Array) -> Array:
        w = raw[: len(self.scale)]
        return self._with_intercept(w * self.scale, raw[-1] + self.centre @ w if len(raw) else 0)

    def to_raw(self, y: Array) -> Array:
        scaled = y[: len(self.scale)]
        w = scaled / self.scale
        for bound in self._bounds():  # dividing must not round a coefficient off its bound
            w[scaled == bound * self.scale] = bound
        w = np.clip(w, *self._bounds()) + 0.0  # adding 0 turns −0 into 0
        return self._with_intercept(w, _exact_sum(np.append(-self.centre * w, y[-1:])))

    def slope_from_raw(self, raw: Array) -> Array:
        """Gradients and duals change against the coordinates, so that slope·y stays the same."""
        last = raw[-1] if self.problem.intercept else 0.0
        return self._with_intercept(
            (raw[: len(self.scale)] - self.centre * last) / self.scale, last
        )

    def slope_to_raw(self, slope: Array) -> Array:
        last = slope[-1] if self.problem.intercept else 0.0
        return self._with_intercept(
            slope[: len(self.scale)] * self.scale + self.centre * last, last
        )

    def _bounds(self) -> tuple[float, float]:
        low, high = self.problem.bounds
        return -np.inf if low is None else low, np.inf if high is None else high

    def _with_intercept(self, values: Array, last: float) -> Array:
        return np.append(values, last) if self.problem.intercept else values


def check_range(matrix: Matrix) -> None:
    """A column whose squares overflow or vanish would pass for a constant one."""
    if isinstance(matrix, np.ndarray):
        sizes = np.maximum(matrix.max(axis=0, initial=0), -matrix.min(axis=0, initial=0))
    else:
        sizes = np.zeros(matrix.shape[1])
        np.maximum.at(sizes, matrix.indices, np.abs(matrix.data))
    if len(wild := sizes[(sizes > WIDEST_RANGE) | ((sizes > 0) & (sizes < 1 / WIDEST_RANGE))]):
        raise InputError(
            f"a column's largest value has the size {wild[0]:.0e}, and the limits are"
            f" {1 / WIDEST_RANGE:.0e} and {WIDEST_RANGE:.0e}; rescale it, or if that value marks"
            " a missing one, list it under problem.missing"
        )


def _two_sum(a: Array, b: Array) -> tuple[Array, Array]:
    """Knuth's: the rounded sum, and its exact error."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def _exact_sum(terms: Array) -> float:
    """Rounded only once, however many terms cancel."""
    return math.fsum(terms) if np.isfinite(np.abs(terms).sum()) else math.nan


def _deviation(moments: Moments) -> Array:
    deviation = np.sqrt(moments.variance)
    return np.where(deviation > CONSTANT_WITHIN * np.abs(moments.mean), deviation, 0)
