"""Small convex quadratic programs solved in exact arithmetic, by Lemke's method."""

from fractions import Fraction
from math import lcm

import numpy as np

MAX_PIVOTS = 500


class OracleError(Exception):
    pass


def exact(values):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(values, float))


def exact_cost(whole, x):
    x = exact(x)
    terms = exact(whole.quadratic) * x * x + exact(whole.linear) * x + exact(whole.l1) * abs(x)
    return (terms + exact(whole.constant)).sum()


def exact_optimum(whole, low, high):
    """(status, F*) of a table of variables whose totals lie within [low, high]."""
    # x = anchor + parts·z with z ≥ 0: a part for each way in which x can leave its anchor.
    anchor = np.clip(0, whole.lower, whole.upper)
    ways = [
        (j, sign, end)
        for j in range(whole.rows)
        for sign, end in ((1, whole.upper[j]), (-1, whole.lower[j]))
        if end != anchor[j]
    ]
    parts = np.zeros((whole.rows, len(ways)), object)
    rows, needs = [], []  # rows·z ≥ needs
    for part, (j, sign, end) in enumerate(ways):
        parts[j, part] = sign
        if np.isfinite(end):
            rows.append(-(np.arange(len(ways)) == part).astype(int).astype(object))
            needs.append(-abs(Fraction(end) - Fraction(anchor[j])))
    for row, least, most in zip(exact(whole.coupling), low, high, strict=True):
        for sign, limit in ((1, least), (-1, most)):
            if np.isfinite(limit):
                rows.append(sign * row @ parts)
                needs.append(sign * (Fraction(limit) - row @ exact(anchor)))
    rows, needs = np.array(rows, object).reshape(len(needs), len(ways)), np.array(needs, object)
    curvature = 2 * exact(whole.quadratic)
    hessian = parts.T @ (curvature[:, None] * parts)
    slope = (exact(whole.linear) + curvature * exact(anchor)) @ parts + exact(whole.l1) @ abs(parts)
    z = _minimiser(hessian, slope, rows, needs)
    if z is not None:
        return "optimal", exact_cost(whole, anchor) + slope @ z + z @ hessian @ z / 2
    is_feasible = _minimiser(0 * hessian, 0 * slope, rows, needs) is not None
    return "unbounded" if is_feasible else "infeasible", None


def _minimiser(hessian, slope, rows, needs):
    """Its optimality conditions are a linear complementarity problem. None if they cannot hold."""
    matrix = np.block([[hessian, -rows.T], [rows, np.zeros((len(rows), len(rows)), object)]])
    z = _lemke(matrix, np.concatenate([slope, -needs]))
    return None if z is None else z[: len(slope)]


def _lemke(matrix, offset):
    """z ≥ 0 with w = matrix·z + offset ≥ 0 and z·w = 0. Pivots keep to integers, as Bareiss's."""
    size = len(offset)
    z = np.full(size, Fraction(0))
    if (offset >= 0).all():
        return z
    given = np.column_stack([offset, -matrix])
    scales = [lcm(*(Fraction(value).denominator for value in row)) for row in given]
    whole = np.array([[int(v * s) for v in row] for row, s in zip(given, scales, strict=True)], "O")
    identity, artificial = np.eye(size, dtype=int).astype(object), 2 * size
    table = np.column_stack([whole[:, 0], identity, whole[:, 1:], np.full(size, -1, object)])
    basis, entering, divisor = list(range(size)), artificial, 1
    row = min(range(size), key=lambda i: list(table[i, : size + 1]))
    for _ in range(MAX_PIVOTS):
        column, kept = table[:, 1 + entering].copy(), table[row].copy()
        table = (table * column[row] - np.outer(column, kept)) // divisor
        table[row], divisor = kept, column[row]
        if divisor < 0:
            table, divisor = -table, -divisor
        leaving, basis[row] = basis[row], entering
        if leaving == artificial:
            for i, variable in enumerate(basis):
                if variable >= size:
                    z[variable - size] = Fraction(table[i, 0], divisor)
            return z
        entering = (leaving + size) % artificial
        row = _blocking_row(table[:, : size + 1], table[:, 1 + entering])
        if row is None:
            return None
    raise OracleError


def _blocking_row(leading, column):
    """The lexicographic ratio test, which rules out cycling."""
    best = None
    for i in np.flatnonzero(column > 0):
        if best is not None:
            pairs = zip(leading[i], leading[best], strict=True)
            if next(d for a, b in pairs if (d := a * column[best] - b * column[i])) > 0:
                continue
        best = i
    return best
