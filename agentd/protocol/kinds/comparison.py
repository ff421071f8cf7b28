"""Was the network worth joining? Its model and the node's own, on the node's rows held out."""

import numpy as np
from msgspec.structs import replace

from agentd.arrays import Array
from agentd.config.topology import Problem
from agentd.data.schema import Schema
from agentd.data.scores import summarise
from agentd.data.usable import Shard
from agentd.optim.assessment.alone import fit_alone
from agentd.optim.assessment.standard_errors import MOST_COLUMNS
from agentd.optim.linalg.coordinates import Coordinates, Moments
from agentd.optim.linalg.design import design_of
from agentd.optim.objectives.cost import ShardCost
from agentd.protocol.kinds.observed import Rows
from agentd.protocol.kinds.row_setup import divide
from agentd.protocol.result import NodeFit
from agentd.registry import fits_classes, fits_counts


def compared_with_own_model(
    entry: NodeFit, network_scores: Array, shard: Shard | None, schema: Schema, problem: Problem
) -> NodeFit:
    rows, held_out = divide(shard, schema)
    if not len(held_out.target):
        return replace(entry, note="none of its rows are held out")
    entry = replace(entry, holdout=summarise(str(problem.loss), network_scores))
    raw = _own_model(rows, problem)
    if isinstance(raw, str):
        return replace(entry, note=f"it has no model of its own, as {raw}")
    features = len(schema.features)
    u = held_out.matrix @ raw[:features] + raw[features:].sum()
    return replace(entry, alone=summarise(str(problem.loss), held_out.score_sums(problem, u)))


def _own_model(rows: Rows, problem: Problem) -> Array | str:
    """The coefficients and then any intercept, or why there are none."""
    size = rows.matrix.shape[1] + problem.intercept
    if size > MOST_COLUMNS:
        return f"there are more than {MOST_COLUMNS} coefficients"
    if fits_classes(problem.loss) and not np.ptp(rows.target):
        return "its rows to fit are all of one class"
    if fits_counts(problem.loss) and not rows.target.any():
        return "its counts to fit are all 0"
    if len(rows.target) < size and not (problem.l1 or problem.l2):
        return "it has fewer rows than coefficients"
    coordinates = Coordinates.fitted(problem, Moments.of_rows(rows.matrix))
    cost = ShardCost(design_of(rows.matrix, coordinates), rows.target, rows.loss(problem))
    decision = fit_alone(cost, coordinates)
    if decision.check.ending == "diverged":
        return "its own classes are separable"
    if decision.check.ending != "converged" or decision.model is None:
        return "the fit of its own rows did not converge"
    return coordinates.to_raw(decision.model)
