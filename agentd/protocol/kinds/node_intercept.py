"""`node_intercepts`: a node's own intercept. Only its sum over the nodes travels."""

from dataclasses import replace
from typing import Any

import numpy as np

from agentd.arrays import Array
from agentd.data.cells import quoted
from agentd.optim.linalg.coordinates import Coordinates, Moments
from agentd.optim.linalg.design import design_of
from agentd.optim.objectives.cost import ShardCost
from agentd.optim.objectives.profiled import Profiled, WithinNode
from agentd.protocol.kinds.base import Context
from agentd.protocol.kinds.model import modest
from agentd.protocol.kinds.observed import Rows
from agentd.text import listing

SUMS_LENGTH = 2


class NodeIntercept:
    """A node with no rows to fit has none."""

    def __init__(self, context: Context, rows: Rows, coordinates: Coordinates) -> None:
        problem = coordinates.problem
        self._context, self._shared = context, coordinates
        # Centred on the node's own means, a column keeps its digits however far nodes lie apart.
        own = Coordinates.fitted(problem, Moments.of_rows(rows.matrix))
        self._own = replace(coordinates, centre=own.centre, varies=own.varies * coordinates.varies)
        design, loss = design_of(rows.matrix, self._own), rows.loss(problem)
        if len(rows.target):
            design, loss = WithinNode(design), Profiled(loss)
        self.cost = ShardCost(design, rows.target, loss)

    def at(self, y: Array) -> float | None:
        """In the user's units, beside the coefficients that y stands for."""
        cost = self.cost
        if not isinstance(cost.loss, Profiled):
            return None
        shift = cost.loss.intercept(cost.design.dot(y), cost.target)
        return float(self._own.to_raw(np.append(y[:-1], y[-1] + shift))[-1])

    def sums(self, y: Array) -> Array:
        """This node's share of the intercepts' sum, and of their number."""
        own = self.at(y)
        return np.zeros(SUMS_LENGTH) if own is None else modest(np.array([own, 1.0]))

    def fields(self, y: Array | None, sums: Array, features: list[str]) -> dict[str, Any]:
        """Of the result. `sums` is the network's, and empty if there is no model."""
        name, own, mean = self._context.name, None, None
        if y is not None and len(sums):
            own, mean = self.at(y), float(sums[0] / sums[1])
        entry = {name: None if own is None or mean is None else own - mean}
        return {
            "intercept": mean,
            "node_intercepts": entry if self._context.topology.nodes[name].data else {},
            "warnings": self._absorbed(features),
        }

    def _absorbed(self, features: list[str]) -> list[str]:
        varies = Coordinates.fitted(self._shared.problem, self._shared.moments).varies
        names = [quoted(features[j]) for j in np.flatnonzero(varies == 0)]
        if not names:
            return []
        return [
            f"column {listing(names)} is constant on every node, so the nodes' intercepts take up"
            " its effect and its coefficient says nothing; `ignore` it, or remove `node_intercepts`"
        ]
