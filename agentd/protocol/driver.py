"""One run, for every kind and method: the exchange between neighbours, and the termination check.

The check works in passes. The root's request goes down the tree, each node adds its share to its
children's sums, and the root decides on the total. All of these are values on links, so they wait
for a node that sleeps. The rules that keep old state from certifying anything:

1. Every value names its run, which stands for every node's data. Sums name their request.
2. A request, and the result, name the sums that they answer. A node that did not send those sums
   has lost state. It says so, and where answers build on one another the check begins anew.
3. A request names the iteration at which to answer, far enough ahead to reach every node in time.
   So with no faults a run does not depend on timing.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import msgspec
from msgspec import Struct

from agentd.optim.resumable import Resumable
from agentd.optim.termination.gap import CheckResult, are_modest
from agentd.optim.termination.schedule import check_spacing
from agentd.protocol import history
from agentd.protocol.history import Iterates
from agentd.protocol.kinds.base import Fit, Tuning
from agentd.protocol.link import Link
from agentd.protocol.notes import pack, same_shape, unpack
from agentd.protocol.pacing import PENALTY, STEPS, Pacer
from agentd.protocol.report import Progress
from agentd.protocol.settings import number_of
from agentd.protocol.snapshot import restore, snapshot
from agentd.protocol.wire import Count, PeerError

TUNING, REQUEST, SUMS, RESULT = "tuning", "request", "sums", "result"


class Request(Struct, frozen=True, array_like=True):
    """A decision of the root, or under its own topic a tuning."""

    run: int
    id: int
    at: Count  # the iteration at which it applies
    rounds: Count
    answers: int | None  # a digest of the receiver's last sums; None if it opens the check
    body: bytes
    is_paced: bool = True  # False while the root has no exchange under way, so none waits for `at`


class Sums(Struct, frozen=True, array_like=True):
    run: int
    request: int
    rounds: Count
    bytes_sent: Count
    version: Count  # of the latest model that any of these nodes has published
    trace: dict[int, Iterates]
    body: bytes  # empty if a node has lost the state that the request builds on


class Ending(Struct, frozen=True, array_like=True):
    """The root's last decision, with the figures that every node publishes alike."""

    version: Count
    time: str
    iterations: Count
    rounds: Count
    bytes_sent: Count
    decision: bytes


class Outcome(Struct, frozen=True, array_like=True):
    run: int
    answers: int
    ending: Ending


class Run(Resumable):
    """`published` gives the node's last model version, and the bytes that it has sent since."""

    began: str
    pacer: Pacer
    fit: Fit[Any, Any]
    progress: Progress | None
    history: list[Progress]
    advice: str
    _request: Request | None
    _own: bytes | None  # this node's share of the answer to it
    _sent: int  # a digest of the subtree's sums, once they have gone up
    _heard: list[int]  # digests of the children's sums in them
    _is_intact: bool
    _trace: dict[int, Iterates]
    _tuning: Request | None
    _tuned: Request | None
    _has_stepped: bool

    def __init__(
        self,
        run: int,
        fit: Fit[Any, Any],
        links: dict[str, Link],
        rounds: int,
        began: str,
        published: Callable[[], tuple[int, int]],
    ) -> None:
        self.id, self.fit, self.began = run, fit, began
        self.ending: Ending | None = None  # set by the root
        name, self._solver = fit.context.name, fit.context.topology.solver
        parent = fit.tree.parent(name)
        self._parent = None if parent is None else links[parent]
        self._children = [links[child] for child in fit.tree.children(name)]
        self._links = [links[other] for other in fit.tree.neighbours(name)]
        partners = [links[other] for other in fit.context.neighbours]
        self.pacer = Pacer(run, self._links if fit.exchanges_first else partners, rounds)
        self.progress, self.history, self.advice = None, [], ""
        self._request = self._own = self._tuning = self._tuned = None
        self._sent, self._heard, self._is_intact = 0, [0] * len(self._children), True
        self._trace, self._has_stepped = {}, False
        self._decision: Any = None
        self._share: Any = None
        self._published = published

    def advance(self, *, only_steps: bool = False) -> bool:
        """Do all that the links' values allow, but one step at most. Whether anything was done."""
        has_moved = not only_steps and self._take_requests()
        has_moved |= self._check()
        return (self.ending is None and self._step()) or has_moved

    # The exchange

    @property
    def is_exchanging(self) -> bool:
        if self.fit.exchanges_first:  # the root stops, and keeping in step stops the others
            return self._parent is not None or self._request is None
        return self._tuning is not None

    def note_presence(self, answering: list[bool], *, met: bool) -> None:
        if self.fit.exchange and self.is_exchanging:
            self.pacer.note_presence(answering, self.fit.exchange.steps_alone, met=met)

    def _step(self) -> bool:
        fit, pacer = self.fit, self.pacer
        if not self.is_exchanging or pacer.iteration >= self._solver.max_iterations:
            return False
        exchange, tuning = fit.exchange, self._tuned.id if self._tuned else 0
        if exchange is None:
            return False
        if (number := pacer.gather(exchange, tuning, is_first=not self._has_stepped)) is None:
            return False
        if self._tuning is not self._tuned and self._tuning and self._tuning.at <= pacer.iteration:
            tuning = self._tune(self._tuning)
        pacer.step(exchange, tuning, min(number, self._solver.max_iterations))
        self._has_stepped = True
        if pacer.iteration <= history.TRACED_ITERATIONS and not exchange.diverged:
            terms = fit.objective_terms()
            if terms is not None and are_modest(terms):
                self._trace[pacer.iteration] = Iterates(1, terms, exchange.shared, 0.0)
        return True

    def _tune(self, request: Request) -> int:
        self._tuned = request
        try:
            self.fit.tune(unpack(request.body, Tuning), request.at)
        except PeerError as error:
            assert self._parent
            self._parent.refuse(error)
        return request.id

    # Down the tree

    def _take_requests(self) -> bool:
        if self._parent is None:
            return False
        tuning, request = self._parent.read(TUNING, Request), self._parent.read(REQUEST, Request)
        has_moved = False
        if tuning and tuning.run == self.id and not (self._tuning and self._tuning.id == tuning.id):
            self._on_tuning(tuning)
            has_moved = True
        is_known = request and self._request and self._request.id == request.id
        if request and request.run == self.id and not is_known:
            decision = self._parent.decode(request.body, self.fit.decision_type, self.fit.fits)
            if decision is not None:
                self._on_request(request, decision)
                has_moved = True
        return has_moved

    def _on_tuning(self, tuning: Request) -> None:
        self._tuning = tuning
        if self.fit.exchange is None:
            self.pacer.iteration = tuning.at
            self.pacer.rounds = max(self.pacer.rounds, tuning.rounds)
            self._tune(tuning)
        for link in self._children:
            link.put(TUNING, pack(msgspec.structs.replace(tuning, rounds=tuning.rounds + 1)))

    def _on_request(self, request: Request, decision: Any) -> None:
        self._is_intact = request.answers in (None, self._sent)
        for link, heard in zip(self._children, self._heard, strict=True):
            answers = None if request.answers is None else heard if self._is_intact else -1
            onward = msgspec.structs.replace(request, rounds=request.rounds + 1, answers=answers)
            link.put(REQUEST, pack(onward))
        if request.answers is not None:
            self.observe(decision.check, self._request.at if self._request else request.at)
        self._request, self._decision, self._own, self._sent = request, decision, None, 0
        self.pacer.rounds = max(self.pacer.rounds, request.rounds)
        if not self.is_exchanging:
            self.pacer.iteration = request.at

    def observe(self, check: CheckResult, iteration: int) -> None:
        self.progress = Progress(
            iteration, check.objective, check.gap, check.consensus_error, check.violation
        )
        self.advice = "" if check.ending else check.message
        if self._parent is None:
            self.history = history.extended(self.history, [self.progress])

    # Up the tree

    def _check(self) -> bool:
        request, iteration = self._request, self.pacer.iteration
        if request is None:
            return self._parent is None and self._open()
        if self._sent or (request.is_paced and iteration < request.at):
            return False
        has_moved = self._own is None
        if self._own is None:
            can_answer = self._is_intact or not self.fit.builds_on_answers
            self._share = self.fit.answer(self._decision) if can_answer else None
            self._own = pack(self._share) if can_answer else b""
        latest = min(request.at + self.fit.tree.height, self._solver.max_iterations)
        if self._parent is None and request.is_paced and iteration < latest:
            return has_moved
        heard = [link.read(SUMS, Sums) for link in self._children]
        if not all(sums and (sums.run, sums.request) == (self.id, request.id) for sums in heard):
            return has_moved
        return self._add_up(request, heard) or has_moved

    def _add_up(self, request: Request, heard: list[Sums]) -> bool:
        total = None
        if self._own and all(sums.body for sums in heard):
            mine = self._share
            if mine is None:  # after a restart
                mine = unpack(self._own, self.fit.sums_type)
            pairs = zip(self._children, heard, strict=True)
            shares = [
                link.decode(sums.body, type(mine), lambda theirs: same_shape(mine, theirs))
                for link, sums in pairs
            ]
            if any(share is None for share in shares):
                return False
            total = reduce(operator.add, shares, mine)
        version, bytes_sent = self._published()
        trace = {k: found for k, found in self._trace.items() if k <= request.at}
        self._trace = {k: found for k, found in self._trace.items() if k > request.at}
        self._heard = [number_of(sums.request, sums.body) for sums in heard]
        self.pacer.rounds = max([self.pacer.rounds, *(sums.rounds for sums in heard)])
        summed = Sums(
            self.id,
            request.id,
            self.pacer.rounds + 1,
            bytes_sent + sum(sums.bytes_sent for sums in heard),
            max([version, *(sums.version for sums in heard)]),
            reduce(history.merge_traces, (sums.trace for sums in heard), trace),
            b"" if total is None or self._parent is None else pack(total),
        )
        self._sent, self._own, self._share = number_of(request.id, summed.body), b"", None
        if self._parent:
            self._parent.put(SUMS, pack(summed))
        elif total is None:
            self._open(at_once=True)
        else:
            self._decide(request, summed, total)
        return True

    # The root

    def _open(self, *, at_once: bool = False) -> bool:
        is_last = self.pacer.iteration >= self._solver.max_iterations
        decision = self.fit.open(at_once=at_once or is_last)
        if decision is not None:
            self._ask(decision, self.pacer.iteration, None)
        return decision is not None

    def _decide(self, asked: Request, summed: Sums, total: Any) -> None:
        fit, pacer, height = self.fit, self.pacer, self.fit.tree.height
        points = [
            Progress(k, fit.objective(at.objective_terms), None, at.scatter / at.nodes)
            for k, at in summed.trace.items()
        ]
        self.history = history.extended(self.history, points)
        decision, tuning = fit.decide(self._decision, total, asked.at)
        if decision.check.ending:
            self.observe(decision.check, asked.at)
            self.ending = Ending(
                summed.version + 1,
                self.began,
                pacer.iteration,
                pacer.rounds + height,
                summed.bytes_sent,
                pack(decision),
            )
            return
        at = pacer.iteration + height * self.is_exchanging
        if tuning:
            body = pack(tuning)
            self._on_tuning(
                Request(self.id, number_of(at, body) % 2**32, at, pacer.rounds, 0, body)
            )
        spacing = check_spacing(at)
        if fit.is_urgent(decision) or not self.is_exchanging:
            spacing = 0
        # With no exchange, the decision's own step is the iteration.
        has_step = self.is_exchanging or asked.answers is not None or fit.steps_at_once
        self._ask(decision, max(at + spacing, pacer.iteration + has_step), self._sent)

    def _ask(self, decision: Any, at: int, answers: int | None) -> None:
        body, at = pack(decision), min(at, self._solver.max_iterations)
        number = number_of(self._request and self._request.id, self.began, at, body)
        is_paced = self._tuning is not None
        request = Request(self.id, number, at, self.pacer.rounds, answers, body, is_paced)
        self._on_request(request, decision)

    # The end

    def outcomes(self) -> list[tuple[Link, Outcome]]:
        """The endings of this run that neighbours hold. Any of them may have one."""
        found = ((link, link.read(RESULT, Outcome)) for link in self._links)
        return [(link, outcome) for link, outcome in found if outcome and outcome.run == self.id]

    def stands_on(self, outcome: Outcome) -> bool:
        """Whether this node's state is the one that the outcome certifies."""
        return not self.fit.builds_on_answers or 0 != outcome.answers == self._sent

    def pass_on(self, ending: Ending) -> None:
        """To the parent as well, which may come to lose it."""
        heard = dict(zip(self._children, self._heard, strict=True))
        for link in self._links:
            link.put(RESULT, pack(Outcome(self.id, heard.get(link, 0), ending)))
        for link in {*self._links, *self.pacer.links}:
            for topic in (*STEPS, PENALTY, TUNING, REQUEST, SUMS):
                link.put(topic, b"")

    def saved(self) -> tuple[bytes, bytes]:
        return snapshot(self), snapshot(self.fit.exchange) if self.fit.exchange else b""

    def resume(self, saved: tuple[bytes, bytes]) -> None:
        """Raises ValueError if the state is not of this release."""
        restore(self, saved[0])
        if self._tuned:
            self._tune(self._tuned)
            restore(self, saved[0])  # starting the exchange changes the fit
            self._tuning = self._tuned if self._tuning == self._tuned else self._tuning
        if self.fit.exchange:
            restore(self.fit.exchange, saved[1])
        if self._request:
            self._decision = unpack(self._request.body, self.fit.decision_type)
