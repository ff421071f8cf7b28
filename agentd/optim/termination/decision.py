"""What the root of a dual method's termination check decides."""

from typing import Generic, Literal, TypeVar

from msgspec import Struct

from agentd.arrays import Array
from agentd.optim.termination.gap import CheckResult

StepRequest = TypeVar("StepRequest")


class RootDecision(Struct, Generic[StepRequest], frozen=True, array_like=True):
    check: CheckResult
    order: StepRequest | None = None  # for the Newton steps, unless they rest
    tuning: Array | None = None  # a new penalty; the first one starts the iteration
    model: Literal["newton", "iterate"] | None = None  # which one to publish, at the end
    multiplier: Array | None = None  # coupled: the ν that goes with it
    scale: float = 1.0  # coupled: the ratio of a typical price to a typical total
    totals: Array | None = None  # coupled: those of the model, at the end
