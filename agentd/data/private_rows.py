"""The rows of a node's LP model that stay on the node."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from agentd.arrays import Array

FEASIBILITY_TOLERANCE = 1e-9
MOST_IMPLICATIONS = 1000  # in a chain, each from the one before


@dataclass(frozen=True, eq=False)
class PrivateRows:
    """low ≤ rows·x ≤ high, and what else a table cannot say: a cost ½xᵀ·hessian·x."""

    node: str
    rows: sparse.csr_array
    low: Array
    high: Array
    hessian: sparse.csr_array  # over the variables whose cost has products; 0 elsewhere
    lower: Array
    upper: Array

    @cached_property
    def can_hold(self) -> bool:
        highs = self.simplex()
        highs.run()
        return bool(highs.getModelStatus().name != "kInfeasible")

    def conflict(self) -> list[int]:
        """Some rows that cannot hold together within the bounds, if HiGHS can tell."""
        highs = self.simplex()
        highs.setOptionValue("presolve", "off")
        highs.run()
        _, exists, ray = highs.getDualRay()
        return [int(row) for row in np.flatnonzero(ray)] if exists else []

    def implied_bounds(self) -> tuple[Array, Array]:
        """The bounds, with a safe finite one in place of each absent one that the rows imply."""
        sides = sparse.vstack([self.rows, -self.rows], "coo")  # sides·x ≤ limits
        limits, (row, column), a = np.append(self.high, -self.low), sides.coords, sides.data
        lower, upper = self.lower, self.upper
        for _ in range(MOST_IMPLICATIONS):
            least = a * np.where(a > 0, lower[column], upper[column])
            is_open = np.isinf(least)
            least[is_open] = 0
            opens, total, size = (
                np.bincount(row, terms, len(limits))[row] for terms in (is_open, least, abs(least))
            )
            room = limits[row] - (total - least) + 1e-6 * (size + abs(limits[row]))
            ends = np.where(opens == is_open, room, np.inf) / a
            new_lower, new_upper = np.full(len(lower), -np.inf), np.full(len(upper), np.inf)
            np.maximum.at(new_lower, column[a < 0], ends[a < 0])
            np.minimum.at(new_upper, column[a > 0], ends[a > 0])
            absent = np.isinf([lower, upper]).sum()
            lower = np.where(np.isinf(lower), new_lower, lower)
            upper = np.where(np.isinf(upper), new_upper, upper)
            if np.isinf([lower, upper]).sum() == absent:
                break
        return lower, upper

    @cached_property
    def units(self) -> Array:
        norms: Array = np.sqrt((self.rows * self.rows).sum(axis=1))
        return np.where(norms > 0, norms, 1)

    def simplex(self) -> Any:
        """HiGHS with the bounds, the rows divided by their `units`, and no cost."""
        import highspy

        highs = highspy.Highs()
        rows = sparse.csr_array(sparse.diags_array(1 / self.units) @ self.rows)
        # Its tolerance is absolute, and so less than the rounding of a large limit.
        low = (self.low - 1e-13 * np.abs(self.low)) / self.units
        high = (self.high + 1e-13 * np.abs(self.high)) / self.units
        options = {
            "output_flag": False,
            "small_matrix_value": 1e-12,
            "primal_feasibility_tolerance": FEASIBILITY_TOLERANCE,
            "dual_feasibility_tolerance": 1e-10,
        }
        for option, value in options.items():
            highs.setOptionValue(option, value)
        highs.addVars(len(self.lower), self.lower, self.upper)
        highs.addRows(len(low), low, high, rows.nnz, rows.indptr, rows.indices, rows.data)
        return highs

    def arrays(self) -> list[Array]:
        """Everything that defines them, for a digest."""
        matrices = (self.rows, self.hessian)
        return [self.low, self.high, *(a for m in matrices for a in (m.indptr, m.indices, m.data))]
