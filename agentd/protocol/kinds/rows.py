"""`kind: rows`: each node holds some rows, and all seek one model."""

import dataclasses
from functools import cached_property

from msgspec.structs import replace

from agentd.config.names import fold
from agentd.data.schema import Offer, settle
from agentd.data.usable import Shard
from agentd.optim.linalg.coordinates import Moments
from agentd.optim.termination.row_sums import PartialSums
from agentd.optim.termination.rows import RootDecision
from agentd.protocol.kinds.base import Context, Fit, Kind
from agentd.protocol.kinds.first_release import without_unused_indices
from agentd.protocol.kinds.model import check_fit_is_possible
from agentd.protocol.kinds.penalty_choice import Choice, ChoosingFit
from agentd.protocol.kinds.remembered import (
    Contribution,
    with_remembered,
)
from agentd.protocol.kinds.row_setup import (
    ColumnMoments,
    RowOffer,
    RowTerms,
    divide,
    moments_of,
    takes_part,
)
from agentd.protocol.kinds.rows_fit import RowsFit
from agentd.protocol.memory import Warm
from agentd.protocol.notes import unpack


class RowsKind(Kind[RowOffer, RowTerms]):
    terms_type = RowTerms

    def __init__(self, context: Context, shard: Shard | None) -> None:
        self._context, self._shard, self._problem = context, shard, context.topology.problem

    @cached_property
    def _whole_offer(self) -> RowOffer:
        if self._shard is None:
            return RowOffer(Offer(), ColumnMoments())
        return RowOffer(self._shard.offer(), moments_of(self._shard, self._problem))

    def offer(self, terms: RowTerms | None) -> RowOffer:
        if self._shard and terms and not takes_part(self._shard, terms.schema):
            return replace(self._whole_offer, moments=ColumnMoments())
        return self._whole_offer

    def merge(self, one: RowOffer, other: RowOffer) -> RowOffer:
        return one + other

    def settle(self, total: RowOffer) -> tuple[RowTerms, bool]:
        total, names = with_remembered(total, self._contributions, self._problem)
        schema, found = settle(total.columns, self._problem), total.moments
        if found.rows != schema.rows:
            return RowTerms(schema, Moments.none(0), 0.0, 0.0), False
        moments = found.of([fold(name) for name in schema.features])
        terms = RowTerms(
            schema,
            moments,
            found.target_sum(schema.labels),
            found.floor,
            found.offset_sum,
            found.separating_loss or 0.0,
            {name: self._context.left[name].heard for name in names},
        )
        check_fit_is_possible(self._problem, moments.count, terms.target_sum)
        return terms, True

    def amend(self, terms: RowTerms, findings: bytes) -> RowTerms:
        return replace(terms, choice=unpack(findings, Choice))

    def begin(self, terms: RowTerms, warm: Warm | None) -> Fit[RootDecision, PartialSums]:
        context, schema, key = self._context, terms.schema, self._problem.auto_penalty
        if key and terms.choice is None:
            rows = divide(self._shard, schema)[0]
            return ChoosingFit(context, rows, terms.moments, terms.target_sum / terms.moments.count)
        if key and terms.choice:
            problem = replace(self._problem, **{key: terms.choice.chosen})
            context = dataclasses.replace(
                context, topology=replace(context.topology, problem=problem)
            )
            warm = Warm(
                context.signature(schema.features, schema.labels), {"y": terms.choice.start}
            )
        warm = without_unused_indices(warm, context, schema)
        models = [c.model for name, c in self._contributions.items() if name in terms.remembered]
        return RowsFit(context, self._shard, terms, warm, self.offer(terms), models)

    @cached_property
    def _contributions(self) -> dict[str, Contribution]:
        return {name: unpack(left.body, Contribution) for name, left in self._context.left.items()}
