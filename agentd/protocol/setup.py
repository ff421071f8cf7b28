"""The set-up of a run: offers are merged up the tree, and the root's terms come down.

Terms name the offer that they answer, so a node takes up only terms that count its present data.
They follow from the view, the settings and the data alone. So a node that restarts, even the root
with an empty disk, arrives at the run that the others are in, and disturbs nothing.
"""

from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from agentd.data.warnings.summary import DataSummary, warnings
from agentd.errors import InputError
from agentd.protocol.kinds.base import Context, Kind
from agentd.protocol.link import Link
from agentd.protocol.notes import pack, unpack
from agentd.protocol.settings import number_of

OFFER, TERMS = "offer", "terms"


class Unsettled(InputError):
    """The root cannot settle on the offers that it has. A missing node's might mend that."""


class Offer(Struct, frozen=True, array_like=True):
    scope: int  # a digest of the view and the settings
    data: int  # a digest of the subtree's data
    body: bytes
    summary: DataSummary


class Terms(Struct, frozen=True, array_like=True):
    scope: int
    data: int  # that of the receiver's offer
    run: int  # 0 for a draft, which asks for offers in its terms
    rounds: int  # that the set-up took to reach the receiver
    body: bytes
    warnings: list[str] = []


class Findings(Struct, frozen=True, array_like=True):
    """Of a run that prepares the next."""

    run: int
    rounds: int
    body: bytes


class Setup:
    """One node's part, for one view and one state of its data."""

    def __init__(
        self,
        make_kind: Callable[[], Kind[Any, Any]],
        context: Context,
        scope: int,
        data: int,
        summary: DataSummary,
        links: dict[str, Link],
    ) -> None:
        view, name = context.view, context.name
        self._make_kind, self._problem, self._summary = make_kind, context.topology.problem, summary
        self.terms: Terms | None = None  # complete, and for the present offers
        self._scope, self._data, self._height = scope, data, view.tree.height
        parent = view.tree.parent(name)
        self._parent = None if parent is None else links[parent]
        self._children = [links[child] for child in view.tree.children(name)]
        self.findings: Findings | None = None
        self._draft = b""
        self._own: Any = None
        self._drafted_for = 0
        self._inputs: list[Any] = []

    @cached_property
    def kind(self) -> Kind[Any, Any]:
        return self._make_kind()

    @property
    def has_news(self) -> bool:
        return self._inputs != self._heard()

    def _heard(self) -> list[Any]:
        answer = self._parent.read(TERMS, Terms) if self._parent else None
        return [*(link.read(OFFER, Offer) for link in self._children), answer]

    def advance(self) -> None:
        """Raises InputError if the offers do not fit together."""
        self._inputs, earlier, self.terms = self._heard(), self.terms, None
        *offers, answer = self._inputs
        if not all(offer and offer.scope == self._scope for offer in offers):
            return
        data = reduce(lambda digest, offer: digest ^ offer.data, offers, self._data)
        if self._parent is None:
            answer = earlier if earlier and earlier.data == data else self._settle(offers, data)
        else:
            if not (answer and (answer.scope, answer.data) == (self._scope, data)):
                answer = None
            elif not self._adopt(answer.body, self._parent):
                return
            if (total := self._merged(offers)) is not None:
                self._parent.put(
                    OFFER, pack(Offer(self._scope, data, pack(total), self._summed(offers)))
                )
        if answer:
            for link, offer in zip(self._children, offers, strict=True):
                terms = replace(answer, data=offer.data, rounds=answer.rounds + 1)
                link.put(TERMS, pack(terms))
            self.terms = answer if answer.run else None

    def follow(self, findings: Findings | None) -> None:
        self.findings, self.terms, self._inputs = findings, None, []

    def _adopt(self, body: bytes, parent: Link | None = None) -> bool:
        if body != self._draft or self._own is None:
            kind = self.kind.terms_type
            terms = parent.decode(body, kind) if parent else unpack(body, kind)
            if terms is None:
                return False
            self._draft, self._own = body, self.kind.offer(terms)
        return True

    def _merged(self, offers: list[Offer]) -> Any:
        if self._own is None:
            self._own = self.kind.offer(None)
        pairs = zip(self._children, offers, strict=True)
        parts = [link.decode(offer.body, type(self._own)) for link, offer in pairs]
        if any(part is None for part in parts):
            return None
        return reduce(self.kind.merge, parts, self._own)

    def _summed(self, offers: list[Offer]) -> DataSummary:
        return sum((offer.summary for offer in offers), self._summary)

    def _settle(self, offers: list[Offer], data: int) -> Terms | None:
        for _ in range(2):  # the root's own offer may be the only one that a draft changes
            if (total := self._merged(offers)) is None:
                return None
            try:
                terms, is_complete = self.kind.settle(total)
            except InputError as error:
                raise Unsettled(str(error)) from error
            body = pack(terms)
            if is_complete:
                run = number_of(self._scope, data, body) | 1
                passes = 3 if self._drafted_for == data else 1
                found = warnings(self._summed(offers), self._problem, terms.rows)
                rounds = passes * self._height
                if self.findings and self.findings.run == run:
                    body, rounds = (
                        pack(self.kind.amend(terms, self.findings.body)),
                        self.findings.rounds,
                    )
                    run = number_of(run, body) | 1
                return Terms(self._scope, data, run, rounds, body, found)
            self._adopt(body)
        self._drafted_for = data
        return Terms(self._scope, data, 0, self._height, body)
