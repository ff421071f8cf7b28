"""The model that a node would have had without the network."""

import numpy as np

from agentd.arrays import Array
from agentd.config.topology import Solver
from agentd.optim.admm.methods import Curved, Network
from agentd.optim.linalg.coordinates import Coordinates
from agentd.optim.objectives.cost import ShardCost
from agentd.optim.objectives.weighted import separating_loss
from agentd.optim.termination.resolution import negligible_loss
from agentd.optim.termination.row_sums import gather
from agentd.optim.termination.rows import RootDecision, TerminationCheck

MOST_STEPS = 60


def fit_alone(cost: ShardCost, coordinates: Coordinates) -> RootDecision:
    """A network of one node needs no exchange: the termination check's Newton steps solve it."""
    solver, loss, target = Solver(max_iterations=MOST_STEPS), cost.loss, cost.target
    check = TerminationCheck(
        solver,
        Curved(solver),
        Network(1, len(target), lambda: 1.0),
        coordinates,
        loss,
        negligible_loss(loss, target),
        separating_loss(loss, target),
    )
    start = np.zeros(coordinates.size)
    if coordinates.problem.intercept:
        start[-1] = loss.best_constant(float(target.mean()))
    decision, steps = check.open(start, None), 0
    while probe := decision.probe:
        decision = check.rule(probe, gather(cost, probe, None, _no_scores), steps)[0]
        steps += 1
    return decision


def _no_scores(y: Array) -> Array:
    return np.zeros(0)
