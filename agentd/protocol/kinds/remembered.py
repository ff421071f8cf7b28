"""`on_silence: remember`: what a node leaves with the others, for the time that it is absent."""

from msgspec import Struct

from agentd.config.topology import Problem
from agentd.data.schema import Schema, settle
from agentd.errors import InputError
from agentd.optim.objectives.quadratic_model import QuadraticModel
from agentd.protocol.kinds.row_setup import RowOffer
from agentd.protocol.settings import number_of

# A contribution holds a matrix of this size, and every node keeps every other's.
MAX_REMEMBERED_COLUMNS = 512


class Contribution(Struct, frozen=True, array_like=True):
    offer: RowOffer
    columns: int  # a digest of the network's features and classes when it was made
    model: QuadraticModel


def columns_digest(schema: Schema) -> int:
    return number_of(schema.features, schema.labels)


def with_remembered(
    total: RowOffer, contributions: dict[str, Contribution], problem: Problem
) -> tuple[RowOffer, list[str]]:
    """The offer with every contribution that still fits the columns, and their nodes."""
    while contributions:
        try:
            whole = sum((found.offer for found in contributions.values()), total)
            digest = columns_digest(settle(whole.columns, problem))
        except InputError:
            break
        fitting = {name: found for name, found in contributions.items() if found.columns == digest}
        if len(fitting) == len(contributions):
            return whole, list(fitting)
        contributions = fitting
    return total, []
