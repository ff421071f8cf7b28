"""The rows of a node's LP model that stay on the node."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from agentd.arrays import Array

FEASIBILITY_TOLERANCE = 1e-9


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

    def simplex(self) -> Any:
        """HiGHS, loaded with the rows and bounds and no cost."""
        import highspy

        highs, rows = highspy.Highs(), self.rows
        options = {
            "output_flag": False,
            "small_matrix_value": 1e-12,
            "large_matrix_value": 1e100,
            "primal_feasibility_tolerance": FEASIBILITY_TOLERANCE,
            "dual_feasibility_tolerance": 1e-10,
        }
        for option, value in options.items():
            highs.setOptionValue(option, value)
        highs.addVars(len(self.lower), self.lower, self.upper)
        highs.addRows(
            len(self.low), self.low, self.high, rows.nnz, rows.indptr, rows.indices, rows.data
        )
        return highs

    def arrays(self) -> list[Array]:
        """Everything that defines them, for a digest."""
        matrices = (self.rows, self.hessian)
        return [self.low, self.high, *(a for m in matrices for a in (m.indptr, m.indices, m.data))]
