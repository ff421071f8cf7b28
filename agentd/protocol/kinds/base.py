"""What the driver asks of a kind of problem. A kind does no messaging of its own."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from msgspec import Struct

from agentd.arrays import Array
from agentd.config.topology import Topology
from agentd.errors import InputError
from agentd.optim.admm.exchange import Exchange, balance
from agentd.optim.resumable import Resumable
from agentd.protocol.membership import View
from agentd.protocol.memory import Warm
from agentd.protocol.settings import digest_of

OfferT = TypeVar("OfferT")
TermsT = TypeVar("TermsT")
DecisionT = TypeVar("DecisionT")
SumsT = TypeVar("SumsT")


class NeedsMissingNodes(InputError):
    """The problem has no meaning without a node that is missing, so the others wait for it."""


class Tuning(Struct, frozen=True, array_like=True):
    """The exchange's penalty. The first starts it, and so does any on a node that lost its disk."""

    penalty: Array
    start: Array | None = None  # for a node that remembers no iterate
    is_warm: bool = True  # False if earlier iterates turned out worse than none


class Left(Struct, frozen=True, array_like=True):
    """What a node has left with the others, to stand for it while it is absent."""

    settings: str
    version: int  # changes when the body says something new
    heard: str  # a time at which the node was there
    body: bytes


@dataclass(frozen=True)
class Context:
    """Where a node stands in a run."""

    topology: Topology
    view: View
    name: str
    log: Callable[[str], None]
    left: dict[str, Left]  # at the root: by the nodes that are missing

    @property
    def neighbours(self) -> tuple[str, ...]:
        return self.view.graph[self.name]

    def balance(self) -> float:
        """κ of the graph. It costs O(N³) once, so only the root asks."""
        return self._balance

    @cached_property
    def _balance(self) -> float:
        index = {name: i for i, name in enumerate(self.view.graph)}
        return balance([[index[n] for n in around] for around in self.view.graph.values()])

    def signature(self, *meaning: object) -> str:
        """Iterates carry over between runs only if this is the same."""
        problem, solver = self.topology.problem, self.topology.solver
        method = (solver.method, solver.c, solver.beta, solver.step)
        return digest_of(problem.kind, problem.loss, problem.intercept, method, meaning)

    def recall(self, warm: Warm | None, signature: str) -> Warm | None:
        if warm and warm.signature != signature:
            self.log("the saved iterates are for other columns or another method; starting afresh")
            return None
        return warm

    def duals_of(self, warm: Warm, size: int, convert: Callable[[Array], Array]) -> Array:
        """A row per link. A link that is new starts at zero."""
        rows = [convert(warm.duals.get(name, np.zeros(size))) for name in self.neighbours]
        return np.array(rows).reshape(len(rows), size)


class Kind(ABC, Generic[OfferT, TermsT]):
    """One node's data in the set-up. All of it is a function of the data, and may refuse it."""

    terms_type: ClassVar[type]

    @abstractmethod
    def offer(self, terms: TermsT | None) -> OfferT:
        """What this node brings. Some of it can be said only in the terms of a draft."""

    @abstractmethod
    def merge(self, one: OfferT, other: OfferT) -> OfferT: ...

    @abstractmethod
    def settle(self, total: OfferT) -> tuple[TermsT, bool]:
        """At the root: the terms, and whether they are complete or a draft."""

    def amend(self, terms: TermsT, findings: bytes) -> TermsT:
        """At the root: the terms of the run that follows one with these findings."""
        return terms

    @abstractmethod
    def begin(self, terms: TermsT, warm: Warm | None) -> "Fit[Any, Any]": ...


class Fit(Resumable, Generic[DecisionT, SumsT]):
    """One node's part in one run. A decision has a `check`, and either ends the run or asks."""

    decision_type: ClassVar[Any]
    sums_type: ClassVar[Any]
    # Whether an answer, and the node's part of the result, build on its earlier answers.
    builds_on_answers: ClassVar[bool] = True
    # Whether the first decision takes a step, or only measures the problem.
    steps_at_once: ClassVar[bool] = True

    def __init__(self, context: Context) -> None:
        self.context = context
        self.tree = context.view.tree
        self.exchange: Exchange | None = None
        # If True, the exchange runs on the tree, and ends when the termination check begins.
        self.exchanges_first = False

    @abstractmethod
    def open(self, *, at_once: bool) -> DecisionT | None:
        """At the root: begin the termination check anew. None while it is too early."""

    @abstractmethod
    def fits(self, decision: DecisionT) -> bool:
        """Whether its arrays have the sizes of this problem."""

    @abstractmethod
    def answer(self, decision: DecisionT) -> SumsT:
        """This node's share of the sums. Shares add up with +."""

    @abstractmethod
    def decide(
        self, asked: DecisionT, sums: SumsT, iterations: int
    ) -> tuple[DecisionT, Tuning | None]:
        """At the root."""

    def tune(self, tuning: Tuning, iterations: int) -> None:
        """Start the exchange, or change its penalty. Raises PeerError if the sizes are wrong."""

    def is_urgent(self, decision: DecisionT) -> bool:
        """Whether the decision takes a step, and so should not wait for more iterations."""
        return False

    def objective_terms(self) -> Array | None:
        """This node's share, at its own iterate, of what `objective` needs. None if too costly."""
        return None

    def objective(self, terms: Array) -> float:
        return float(terms[0])

    def result(self, decision: DecisionT) -> Mapping[str, Any]:
        """The kind's own fields of the Result."""
        return {}

    def findings(self) -> bytes:
        """At the root, of a run that only prepares the next and publishes nothing."""
        return b""

    def contribution(self, ending: DecisionT) -> tuple[int, bytes] | None:
        """What may stand for this node later, and a digest of what that adds to its data."""
        return None

    @abstractmethod
    def warm(self, ending: DecisionT | None) -> Warm | None:
        """What a later run may start from."""
