"""`kind: rows`, before the fit: the nodes agree on the columns, and sum their moments.

Both take one pass, since moments are merged by the columns' names.
"""

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from agentd.config.names import fold
from agentd.config.topology import Problem
from agentd.data.schema import Offer, Schema, merge_offers, settle
from agentd.data.usable import Shard
from agentd.optim.linalg.coordinates import Moments
from agentd.optim.objectives.weighted import separating_loss
from agentd.optim.termination.resolution import negligible_loss
from agentd.protocol.kinds.observed import Rows
from agentd.protocol.kinds.penalty_choice import Choice
from agentd.registry import fits_classes

# Stands for a level or a class that only other nodes have.
_OTHER = "\0"


class ColumnMoments(Struct, frozen=True, array_like=True):
    """Of some nodes' rows. A feature that a node lacks is 0 on it."""

    rows: int = 0  # held out or not
    features: list[str] = []
    moments: Moments = Moments.none(0)
    target_sums: dict[str, float] = {}  # by class, or under ""
    floor: float = 0.0
    offset_sum: float = 0.0
    separating_loss: float | None = None
    is_within_nodes: bool = False  # whether the scatter is about each node's own mean

    def __post_init__(self) -> None:
        if not len(self.features) == len(self.moments.mean) == len(self.moments.scatter):
            raise ValueError("the moments are not of these features")

    def __add__(self, other: "ColumnMoments") -> "ColumnMoments":
        features = list(dict.fromkeys(self.features + other.features))
        sums = self.target_sums, other.target_sums
        mine, theirs = self.of(features), other.of(features)
        moments = mine + theirs
        if is_within_nodes := self.is_within_nodes or other.is_within_nodes:
            moments = replace(moments, scatter=mine.scatter + theirs.scatter)
        separating = self.separating_loss, other.separating_loss
        return ColumnMoments(
            self.rows + other.rows,
            features,
            moments,
            {label: sums[0].get(label, 0) + sums[1].get(label, 0) for label in sums[0] | sums[1]},
            self.floor + other.floor,
            self.offset_sum + other.offset_sum,
            min((x for x in separating if x is not None), default=None),
            is_within_nodes,
        )

    def of(self, features: list[str]) -> Moments:
        if features == self.features:
            return self.moments
        place = {name: i for i, name in enumerate(self.features)}
        return self.moments.reordered([place.get(name, -1) for name in features])

    def target_sum(self, labels: list[str] | None) -> float:
        if labels is None:
            return self.target_sums.get("", 0.0)
        negative, positive = (self.target_sums.get(fold(label), 0.0) for label in labels)
        return positive - negative


class RowOffer(Struct, frozen=True, array_like=True):
    columns: Offer
    moments: ColumnMoments

    def __add__(self, other: "RowOffer") -> "RowOffer":
        return RowOffer(merge_offers(self.columns, other.columns), self.moments + other.moments)


class RowTerms(Struct, frozen=True, array_like=True):
    schema: Schema
    moments: Moments
    target_sum: float
    floor: float
    offset_sum: float = 0.0
    separating_loss: float = 0.0
    remembered: dict[str, str] = {}  # absent nodes that count, and when each was last heard
    choice: Choice | None = None  # of a penalty that is `auto`

    @property
    def rows(self) -> int:
        return self.schema.rows


def moments_of(shard: Shard, problem: Problem) -> ColumnMoments:
    """In the node's own columns, with an indicator for every level."""
    if not shard.rows:
        return ColumnMoments()
    offer = shard.offer()
    schema = settle(offer, replace(problem, kind="columns", loss="squared"))
    labels = [*offer.labels, _OTHER][:2] if fits_classes(problem.loss) else None
    if len(offer.labels) > 2:
        return ColumnMoments()  # the root refuses these, and names them all
    levels = {name: [_OTHER, *words] for name, words in schema.levels.items()}
    schema = replace(schema, levels=levels, labels=labels)
    rows = divide(shard, schema)[0]
    sums = {"": float(rows.target.sum())}
    if labels:
        sums = {fold(labels[0]): float((rows.target < 0).sum())}
        sums[fold(labels[1])] = float((rows.target > 0).sum())
    features = [fold(name) for name in schema.features]
    loss = rows.loss(problem)
    return ColumnMoments(
        shard.rows,
        features,
        Moments.of_rows(rows.matrix),
        sums,
        negligible_loss(loss, rows.target),
        0.0 if rows.offset is None else float(rows.offset.sum()),
        separating_loss(loss, rows.target) if len(rows.target) else None,
        problem.node_intercepts,
    )


def takes_part(shard: Shard, schema: Schema) -> bool:
    """No row is usable where a column is empty that other nodes fill."""
    return not {fold(name) for name in shard.empty} & {fold(name) for name in schema.columns}


def divide(shard: Shard | None, schema: Schema) -> tuple[Rows, Rows]:
    """The rows to fit, and those held out."""
    none = Rows(np.empty((0, len(schema.features))), np.empty(0))
    encoded = shard.encode(schema) if shard else None
    if encoded is None or encoded.target is None:
        return none, none
    rows = Rows(encoded.matrix, encoded.target, encoded.weights, encoded.offset)
    held_out = encoded.held_out
    if not held_out.any():
        return rows, none
    return rows.take(np.flatnonzero(~held_out)), rows.take(np.flatnonzero(held_out))
