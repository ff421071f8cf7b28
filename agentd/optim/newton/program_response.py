"""How a node with private rows answers to prices: by solving a QP.

The bounds that it gives rest on weak duality. Whatever multipliers y a local solver returns,
pricing the rows at y leaves a problem with bounds alone, whose minimum is known in closed form.
A solver's error can therefore only loosen a bound.
"""

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from agentd.arrays import Array
from agentd.config.topology import Solver
from agentd.data.private_rows import PrivateRows
from agentd.data.variables import Variables
from agentd.optim.admm.dual import DualStep
from agentd.optim.admm.envelopes import Interval
from agentd.optim.admm.polyhedral_steps import LocalProgram, polyhedral_step
from agentd.optim.linalg.polyhedral import NOISE, QuadraticProgram, Solution
from agentd.optim.newton.response import RAY_NOISE, Responder
from agentd.optim.objectives.penalty import Penalty

# A variable in no total, such as a state of charge, mostly follows those that are. Its spring is
# weaker by this factor, so as not to hold them back.
FOLLOWER_WEIGHT = 2.0**-6
# Private rows hold most variables with a linear cost still, so totals give this many times less.
HELD_STIFFNESS = 25.0
# The slope along a line is solved for at no more offsets than this, and interpolated between them.
MOST_PROBES = 9
# HiGHS's tolerance on prices is absolute, and no less than 1e-10. Costs this large make it fine.
LARGEST_COST = 1e4


class ProgramResponder(Responder):
    """Its QPs, and their last solution, are caches: an answer does not depend on them."""

    def __init__(self, variables: Variables, private: PrivateRows, norms: Array) -> None:
        super().__init__(variables, norms)
        self._private = private
        # Where a variable has no bound, the least error in its price leaves the gap with none.
        self._box = Penalty(variables.l1, variables.quadratic, *private.implied_bounds())
        self._weights = _spread(self._weights * self._is_coupled, private.rows)
        self._scales = np.exp2(np.round(-np.log2(self._weights) / 2))
        self._weights = self._weights * np.where(self._is_coupled, 1, FOLLOWER_WEIGHT)
        hessian = private.hessian + sparse.diags_array(2 * variables.quadratic)
        limits = private.low, private.high, variables.lower, variables.upper
        self._program = LocalProgram(hessian, variables.linear, private.rows, *limits)
        self._scaled = self._program.in_units(self._scales)
        self._spring = 0.0
        self._qp: QuadraticProgram | None = None

    def give(self, solver: Solver, scale: float) -> Array:
        # IDC-ADMM's steps in x shrink with the penalty, which costs it more than it gains.
        return self._free_give(scale * (1 if solver.method == "idc-admm" else HELD_STIFFNESS))

    def _local_step(self, solver: Solver, share: Interval, start: Array, units: Array) -> DualStep:
        program = self._program.in_units(units)
        return polyhedral_step(solver, self._coupling * units, share, start, program)

    def _cost(self, x: Array) -> float:
        return super()._cost(x) + float(x @ (self._private.hessian @ x)) / 2

    def _cost_terms(self, x: Array) -> Array:
        products: Array = np.abs(x) * (abs(self._private.hessian) @ np.abs(x)) / 2
        return super()._cost_terms(x) + products

    def _tied_program(self, spring: float) -> QuadraticProgram:
        if self._qp is None or spring != self._spring:
            springs = 2 * (self._tied(spring).l2 - self._penalty.l2) * self._scales**2
            last = self._qp.last if self._qp else None
            self._qp, self._spring = self._scaled.tied(springs), spring
            self._qp.last = last
        return self._qp

    def _solve(self, spring: float, pull: Array) -> Solution:
        qp, program = self._tied_program(spring), self._scaled
        return qp.solve(-pull * self._scales, program.low, program.high)

    def _minimise(self, spring: float, pull: Array) -> Array:
        self._solution = self._solve(spring, pull)
        return self._solution.x * self._scales

    def _hessian(self, spring: float) -> Array:
        qp = self._tied_program(spring)
        return qp.compliance(self._solution.face, self._coupling * self._scales)

    def _local_noise(self) -> Array:
        is_free = self._solution.face[: len(self.x)] == 0
        largest = float(np.abs(self._solution.x).max())
        reach: Array = np.abs(self._coupling) @ (self._scales * is_free)
        return NOISE / 10 * largest * reach

    def _unsolved(self) -> str:
        return "" if self._solution.is_exact else f"{self._private.node} "

    def _rises(self, spring: float, pull: Array, along: Array, offsets: Array) -> Array:
        """The rise falls piecewise linearly, so it is probed where it has the most to fall."""
        if not len(offsets):
            return np.zeros(0)
        if not along.any():
            return np.zeros(len(offsets))
        qp, scaled = self._tied_program(spring), along * self._scales
        probes: dict[int, Solution] = {}

        def probe(index: int) -> None:
            qp.last = (
                probes[min(probes, key=lambda i: abs(i - index))] if probes else self._solution
            )
            is_known = offsets[index] == 0
            moved = pull - offsets[index] * along
            probes[index] = self._solution if is_known else self._solve(spring, moved)

        probe(len(offsets) - 1)
        probe(0)
        while len(probes) < MOST_PROBES:
            bent = [
                (abs(scaled @ (probes[a].x - probes[b].x)), (a + b + 1) // 2)
                for a, b in pairwise(sorted(probes))
                if b > a + 1 and (probes[a].face != probes[b].face).any()
            ]
            if not bent:
                break
            probe(max(bent)[1])
        qp.last, known = self._solution, sorted(probes)
        return np.interp(offsets, offsets[known], [scaled @ probes[i].x for i in known])

    def _residual(self, wanted: Array, terms: Array) -> float:
        """The part of the cost with products lies above its tangent at x, which stands for it."""
        if not self._solution.is_exact:
            return np.inf  # x may break a private row
        private, x = self._private, self.x
        wanted, terms = wanted - private.hessian @ x, terms + abs(private.hessian) @ np.abs(x)
        # The QP's multipliers also balance the springs. Those of the tangent LP do not.
        tangent = self._simplex_multipliers(2 * self._penalty.l2 * x - wanted)
        candidates = [y for y in (self._solution.y, tangent) if y is not None]
        return min(self._residual_at(y, wanted, terms) for y in candidates)

    def _residual_at(self, y: Array, wanted: Array, terms: Array) -> float:
        rows, x = self._private.rows, self.x
        terms = terms + np.abs(y) @ abs(rows)
        slack = np.abs(y) @ np.abs(self._pressed(y) - rows @ x)
        return self._residual_in_bounds(wanted - y @ rows, terms) + float(slack)

    def _least_along(self, along: Array, terms: Array) -> float:
        y = self._simplex_multipliers(np.where(np.abs(along) > RAY_NOISE * terms, along, 0))
        if y is None:
            return -np.inf
        rows, limits = self._private.rows, y * self._pressed(y)
        least = self._least_in_bounds(along + y @ rows, terms + np.abs(y) @ abs(rows))
        return least - float(limits.sum() + NOISE * np.abs(limits).sum())

    def _pressed(self, y: Array) -> Array:
        return np.where(y > 0, self._private.high, np.where(y < 0, self._private.low, 0))

    @cached_property
    def _simplex(self) -> Any:
        return self._private.simplex()

    def _simplex_multipliers(self, cost: Array) -> Array | None:
        """Those of min cost·x, if it has a minimum."""
        size, highs = float(np.abs(cost).max()) / LARGEST_COST, self._simplex
        if not size:
            return np.zeros(len(self._private.low))
        highs.changeColsCost(len(cost), np.arange(len(cost)), cost / size)
        highs.run()
        if highs.getModelStatus().name != "kOptimal":
            return None
        y = -size * np.array(highs.getSolution().row_dual) / self._private.units
        return np.where(np.isfinite(self._pressed(y)), y, 0)

    @cached_property
    def _cone(self) -> tuple[QuadraticProgram, Array, Array] | None:
        """For projecting onto the directions that keep every limit, and meet no curvature."""
        program = self._scaled
        is_flat, box = self._penalty.l2 == 0, self._box
        lower, upper = (np.where(np.isinf(b) & is_flat, b, 0) for b in (box.low, box.high))
        if (lower == upper).all():
            return None
        curved = sparse.csr_array(program.hessian)[self._private.hessian.diagonal() > 0]
        low, high = (
            np.append(np.where(np.isinf(limit), limit, 0), np.zeros(curved.shape[0]))
            for limit in (program.low, program.high)
        )
        rows = sparse.vstack([program.rows, curved], "csr")
        return QuadraticProgram(sparse.eye_array(len(lower)), rows, lower, upper), low, high

    def _ray(self, move: Array) -> Array:
        size = np.abs(move / self._scales).max()
        if self._cone is None or not size:
            return 0 * move
        qp, low, high = self._cone
        found = qp.solve(-move / self._scales / size, low, high)
        is_ray = found.is_exact and np.abs(found.x).max() > 1e-6
        ray: Array = found.x * self._scales * size * is_ray
        return ray


def _spread(weights: Array, rows: sparse.csr_array) -> Array:
    """Give each variable with no weight one in which it counts in its rows like the others."""
    logs = np.log(np.where(weights > 0, weights, 1))
    is_known, pattern, squares = weights > 0, rows.copy(), rows.copy()
    pattern.data, squares.data = np.ones(rows.nnz), 2 * np.log(np.abs(rows.data))
    while True:
        known = pattern @ is_known
        row_logs = (squares @ is_known - pattern @ (logs * is_known)) / np.maximum(known, 1)
        links = (known > 0) @ pattern
        is_reached = ~is_known & (links > 0)
        if not is_reached.any():
            spread: Array = np.exp(logs)
            return spread
        means = ((known > 0) @ squares - row_logs @ pattern) / np.maximum(links, 1)
        logs, is_known = np.where(is_reached, means, logs), is_known | is_reached
