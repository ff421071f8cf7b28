"""The contract's objective and its optimum in 80 decimal digits, where no magnitude matters.

A proximal Newton method with an exact line search. It stops only where the conditions of
optimality hold to 30 digits, so its answer does not depend on where it starts.
"""

from decimal import Decimal, localcontext
from functools import wraps

import numpy as np

ZERO, ONE, INFINITY = Decimal(0), Decimal(1), Decimal("inf")
RIDGE, STATIONARY = Decimal("1e-50"), Decimal("1e-30")
MAX_STEPS, MAX_SEARCHES = 200, 400


class OracleError(Exception):
    """No optimum was found. There may be none."""


def _in_80_digits(method):
    @wraps(method)
    def run(*arguments):
        with localcontext(prec=80, Emax=10**17, Emin=-(10**17)):
            return method(*arguments)

    return run


def _exact(values):
    """The plus rounds to the working precision, so that a value on a bound stays equal to it."""
    return np.vectorize(lambda value: +Decimal(float(value)), otypes=[object])(values)


def _exp(u):
    return min(u, Decimal(10**9)).exp()


class PreciseFit:
    @_in_80_digits
    def __init__(self, problem, matrix, target):
        self._loss, self._delta = problem.loss, Decimal(problem.huber_delta)
        self._target, columns = _exact(target), _exact(matrix)
        means = columns.sum(axis=0) / len(target)
        weights = np.full(len(means), ONE)
        if problem.standardize:
            variances = ((columns - means) ** 2).sum(axis=0) / len(target)
            weights = np.array([variance.sqrt() or ONE for variance in variances])
        low, high = problem.bounds
        self._l1, self._l2 = Decimal(problem.l1) * weights, Decimal(problem.l2) * weights**2
        self._low = _exact(np.full(len(means), -np.inf if low is None else low))
        self._high = _exact(np.full(len(means), np.inf if high is None else high))
        self._means = means if problem.intercept else None
        if problem.intercept:
            columns = np.column_stack([columns - means, np.full(len(target), ONE)])
            self._l1, self._l2 = np.append(self._l1, ZERO), np.append(self._l2, ZERO)
            self._low, self._high = np.append(self._low, -INFINITY), np.append(self._high, INFINITY)
        self._matrix = columns

    @_in_80_digits
    def objective_and_gap(self, coefficients, intercept):
        """F and (F − F*)/F* of a published model."""
        w = _exact(coefficients)
        if self._means is not None:
            w = np.append(w, Decimal(intercept) + self._means @ w)
        assert all(self._low <= w) and all(w <= self._high)
        objective, best = self._objective(w), self._objective(self._optimum(w))
        if not best:
            raise OracleError("F* is 0")
        return float(objective), float(objective / best - 1)

    def _objective(self, w):
        values = map(self._value, self._matrix @ w, self._target)
        return sum(values) + self._l1 @ abs(w) + self._l2 @ (w * w)

    def _value(self, u, b):
        if self._loss == "logistic":
            return (1 + _exp(-abs(u))).ln() + max(-b * u, 0)
        if self._loss == "poisson":
            return _exp(u) - b * u + (b * b.ln() - b if b else 0)
        if self._loss == "huber" and abs(u - b) > self._delta:
            return 2 * self._delta * abs(u - b) - self._delta**2
        return (u - b) ** 2

    def _derivatives(self, u, b):
        if self._loss == "logistic":
            wrong = 1 / (1 + _exp(b * u))
            return -b * wrong, wrong * (1 - wrong)
        if self._loss == "poisson":
            mean = _exp(u)
            return mean - b, mean
        if self._loss == "huber" and abs(u - b) > self._delta:
            return 2 * self._delta.copy_sign(u - b), RIDGE * self._delta / abs(u - b)
        return 2 * (u - b), 2 * ONE

    def _derivatives_at(self, u):
        return np.array(list(map(self._derivatives, u, self._target))).T

    def _optimum(self, w):
        for _ in range(MAX_STEPS):
            u = self._matrix @ w
            first, second = self._derivatives_at(u)
            smooth = first @ self._matrix + 2 * self._l2 * w
            least = np.where(w <= self._low, -INFINITY, np.where(w > 0, self._l1, -self._l1))
            most = np.where(w >= self._high, INFINITY, np.where(w < 0, -self._l1, self._l1))
            downhill = -smooth - np.minimum(np.maximum(-smooth, least), most)
            unrest = abs(downhill) > STATIONARY * (abs(first) @ abs(self._matrix))
            if not unrest.any():
                return w
            moving = least == most
            if not unrest[moving].any():  # this face is solved, so one more coefficient comes in
                moving[np.argmax(unrest)] = True
            columns, direction = self._matrix[:, moving], np.full(len(w), ZERO)
            hessian = (columns.T * second) @ columns + np.diag(2 * self._l2[moving])
            direction[moving] = _solve(hessian, downhill[moving])
            w = self._search(w, u, direction, downhill @ direction)
        raise OracleError("too many steps")

    def _search(self, w, u, direction, descent):
        """The lowest point along the direction, up to the penalty's first corner."""
        side = np.where(np.where(w == 0, direction, w) > 0, ONE, -ONE)
        ends = np.where(direction > 0, self._high, self._low)
        ends = np.where((self._l1 > 0) & (w * direction < 0) & ((w > 0) != (ends > 0)), ZERO, ends)
        room = np.array(
            [(e - x) / d if d else INFINITY for e, x, d in zip(ends, w, direction, strict=True)]
        )
        change, bend = self._matrix @ direction, 2 * self._l2 @ direction**2
        pull = (self._l1 * side + 2 * self._l2 * w) @ direction
        near, far = ZERO, min(*room, ONE)
        # Newton's next step makes up for a short one, unless a corner of the loss was missed.
        length, short = far, STATIONARY if self._loss == "huber" else ONE / 2
        for tries in range(MAX_SEARCHES):
            first, second = self._derivatives_at(u + length * change)
            slope = first @ change + pull + bend * length
            near, far = (length, far) if slope < 0 else (near, length)
            if near == far or -short * descent <= slope <= short * descent / 10:
                return np.where(room == length, ends, w + length * direction)
            length -= slope / (second @ change**2 + bend or ONE)
            if not near < length < far or tries % 2:
                length = (near * far).sqrt() if near else far / 1000
        raise OracleError("the line search failed")


def _solve(hessian, right):
    """Gauss-Jordan elimination, which needs no pivots on a positive definite matrix."""
    rows = np.column_stack([hessian, right])
    for k in range(len(right)):
        rows[k, k] += RIDGE * (hessian[k, k] or ONE)
        rows[k] /= rows[k, k]
        for other in range(len(right)):
            if other != k:
                rows[other] -= rows[other, k] * rows[k]
    return rows[:, -1]
