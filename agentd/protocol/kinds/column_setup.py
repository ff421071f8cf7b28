"""`kind: columns`, before the fit: the nodes agree on the rows, and on whose target counts."""

import numpy as np
from msgspec import Struct

from agentd.arrays import Mask, Matrix
from agentd.config.topology import Problem
from agentd.data.schema import Schema
from agentd.data.usable import Shard
from agentd.protocol.kinds.alignment import (
    Alignment,
    Holdings,
    align,
    check_same_target,
    rows_in_order,
    target_digest,
)
from agentd.protocol.kinds.model import check_fit_is_possible
from agentd.protocol.kinds.observed import Rows
from agentd.protocol.settings import number_of


class TargetSums(Struct, frozen=True, array_like=True):
    """Of one node's target, on the rows that it takes to be the agreed ones."""

    rows: int  # a digest of their ids
    digest: str
    held_out: bytes  # a bit for each
    fitted: int
    total: float


class ColumnOffer(Struct, frozen=True, array_like=True):
    holdings: Holdings
    targets: dict[str, TargetSums]


class ColumnTerms(Struct, frozen=True, array_like=True):
    alignment: Alignment
    held_out: bytes = b""

    @property
    def rows(self) -> int:
        return self.alignment.rows

    def held_out_mask(self) -> Mask:
        return np.unpackbits(np.frombuffer(self.held_out, np.uint8), count=self.alignment.rows) > 0


def target_sums(shard: Shard, schema: Schema, alignment: Alignment) -> TargetSums:
    rows = aligned(shard, schema, alignment)[1]
    assert rows is not None
    held_out = shard.held_out()[rows_in_order(shard, alignment)]
    fitted, bits = rows.target[~held_out], np.packbits(held_out).tobytes()
    ids = number_of(alignment.ids)
    return TargetSums(ids, target_digest(rows.per_row()), bits, len(fitted), float(fitted.sum()))


def settle_rows(total: ColumnOffer, problem: Problem, order: list[str]) -> tuple[ColumnTerms, bool]:
    """The terms are a draft until every target has been summed on the agreed rows."""
    alignment = align(total.holdings, problem, order)
    if {sums.rows for sums in total.targets.values()} != {number_of(alignment.ids)}:
        return ColumnTerms(alignment), False
    check_same_target({node: sums.digest for node, sums in total.targets.items()}, alignment.owner)
    own = total.targets[alignment.owner]
    check_fit_is_possible(problem, own.fitted, own.total)
    return ColumnTerms(alignment, own.held_out), True


def aligned(
    shard: Shard | None, schema: Schema, alignment: Alignment
) -> tuple[Matrix, Rows | None]:
    """The matrix, and the target as rows with no columns, in the agreed order."""
    if shard is None:
        return np.empty((alignment.rows, 0)), None
    encoded, rows = shard.encode(schema), rows_in_order(shard, alignment)
    if encoded.target is None:
        return encoded.matrix[rows], None
    observed = Rows(np.empty((shard.rows, 0)), encoded.target, encoded.weights, encoded.offset)
    return encoded.matrix[rows], observed.take(rows)
