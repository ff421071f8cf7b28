"""What the root of a dual method's stop test decides, and what its two kinds decide alike."""

from collections.abc import Callable
from typing import Generic, Literal, TypeVar

from msgspec import Struct

from agentd.arrays import Array
from agentd.config.topology import Solver
from agentd.optim.admm.exchange import is_literal
from agentd.optim.resumable import Resumable
from agentd.optim.termination.gap import CheckResult

StepRequest = TypeVar("StepRequest")


class RootDecision(Struct, Generic[StepRequest], frozen=True, array_like=True):
    check: CheckResult
    order: StepRequest | None = None  # for the polish, unless it rests
    tuning: Array | None = None  # a new penalty; the first one starts the iteration
    model: Literal["polished", "iterate"] | None = None  # which one to publish, at the end
    multiplier: Array | None = None  # coupled: the ν that goes with it
    scale: float = 1.0  # coupled: the ratio of a typical price to a typical total
    totals: Array | None = None  # coupled: those of the model, at the end


class Tuner(Resumable):
    """The penalty follows the curvature, at doubling intervals so that ADMM still converges."""

    holds: int = 0  # from a warm start, this many polishing steps come before ADMM starts at all
    _tuned_at: int | None = None

    def __init__(self, solver: Solver) -> None:
        self.solver = solver

    @property
    def adopts_polish(self) -> bool:
        """Whether a polished point may end the run before the iterates are there."""
        return self.solver.method == "auto" or self._tuned_at is None

    def tuning(self, iterations: int, derive: Callable[[], Array]) -> Array | None:
        if self.holds and iterations + 1 < self.solver.max_iterations:
            self.holds -= 1
            return None
        if self._tuned_at is not None and (
            is_literal(self.solver) or iterations < 2 * self._tuned_at + 1
        ):
            return None
        self._tuned_at, self.holds = iterations, 0
        return derive()
