"""When an in-process run ends, and what it may then claim."""

import math
from dataclasses import dataclass
from typing import Literal, Protocol, TypeAlias

from agentd.arrays import Array
from agentd.config.topology import Solver
from agentd.optim.admm.exchange import is_literal
from agentd.optim.termination.gap import is_within, relative_gap
from agentd.optim.termination.schedule import check_spacing

Status: TypeAlias = Literal["converged", "max_iterations", "diverged", "infeasible", "stopped"]

# A bound costs a factorisation, so it waits for the objective to rest within so many tolerances.
RESTING_TOLERANCES = 10
# Below this share of the first objective, an estimate of the excess counts as none.
ESTIMATE_FLOOR = 1e-14
# A run is stuck once its objective has stayed within rounding while its length doubled twice.
STUCK_WITHIN = 1e-13
STUCK_AFTER = 200


@dataclass(frozen=True)
class Point:
    """The iterate in the user's terms."""

    x: list[Array]  # per agent
    objective: float
    violation: float = 0.0
    worst_violation: float = 0.0  # of any one constraint, against its own size


class Checkable(Protocol):
    """Each method takes the nodes' shared vectors, a row per node."""

    has_dual: bool

    def point(self, shared: Array) -> Point: ...

    def infeasibility(self, shared: Array) -> str:
        """Why no point meets the constraints, if that can be proved."""

    def bound(self, shared: Array) -> tuple[float, float]:
        """With `has_dual`: a bound on F − F*, and the F that rounding gives a perfect fit."""

    def estimate(self, shared: Array) -> float:
        """Of F − F*, to first order."""

    def challenge(self, shared: Array) -> float:
        """By how much a search could still lower the objective."""


@dataclass(frozen=True)
class Ending:
    status: Status
    point: Point
    gap: float | None = None
    message: str = ""


class TerminationCheck:
    def __init__(self, problem: Checkable, solver: Solver) -> None:
        self._problem, self._solver = problem, solver
        self._due_at = self._thorough_at = 1
        self._objective, self._floor = math.inf, 0.0
        self._resting, self._resting_since = Point([], math.inf), 0

    def is_due(self, iteration: int) -> bool:
        return iteration >= min(self._due_at, self._solver.max_iterations)

    def ending(self, iteration: int, shared: Array, forced: Status | None = None) -> Ending | None:
        """None if the run goes on. `forced` is why it must end, converged or not."""
        solver, point = self._solver, self._problem.point(shared)
        if forced == "diverged":
            return Ending(forced, point, message=self._divergence_advice())
        self._due_at = iteration + 1 + check_spacing(iteration)
        forced = forced or ("max_iterations" if iteration >= solver.max_iterations else None)
        is_stuck = self._is_stuck(iteration, point)
        is_thorough = bool(forced) or is_stuck or iteration >= self._thorough_at
        is_feasible = max(point.violation, point.worst_violation) <= solver.tolerance
        if is_thorough:
            self._thorough_at = 2 * iteration
            if reason := self._problem.infeasibility(shared):
                return Ending("infeasible", point, message=reason)
        change, self._objective = abs(point.objective - self._objective), point.objective
        is_near = change <= RESTING_TOLERANCES * solver.tolerance * abs(point.objective)
        gap = None
        if not self._problem.has_dual:
            if self._seems_optimal(shared, point, is_feasible=is_feasible):
                return Ending("converged", point)
        elif is_feasible and (is_near or is_thorough):
            gap = self._gap(shared, point.objective)
            if is_within(gap, solver.tolerance):
                return Ending("converged", point, gap)
        if forced == "stopped":
            return Ending(forced, point, gap)
        if forced or is_stuck:
            return Ending("max_iterations", point, gap, self._advice(is_stuck=is_stuck))
        return None

    def _gap(self, shared: Array, objective: float) -> float | None:
        if not math.isfinite(objective):
            return None
        excess, negligible = self._problem.bound(shared)
        # No built-in cost is negative, so 0 bounds F* too.
        floor = negligible if objective <= negligible else 0.0
        gap = relative_gap(objective, min(excess, objective), self._solver.tolerance, floor)
        return gap if is_within(gap, 1.0) else None  # beyond that, F and its excess cancel

    def _seems_optimal(self, shared: Array, point: Point, *, is_feasible: bool) -> bool:
        tolerance = self._solver.tolerance
        if math.isfinite(point.objective):
            self._floor = self._floor or ESTIMATE_FLOOR * abs(point.objective)

        def is_small(excess: float) -> bool:
            gap = relative_gap(point.objective, excess, tolerance, self._floor)
            return is_within(gap, tolerance)

        return (
            is_feasible
            and is_small(self._problem.estimate(shared))
            and is_small(2 * self._problem.challenge(shared))
        )

    def _is_stuck(self, iteration: int, point: Point) -> bool:
        """Only a feasible run can be: prices may climb for long while every x rests on a bound."""
        moved = abs(point.objective - self._resting.objective)
        if point.violation > STUCK_WITHIN or not moved <= STUCK_WITHIN * abs(point.objective):
            self._resting, self._resting_since = point, iteration
        return iteration > max(4 * self._resting_since, STUCK_AFTER)

    def _advice(self, *, is_stuck: bool) -> str:
        if is_stuck:
            return (
                "the objective changes by no more than rounding error, and cannot be shown to be"
                " within the tolerance; raise tolerance, or rescale the data"
            )
        fix = "remove c and beta" if is_literal(self._solver) else "rescale the data"
        return (
            f"not within the tolerance after {self._solver.max_iterations:,} iterations;"
            f" raise max_iterations, or {fix}"
        )

    def _divergence_advice(self) -> str:
        if is_literal(self._solver):
            return "the iterates grew without limit; raise beta, or remove c and beta"
        return "the iterates grew without limit; check that the costs are convex and have a minimum"
