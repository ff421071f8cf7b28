"""Starting, retuning and remembering a dual method's iteration, for `columns` and `coupled`."""

from collections.abc import Callable

import numpy as np

from agentd.arrays import Array
from agentd.optim.admm.dual_step import DualStep
from agentd.optim.admm.exchange import Consensus, Metric
from agentd.optim.linalg.coordinates import Moments
from agentd.protocol.memory import Warm
from agentd.protocol.session import Session


class DualIteration:
    """`size` is that of ν. `warm` is given only if its ν and duals belong to these constraints."""

    def __init__(
        self, session: Session, make_step: Callable[[], DualStep], size: int, warm: Warm | None
    ) -> None:
        self.step: DualStep | None = None
        self._session, self._rounds = session, session.rounds
        self._make_step, self._size, self._warm = make_step, size, warm

    @property
    def has_diverged(self) -> bool:
        return bool(self._rounds.iteration and self._rounds.iteration.diverged)

    def multipliers(self) -> Moments:
        iteration = self._rounds.iteration
        return Moments.of_vector(iteration.shared) if iteration else Moments.none(self._size)

    def fits(self, tuning: Array | None) -> bool:
        return tuning is None or (len(tuning) in (1, self._size) and bool((tuning > 0).all()))

    def tune(self, tuning: Array, multiplier: Array) -> None:
        """`multiplier` is the ν to start from, if this is the start and none is remembered."""
        rounds, metric = self._rounds, Metric(tuning if len(tuning) > 1 else float(tuning[0]))
        if rounds.iteration:
            rounds.iteration.retune(metric)
            return
        duals = None
        if self._warm and "nu" in self._warm.vectors:
            multiplier = self._warm.vectors["nu"]
            duals = self._session.duals_of(self._warm, self._size, np.asarray)
        self.step = self._make_step()
        rounds.iteration = Consensus(self.step, metric, len(rounds.neighbours), multiplier, duals)

    def warm_state(self, signature: str, vectors: dict[str, Array]) -> Warm | None:
        iteration = self._rounds.iteration
        if self.has_diverged:
            return None
        if iteration is None:
            earlier = self._warm or Warm(signature, {})
            return Warm(signature, earlier.vectors | vectors, earlier.duals)
        duals = dict(zip(self._rounds.neighbours, iteration.duals, strict=False))
        return Warm(signature, {"nu": iteration.shared} | vectors, duals)
