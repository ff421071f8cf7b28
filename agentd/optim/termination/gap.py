"""What every kind's termination check shares: the meaning of the gap, and when to give up."""

import math
from typing import Literal, TypeAlias

import numpy as np
from msgspec import Struct

from agentd.arrays import Array
from agentd.config.topology import Solver
from agentd.optim.admm.exchange import RUNAWAY, is_literal
from agentd.optim.objectives.losses import Loss
from agentd.optim.resumable import Resumable

Ending: TypeAlias = Literal["converged", "max_iterations", "diverged", "infeasible"]

# No gap is reported below this: the objective itself is known no better.
SMALLEST_GAP = 1e-15
# Below this gap, a lack of progress is put down to rounding.
ROUNDING_GAP = 1e-11
# The paper's methods end only when their own iterate passes. Newton steps then give a lower
# bound, and rest once they are this much closer than the tolerance asks.
RESTING_SHARE = 0.01
PATIENCE_TESTS = 30
CRAWLING_AFTER = 2000
# An objective this many times the one at the start is diverging.
BLOW_UP = 1e12
# Newton steps alone start over whenever a node loses state. From here on, ADMM does not wait.
LATEST_NEWTON_START = 20


class CheckResult(Struct, frozen=True, array_like=True):
    """Of one termination check. With no `ending` the run goes on, and `message` is advice."""

    objective: float | None = None
    gap: float | None = None
    consensus_error: float | None = None
    violation: float | None = None
    ending: Ending | None = None
    message: str = ""


def relative_gap(objective: float, excess: float, tolerance: float, floor: float) -> float | None:
    """A bound on (F − F*)/|F*| from one on F − F*; None if it says nothing.

    Where F* may be 0 no relative gap exists, so an excess of `floor` counts as `tolerance`.
    """
    excess = max(excess, 0.0)
    if not excess < RUNAWAY**2:
        return None
    least_size = max(objective - excess, -objective, 0.0)
    gap = excess / max(least_size, floor / tolerance, 1e-300)
    return max(gap, SMALLEST_GAP) if math.isfinite(gap) and (least_size or gap < 1) else None


def model_excess(objective: float, residual: float, overshoot: float, loss: Loss) -> float:
    """A bound on F − F*, from the summed duality residuals and the penalty's overshoot.

    The overshoot multiplies the optimum's l1 term, which a loss ≥ 0 keeps below F*.
    """
    if not loss.has_exact_dual:
        return residual + 2 * overshoot * abs(objective)
    return min((residual + overshoot * objective) / (1 + overshoot), objective)


class LowerBound(Resumable):
    """The best lower bound on F* that any termination check of a run has given."""

    _value: float
    _excess: float

    def __init__(self, loss: Loss) -> None:
        self._is_exact = loss.has_exact_dual
        self._value, self._excess = -math.inf, math.inf

    def offer(self, objective: float, excess: float, noise: float = 0.0) -> None:
        """`noise` is the rounding error of an objective, which a difference of two has twice."""
        # Far from the optimum the two nearly cancel, and their difference is rounding error.
        if not excess <= 0.9 * abs(objective):
            return
        bound = objective - max(excess, 0) - 2 * noise
        # Without an exact dual each is an estimate, and the one made nearest is the one to trust.
        is_nearer = excess < self._excess or objective < self._value
        if bound > self._value if self._is_exact else is_nearer:
            self._value, self._excess = bound, excess

    def excess_of(self, objective: float) -> float:
        return objective - self._value


def may_begin_with_newton(solver: Solver, iterations: int) -> bool:
    """Whether a warm start may be finished by Newton steps alone, before ADMM begins.

    The paper's methods carry on with a run that they had begun, or whose penalties are given.
    """
    if solver.method == "auto":
        return iterations < LATEST_NEWTON_START
    return not (iterations or is_literal(solver))


def capped(value: float) -> float:
    """Sums carry only finite numbers, so this stands for an infinite or undefined one."""
    return value if abs(value) < RUNAWAY**2 else RUNAWAY**2


def are_modest(*values: Array | float) -> bool:
    return all((np.abs(value) < RUNAWAY**2).all() for value in values)


def is_within(gap: float | None, tolerance: float) -> bool:
    return gap is not None and gap <= tolerance


class Patience(Resumable):
    """Follows the termination checks of a run that has not converged, to tell slow from stuck."""

    _best_gap: float = math.inf
    _best_objective: float = math.inf
    _idle_tests: int = 0
    _progress_at: int = 0

    def __init__(self, solver: Solver, why_auto_is_slow: str) -> None:
        self.solver, self.why_auto_is_slow = solver, why_auto_is_slow

    def observe(self, iteration: int, objective: float | None, gap: float | None) -> None:
        self._idle_tests += 1
        closer = gap is not None and gap < 0.9 * self._best_gap
        lower = objective is not None and objective + 1e-13 * abs(objective) < self._best_objective
        if gap is not None and closer:
            self._best_gap = gap
        if objective is not None and lower:
            self._best_objective = objective
        if closer or lower:
            self._idle_tests, self._progress_at = 0, iteration

    def stalled(self, iteration: float, *, monotone: bool = False) -> str:
        """Why to stop now, or nothing. Only a `monotone` method can be called stuck early on."""
        if self._idle_tests < PATIENCE_TESTS:
            return ""
        if self._best_gap < ROUNDING_GAP:
            return (
                f"the tolerance {self.solver.tolerance:g} is below what floating point allows:"
                f" the gap stopped at {self._best_gap:.0e}; raise solver.tolerance above that"
            )
        if monotone and iteration > max(4 * self._progress_at, CRAWLING_AFTER):
            return (
                "floating point allows no more progress, and the model cannot be shown to be"
                f" within the tolerance; {self.why_auto_is_slow}"
            )
        return ""

    def crawling(self, iteration: int) -> str:
        """Advice for a run that is taking long."""
        return self._advice() if iteration >= CRAWLING_AFTER else ""

    def at_limit(self) -> str:
        is_early = self.solver.method == "auto" and self.solver.max_iterations < CRAWLING_AFTER
        advice = "raise solver.max_iterations or solver.tolerance" if is_early else self._advice()
        return f"not within the tolerance after {self.solver.max_iterations:,} iterations; {advice}"

    def _advice(self) -> str:
        solver = self.solver
        if solver.method == "auto":
            return f"auto is slow here: {self.why_auto_is_slow}"
        if solver.method == "subgradient":
            cause = "its steps shrink as 1/k"
        elif solver.c is not None or solver.beta is not None:
            cause = "the given c and beta act on unscaled data and may not suit it"
        else:
            cause = "one penalty cannot match data whose curvature differs much by direction"
        return f"{solver.method} is slow here, as {cause}; try `method: auto`"


def divergence_advice(solver: Solver) -> str:
    if solver.beta is not None:
        return (
            f"the iterates grew without limit: beta = {solver.beta:g} is too small for this data;"
            " raise it, remove it to have it derived, or use `method: auto`"
        )
    if solver.method != "auto":
        return "the iterates grew without limit; remove any given c or step, or use `method: auto`"
    return "the iterates grew without limit; check that the loss is convex and has a minimum"


NEARLY_DEPENDENT = "columns may be nearly dependent; remove one of them, or add a small l2"
SEPARABLE = (
    "the classes are separable, so with no penalty the coefficients grow without limit;"
    " set l1, l2 or bounds"
)
