"""A strictly convex quadratic over a polyhedron, minimised many times for changing linear terms.

PIQP finds which limits bind. As an interior-point solver it stops short of them, and cannot start
warm; so the point is then solved for on that face, to rounding error, and the next solve tries the
same face first. A point is called exact only if it meets the optimality conditions.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import piqp
from scipy import sparse
from scipy.sparse.linalg import splu

from agentd.arrays import Array, Mask

# Binding rows may repeat each other. Refinement removes the bias of regularising them by this much.
REGULARISATION = 1e-10
REFINEMENTS = 3
# Relative to its terms, a condition of optimality that fails by this much holds.
NOISE = 1e-13
# Solving spreads the rounding of the largest entry to the others, by about this share.
SPREAD = 0.01
# How many times a face is corrected by what its point breaks: before PIQP is asked, and after.
WARM_CORRECTIONS = 3
FINAL_CORRECTIONS = 12
SOLVER_TOLERANCE = 1e-11
# PIQP stalls on a limit or a price this many times the typical one.
FAR = 1e5


@dataclass(frozen=True)
class Solution:
    x: Array
    y: Array  # the rows' multipliers: positive where the upper limit binds
    face: Array  # for each variable and then each row: −1 at its lower limit, 1 at its upper, or 0
    is_exact: bool


class QuadraticProgram:
    """min ½xᵀ·hessian·x + linear·x, with lower ≤ x ≤ upper and low ≤ rows·x ≤ high.

    The variables should be in like units. `last` is only a first guess for the next solve.
    """

    def __init__(self, hessian: Any, rows: Any, lower: Array, upper: Array) -> None:
        self.last: Solution | None = None
        self._size, self._lower, self._upper = len(lower), lower, upper
        # Powers of two change no digit.
        self._cost_unit = _power_of_two(np.median(hessian.diagonal()))
        self._row_units = _power_of_two(np.sqrt((rows * rows).sum(axis=1)))
        self._hessian = sparse.csc_array(hessian / self._cost_unit)
        self._rows = sparse.csc_array(sparse.diags_array(1 / self._row_units) @ rows)
        self._matrix = sparse.block_array(
            [[self._hessian, self._rows.T], [self._rows, None]], format="csr"
        )
        self._sizes = abs(self._matrix)
        curvature = (self._rows * self._rows) @ self._hessian.diagonal()
        softness = -REGULARISATION / np.where(curvature > 0, curvature, 1)
        diagonal = sparse.diags_array(np.append(np.zeros(self._size), softness))
        self._regular = sparse.csc_array(self._matrix + diagonal)
        self._columns = np.repeat(np.arange(self._matrix.shape[0]), np.diff(self._regular.indptr))
        self._work = self._regular.copy()
        self._factored: tuple[bytes, Any] = b"", None
        self._interior: tuple[bytes, Any] = b"", None

    def solve(self, linear: Array, low: Array, high: Array) -> Solution:
        linear = linear / self._cost_unit
        least = np.concatenate([self._lower, low / self._row_units])
        most = np.concatenate([self._upper, high / self._row_units])
        found = self.last and self._corrected(linear, least, most, self.last, WARM_CORRECTIONS)
        self.last = found or self._from_cold(linear, least, most)
        return self.last

    def compliance(self, face: Array, directions: Array) -> Array:
        """D·(−∂x/∂linear)·Dᵀ on a face, for the rows D of `directions`."""
        size, unknown = self._size, self._unknowns(face)
        force = np.zeros((len(face), len(directions)))
        force[:size] = directions.T * unknown[:size, None]
        factor = self._factor(unknown)
        if factor is None:
            return np.zeros((len(directions), len(directions)))
        move = factor.solve(force)
        move += factor.solve((force - self._matrix @ move) * unknown[:, None])
        # In this form it is positive semidefinite, whatever the rounding.
        product: Array = move[:size].T @ (self._hessian @ move[:size]) / self._cost_unit
        return product

    def _from_cold(self, linear: Array, least: Array, most: Array) -> Solution:
        rough = self._rough(linear, least, most)
        found = self._corrected(linear, least, most, rough, FINAL_CORRECTIONS)
        cap = FAR * _typical(linear)
        if not found and np.abs(linear).max() > cap:
            # A price that puts a variable out of use does so at a fraction of its size.
            capped = self._rough(np.clip(linear, -cap, cap), least, most)
            found = self._corrected(linear, least, most, capped, FINAL_CORRECTIONS)
        return found or rough

    def _unknowns(self, face: Array) -> Mask:
        """The free variables, and the multipliers of the binding rows."""
        return np.concatenate([face[: self._size] == 0, face[self._size :] != 0])

    def _factor(self, unknown: Mask) -> Any:
        """Of the optimality conditions, with an identity in place of what is known."""
        if self._factored[0] != unknown.tobytes():
            rows, columns = self._regular.indices, self._columns
            is_kept = unknown[rows] & unknown[columns]
            self._work.data = np.where(is_kept, self._regular.data, rows == columns)
            try:
                factor = splu(self._work)
            except RuntimeError:  # singular
                factor = None
            self._factored = unknown.tobytes(), factor
        return self._factored[1]

    def _corrected(
        self, linear: Array, least: Array, most: Array, guess: Solution, times: int
    ) -> Solution | None:
        """The optimum, if it lies on the guess's face or a few corrections away."""
        size, is_fixed = self._size, least == most
        reach = FAR * _typical(np.append(least, most)) or np.inf
        face = np.where(is_fixed, 1, guess.face)
        start = np.append(guess.x, guess.y * self._row_units / self._cost_unit)
        for _ in range(times + 1):
            unknown, limit = self._unknowns(face), np.where(face > 0, most, least)
            wanted = np.append(-linear, np.where(unknown[size:], limit[size:], 0))
            point = np.where(unknown, start, np.append(limit[:size], np.zeros(len(face) - size)))
            if (factor := self._factor(unknown)) is None:
                return None
            for _ in range(REFINEMENTS):
                point += factor.solve((wanted - self._matrix @ point) * unknown)
            x, y, product = point[:size], point[size:], self._matrix @ point
            value = np.append(x, product[size:])
            force = np.append((wanted - product)[:size], y)
            in_value, in_force = self._noise(point, wanted, reach)
            broken = (value > most + in_value) * 1 - (value < least - in_value)
            is_released = (force * face < -in_force) & ~is_fixed
            if broken.any() or is_released.any():
                face = np.where(face == 0, broken, face * ~is_released)
                continue
            if (np.abs(wanted - product) > np.append(in_force[:size], in_value[size:]))[
                unknown
            ].any():
                return None
            x = np.where(unknown[:size] & (np.abs(x) <= in_value[:size]), 0, x)
            y = y * (np.abs(y) > in_force[size:]) * self._cost_unit / self._row_units
            return Solution(np.clip(x, self._lower, self._upper), y, face, is_exact=True)
        return None

    def _noise(self, point: Array, wanted: Array, reach: float) -> tuple[Array, Array]:
        """Of each variable's and row's value, and of the force that holds it at a limit.

        A variable beyond `reach` excuses no more error in the others than one at it.
        """
        size, sizes = self._size, np.abs(point)
        terms = self._sizes @ sizes + np.abs(wanted)
        in_value = np.append(sizes[:size], terms[size:]) + SPREAD * min(sizes[:size].max(), reach)
        in_force = terms[:size] + SPREAD * sizes[size:].max(initial=0)
        in_force = np.append(in_force, np.full(len(point) - size, in_force.min()))
        return NOISE * in_value, NOISE * in_force

    def _rough(self, linear: Array, least: Array, most: Array) -> Solution:
        """PIQP's tolerances are partly absolute, so it is given sizes and costs of about 1."""
        size, is_equality = self._size, (least == most)[self._size :]
        unit = _typical(np.concatenate([least, most])) or _typical(linear) or 1.0
        money = max(_typical(linear) / unit, 1.0)
        low = np.where((least < -FAR * unit) & (least < most), -np.inf, least / unit)
        high = np.where((most > FAR * unit) & (least < most), np.inf, most / unit)
        vectors = {
            "c": linear / (unit * money),
            "b": low[size:][is_equality],
            "h_l": low[size:][~is_equality],
            "h_u": high[size:][~is_equality],
            "x_l": low[:size],
            "x_u": high[:size],
        }
        key = is_equality.tobytes() + np.float64(money).tobytes()
        if self._interior[0] == key:
            solver = self._interior[1]
            solver.update(**vectors)
        else:
            solver = piqp.SparseSolver()
            settings = solver.settings
            settings.eps_abs = settings.eps_rel = SOLVER_TOLERANCE
            settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = SOLVER_TOLERANCE
            settings.max_iter = 60
            parts = self._hessian / money, self._rows[is_equality], self._rows[~is_equality]
            solver.setup(**dict(zip("PAG", map(sparse.csc_matrix, parts), strict=True)), **vectors)
            self._interior = key, solver
        solver.solve()
        found, y = solver.result, np.zeros(len(is_equality))
        y[is_equality], y[~is_equality] = found.y, found.z_u - found.z_l
        x, force = np.nan_to_num(found.x), np.nan_to_num(np.append(found.z_bu - found.z_bl, y))
        value = np.append(x, self._rows @ x)
        face = (force > np.maximum(high - value, 0)) * 1 - (-force > np.maximum(value - low, 0))
        y = force[size:] * unit * money * self._cost_unit / self._row_units
        return Solution(np.clip(x * unit, self._lower, self._upper), y, face, is_exact=False)


def _power_of_two(size: Any) -> Any:
    return np.exp2(np.round(np.log2(np.where(size > 0, size, 1))))


def _typical(values: Array) -> float:
    """The lower median of the sizes that are neither 0 nor infinite, or 0."""
    sizes = np.sort(np.abs(values[np.isfinite(values) & (values != 0)]))
    return float(_power_of_two(sizes[(len(sizes) - 1) // 2])) if len(sizes) else 0.0
