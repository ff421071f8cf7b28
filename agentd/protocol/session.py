"""What a kind's program works with during one run, and the agreement that opens every run."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from msgspec import UNSET, Struct

from agentd.arrays import Array
from agentd.config.topology import Topology
from agentd.data.warnings.summary import DataSummary, warnings
from agentd.errors import InputError
from agentd.optim.admm.exchange import RUNAWAY
from agentd.optim.objectives.named_loss import loss_code
from agentd.optim.termination.gap import CheckResult
from agentd.protocol.memory import Edition, Memory, Unfinished, Warm
from agentd.protocol.notes import pack, unpack
from agentd.protocol.report import Progress
from agentd.protocol.result import Result, Status
from agentd.protocol.rounds import Program, Rounds
from agentd.protocol.settings import digest_of, settings_of
from agentd.text import listing

Offer = TypeVar("Offer")
Agreed = TypeVar("Agreed")


class _Roll(Struct, frozen=True, array_like=True):
    """What nodes bring to a run, summed."""

    offer: bytes
    data_digest: int
    edition: Edition
    unfinished: Unfinished
    loss_codes: dict[str, str]  # each digest of a user's loss, and one node that has it
    summary: DataSummary


class Terms(Struct, frozen=True, array_like=True):
    """What identifies a run, as the root settled it."""

    agreed: bytes
    run: str
    time: str
    edition: Edition
    resumed: Unfinished
    warnings: list[str]


@dataclass
class Session:
    topology: Topology
    rounds: Rounds
    memory: Memory  # as it was when the run began
    run_label: str  # this node's name for the run; the root's is adopted
    utc: Callable[[], str]
    log: Callable[[str], None]
    warn: Callable[[str], None]
    terms: Terms | None = None
    progress: Progress | None = None
    advice: str = ""
    summary: DataSummary = field(default_factory=DataSummary)  # of this node's data
    # Set by the program once it has iterates worth keeping.
    warm_state: Callable[[], Warm | None] | None = field(default=None, repr=False)

    @property
    def missing(self) -> list[str]:
        return [name for name in self.topology.graph if name not in self.rounds.graph]

    def agree(
        self,
        offer: Offer,
        data_digest: str,
        merge: Callable[[Offer, Offer], Offer],
        settle: Callable[[Offer], Agreed],
        agreed_type: type[Agreed],
    ) -> Program[Agreed]:
        """Merge the nodes' offers and settle them. Either may refuse with an InputError."""

        def combine(a: _Roll, b: _Roll) -> _Roll:
            merged = merge(unpack(a.offer, type(offer)), unpack(b.offer, type(offer)))
            return _Roll(
                pack(merged),
                a.data_digest ^ b.data_digest,
                _later(a.edition, b.edition),
                max(a.unfinished, b.unfinished),
                b.loss_codes | a.loss_codes,
                a.summary + b.summary,
            )

        def rule(roll: _Roll) -> Terms:
            if len(roll.loss_codes) > 1:
                raise InputError(
                    f"{listing(roll.loss_codes.values())} have different code for the loss"
                    f" {self.topology.problem.loss}; give every node the same, and restart it"
                )
            agreed = settle(unpack(roll.offer, type(offer)))
            digest = digest_of(settings_of(self.topology), roll.data_digest, *roll.loss_codes)
            edition = Edition(roll.edition.version + (roll.edition.digest != digest), digest)
            resumed = roll.unfinished if roll.unfinished.digest == digest else Unfinished()
            found = warnings(roll.summary, self.topology.problem, getattr(agreed, "rows", 0))
            return Terms(pack(agreed), self.run_label, self.utc(), edition, resumed, found)

        digest = int(digest_of(self.rounds.name, data_digest), 16)
        code = loss_code(self.topology.problem)
        codes = {code: self.rounds.name} if code else {}
        mine = _Roll(
            pack(offer), digest, self.memory.edition, self.memory.unfinished, codes, self.summary
        )
        terms = self.terms = yield from self.rounds.decide(
            mine,
            rule,
            Terms,
            lambda terms: unpack(terms.agreed, agreed_type) is not None,
            combine,
            lambda _, theirs: unpack(theirs.offer, type(offer)) is not None,
        )
        if terms.resumed.iterations < self.topology.solver.max_iterations:
            self.rounds.iterations += terms.resumed.iterations
            self.rounds.count += terms.resumed.rounds
        agreed: Agreed = unpack(terms.agreed, agreed_type)
        return agreed

    def signature(self, *meaning: object) -> str:
        """Iterates carry over between runs only if this is the same."""
        problem, solver = self.topology.problem, self.topology.solver
        method = (solver.method, solver.c, solver.beta, solver.step)
        return digest_of(problem.kind, problem.loss, problem.intercept, method, meaning)

    def recall(self, signature: str) -> Warm | None:
        warm = self.memory.warm
        if warm and warm.signature != signature:
            self.log("the saved iterates are for other columns or another method; starting afresh")
            return None
        return warm

    def duals_of(self, warm: Warm, size: int, convert: Callable[[Array], Array]) -> Array:
        """A row per link. A link that is new starts at zero."""
        rows = [convert(warm.duals.get(name, np.zeros(size))) for name in self.rounds.neighbours]
        return np.array(rows).reshape(len(rows), size)

    def total_scores(self, sums: Array) -> Program[Array]:
        """A score that overflows must not cost the model, so it is capped."""
        return self.rounds.total(np.nan_to_num(sums, nan=RUNAWAY, posinf=RUNAWAY))

    def observe(self, check: CheckResult, iteration: int) -> None:
        self.progress = Progress(
            iteration, check.objective, check.gap, check.consensus_error, check.violation
        )
        if check.ending is None and check.message != self.advice:
            self.warn(check.message)
        self.advice = "" if check.ending else check.message

    def result(self, check: CheckResult, **model: Any) -> Result:
        assert self.terms and check.ending
        missing = self.missing
        status: Status = "partial" if missing and check.ending == "converged" else check.ending
        return Result(
            status=status,
            message=check.message or UNSET,
            method=self.topology.solver.method,
            iterations=self.rounds.iterations,
            rounds=self.rounds.count,
            objective=check.objective,
            gap=check.gap,
            consensus_error=check.consensus_error,
            bytes_sent=self.rounds.network_bytes,
            nodes=list(self.rounds.graph),
            missing=missing,
            name=self.topology.name,
            kind=self.topology.problem.kind,
            version=self.terms.edition.version,
            time=self.terms.time,
            warnings=self.terms.warnings,
            **model,
        )

    def memory_so_far(self) -> Memory:
        if not (self.terms and self.warm_state):
            return self.memory
        unfinished = Unfinished(
            self.rounds.iterations, self.rounds.count, self.terms.edition.digest
        )
        return Memory(self.memory.edition, unfinished, self.warm_state())

    def memory_after(self, result: Result) -> Memory:
        assert self.terms
        useful = self.warm_state and result.status not in ("diverged", "infeasible")
        return Memory(self.terms.edition, warm=self.memory_so_far().warm if useful else None)


def _later(a: Edition, b: Edition) -> Edition:
    if a.version == b.version and a.digest != b.digest:
        return Edition(a.version)  # two sides of a partition used the number; neither keeps it
    return max(a, b, key=lambda edition: edition.version)
