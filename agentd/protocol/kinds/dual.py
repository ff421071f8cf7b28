"""What `columns` and `coupled` share: their nodes seek consensus on the multiplier ν."""

from abc import abstractmethod
from typing import Any, TypeVar

import numpy as np
from msgspec.structs import replace

from agentd.arrays import Array
from agentd.optim.admm.dual import DualStep
from agentd.optim.admm.exchange import Consensus, Metric
from agentd.optim.linalg.coordinates import Moments
from agentd.optim.termination.decision import RootDecision
from agentd.protocol.kinds.base import Context, Fit, Tuning
from agentd.protocol.memory import Warm
from agentd.protocol.wire import PeerError

SumsT = TypeVar("SumsT")


class DualFit(Fit[RootDecision[Any], SumsT]):
    """`size` is that of ν. `warm` is given only if its ν and duals belong to these constraints."""

    def __init__(self, context: Context, size: int, signature: str, warm: Warm | None) -> None:
        super().__init__(context)
        self.step: DualStep | None = None
        self._solver = context.topology.solver
        self._size, self._signature, self._warm = size, signature, warm

    @abstractmethod
    def _make_step(self) -> DualStep: ...

    @property
    def _has_diverged(self) -> bool:
        return bool(self.exchange and self.exchange.diverged)

    def _multipliers(self) -> Moments:
        return (
            Moments.of_vector(self.exchange.shared) if self.exchange else Moments.none(self._size)
        )

    def _split(
        self, decision: RootDecision[Any], start: Array | None = None
    ) -> tuple[RootDecision[Any], Tuning | None]:
        if decision.tuning is None:
            return decision, None
        return replace(decision, tuning=None), Tuning(decision.tuning, start)

    def is_urgent(self, decision: RootDecision[Any]) -> bool:
        return decision.order is not None

    def tune(self, tuning: Tuning, iterations: int) -> None:
        penalty = tuning.penalty
        multiplier = np.zeros(self._size) if tuning.start is None else tuning.start
        if (
            len(penalty) not in (1, self._size)
            or len(multiplier) != self._size
            or penalty.min() <= 0
        ):
            raise PeerError("shape", "a penalty does not fit the problem")
        metric = Metric(penalty if len(penalty) > 1 else float(penalty[0]))
        if self.exchange:
            self.exchange.retune(metric)
            return
        duals = None
        if self._warm and "nu" in self._warm.vectors:
            multiplier = self._warm.vectors["nu"]
            duals = self.context.duals_of(self._warm, self._size, np.asarray)
        self.step = self._make_step()
        self.exchange = Consensus(
            self.step, metric, len(self.context.neighbours), multiplier, duals
        )

    def _warm_with(self, vectors: dict[str, Array]) -> Warm | None:
        if self._has_diverged:
            return None
        if self.exchange is None:
            earlier = self._warm or Warm(self._signature, {})
            return Warm(self._signature, earlier.vectors | vectors, earlier.duals)
        duals = dict(zip(self.context.neighbours, self.exchange.duals, strict=False))
        return Warm(self._signature, {"nu": self.exchange.shared} | vectors, duals)
