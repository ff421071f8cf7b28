"""What the first release put in a checkpoint differently."""

import numpy as np

from agentd.data.schema import Schema
from agentd.protocol.kinds.base import Context
from agentd.protocol.memory import Warm


def without_unused_indices(warm: Warm | None, context: Context, schema: Schema) -> Warm | None:
    """Its iterates have an entry for each LIBSVM index up to the last, even if no row has it."""
    if not warm or not schema.used:
        return warm
    signature = context.signature(schema.features, schema.labels)
    if warm.signature == signature:
        return warm
    listed = schema.listed_indices
    if warm.signature != context.signature(list(map(str, listed)), schema.labels):
        return warm
    unused = np.flatnonzero(~np.isin(listed, schema.indices))
    vectors, duals = (
        {name: np.delete(values, unused) for name, values in each.items()}
        for each in (warm.vectors, warm.duals)
    )
    return Warm(signature, vectors, duals)
