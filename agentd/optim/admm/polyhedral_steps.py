"""The dual methods' local steps for a node with private rows, which belong in the paper's gᵢ."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from agentd.arrays import Array
from agentd.config.topology import Solver
from agentd.optim.admm.dual import DualStep
from agentd.optim.admm.dual_step import PROXIMITY
from agentd.optim.admm.envelopes import Interval
from agentd.optim.admm.exchange import OVER_RELAXATION, PAPER_RELAXATION, Metric, is_literal
from agentd.optim.admm.idc_admm import InexactDualStep
from agentd.optim.linalg.design import Dense
from agentd.optim.linalg.polyhedral import QuadraticProgram

# The paper's own step has no such tie, but with a linear cost it needs one to have one answer.
LITERAL_PROXIMITY = 1e-8


@dataclass(frozen=True)
class LocalProgram:
    """The cost linear·x + ½xᵀ·hessian·x, with low ≤ rows·x ≤ high and lower ≤ x ≤ upper."""

    hessian: Any
    linear: Array
    rows: Any
    low: Array
    high: Array
    lower: Array
    upper: Array

    def in_units(self, units: Array) -> "LocalProgram":
        """The same program, in x / units."""
        scale = sparse.diags_array(units)
        hessian, rows = scale @ self.hessian @ scale, self.rows @ scale
        bounds = self.lower / units, self.upper / units
        return LocalProgram(hessian, self.linear * units, rows, self.low, self.high, *bounds)

    def tied(self, springs: Array) -> QuadraticProgram:
        hessian = self.hessian + sparse.diags_array(springs)
        return QuadraticProgram(hessian, self.rows, self.lower, self.upper)


class PolyhedralDualStep(DualStep):
    """DC-ADMM's step as one QP, in x and the excess t of Ex + Z over the node's share.

    It minimises φ(x) + ½·tᵀWt, and a weak tie to the last x. The node's ν is Wt.
    """

    def __init__(
        self, coupling: Array, share: Interval, start: Array, program: LocalProgram, solver: Solver
    ) -> None:
        super().__init__(Dense(coupling), share, start)
        self.relaxation = PAPER_RELAXATION if is_literal(solver) else OVER_RELAXATION
        self._proximity = LITERAL_PROXIMITY if is_literal(solver) else PROXIMITY
        self._program, self._share = program, share
        self._is_used = coupling.any(axis=1) & (np.isfinite(share.low) | np.isfinite(share.high))
        self._coupling = coupling[self._is_used]

    def prepare(self, metric: Metric, degree: int) -> None:
        super().prepare(metric, degree)
        program, coupling = self._program, self._coupling
        weights = (self._envelope.weights * np.ones(len(self._is_used)))[self._is_used]
        curvature = weights @ coupling**2
        typical = np.median(curvature[curvature > 0]) if curvature.any() else 1.0
        self._springs = self._proximity * np.where(curvature > 0, curvature, typical)
        units = np.abs(coupling).max(axis=1)  # of t
        own = program.hessian + sparse.diags_array(self._springs)
        endless = np.full(len(units), np.inf)
        self._qp = QuadraticProgram(
            sparse.block_diag([own, sparse.diags_array(weights * units**2)], "csr"),
            sparse.block_array(
                [[program.rows, None], [sparse.csr_array(coupling), sparse.diags_array(-units)]],
                format="csr",
            ),
            np.append(program.lower, -endless),
            np.append(program.upper, endless),
        )

    def __call__(self, pull: Array) -> Array:
        program, used = self._program, self._is_used
        found = self._qp.solve(
            np.append(program.linear - self._springs * self.x, np.zeros(len(self._coupling))),
            np.append(program.low, (self._share.low - pull)[used]),
            np.append(program.high, (self._share.high - pull)[used]),
        )
        self.x = found.x[: len(self.x)]
        return self._envelope.derivative(self._design.dot(self.x), pull)


class PolyhedralProx:
    """IDC-ADMM's prox: argmin φ(x) + ‖x − v‖²/(2·step), within the private rows."""

    def __init__(self, program: LocalProgram) -> None:
        self._program, self._step = program, 0.0

    def __call__(self, v: Array, step: float) -> Array:
        program = self._program
        if step != self._step:
            self._qp, self._step = program.tied(np.full(len(v), 1 / step)), step
        return self._qp.solve(program.linear - v / step, program.low, program.high).x


def polyhedral_step(
    solver: Solver, coupling: Array, share: Interval, start: Array, program: LocalProgram
) -> DualStep:
    if solver.method == "idc-admm":
        prox = PolyhedralProx(program)
        return InexactDualStep(Dense(coupling), share, start, None, prox, solver.beta)
    return PolyhedralDualStep(coupling, share, start, program, solver)
