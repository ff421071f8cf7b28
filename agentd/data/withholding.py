"""When a node keeps its rows out of the fit, and acts as a relay."""

import numpy as np

from agentd.data.encoding import labels_of
from agentd.data.usable import Shard
from agentd.registry import fits_classes, fits_counts


def reason_to_withhold(shard: Shard) -> str:
    """A warning, or nothing if the node takes part. It travels, so it has no figure of the rows."""
    problem = shard.problem
    if shard.rows < problem.min_rows:
        return (
            f"it has fewer than {problem.min_rows:,} usable rows, so it sends nothing about them"
            " and only relays; add rows, or lower `min_rows`"
        )
    if problem.node_intercepts and shard.rows and (cause := _why_no_intercept(shard)):
        return (
            f"{cause}, so it has no intercept of its own, adds nothing to the coefficients and only"
            " relays; add rows, or remove `node_intercepts`"
        )
    return ""


def _why_no_intercept(shard: Shard) -> str:
    """An infinite intercept would fit such rows perfectly, whatever the coefficients."""
    assert shard.target
    fitted = np.flatnonzero(~shard.held_out())
    if not len(fitted):
        return "all its rows are held out"
    if fits_classes(shard.problem.loss) and len(labels_of(shard.target.take(fitted))) < 2:
        return "its rows to fit are all of one class"
    if fits_counts(shard.problem.loss) and not shard.target.numbers[fitted].any():
        return "its counts to fit are all 0"
    return ""
