"""When a run is checked and retuned, in the daemons and in the Python API alike."""

import math
from collections.abc import Callable

from agentd.arrays import Array
from agentd.config.topology import Solver
from agentd.optim.admm.exchange import is_literal
from agentd.optim.resumable import Resumable

# Checks are spaced by this share of the iterations so far, which bounds both their cost and the
# overshoot.
CHECK_SPACING = 0.05
MAX_CHECK_SPACING = 500
# Up to here a Hessian costs no more than a few gradients.
CHEAP_COLUMNS = 32
# For each further column, Newton's method from afar costs about this many gradient steps.
STEPS_PER_COLUMN = 4
# An objective that falls by no more than this many tolerances between checks is near its end.
NEAR_TOLERANCES = 100
LEAST_NEAR = 1e-6


def check_spacing(iterations: int) -> int:
    return min(int(CHECK_SPACING * iterations), MAX_CHECK_SPACING)


class Tuner(Resumable):
    """The penalty follows the curvature, at doubling intervals so that ADMM still converges."""

    holds: int = 0  # from a warm start, this many Newton steps come before ADMM starts at all
    _tuned_at: int | None = None

    def __init__(self, solver: Solver) -> None:
        self.solver = solver

    @property
    def has_begun(self) -> bool:
        return self._tuned_at is not None

    @property
    def adopts_newton(self) -> bool:
        """Whether a Newton step's landing may end the run before the iterates are there."""
        return self.solver.method == "auto" or not self.has_begun

    def is_due(self, iterations: int) -> bool:
        if self._tuned_at is None:
            return True
        return not is_literal(self.solver) and iterations >= max(2 * self._tuned_at, 1)

    def tuning(self, iterations: int, derive: Callable[[], Array]) -> Array | None:
        if self.holds and iterations + 1 < self.solver.max_iterations:
            self.holds -= 1
            return None
        if not self.is_due(iterations):
            return None
        self._tuned_at, self.holds = iterations, 0
        return derive()


class NewtonDelay(Resumable):
    """The paper's methods need Newton steps only for the bound that ends their run.

    So those wait until the objective has nearly stopped falling, when one or two are enough, or
    until the method's own steps have cost more than all of them would.
    """

    is_over: bool
    _objective: float = math.inf

    def __init__(self, tolerance: float, hessian_columns: int) -> None:
        self._near = max(NEAR_TOLERANCES * tolerance, LEAST_NEAR)
        self._longest = STEPS_PER_COLUMN * (hessian_columns - CHEAP_COLUMNS)
        self.is_over = self._longest <= 0

    def observe(self, iterations: int, objective: float) -> None:
        change, self._objective = abs(objective - self._objective), objective
        self.is_over |= change <= self._near * abs(objective) or iterations >= self._longest
