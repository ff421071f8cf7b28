"""The two entry points."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from agentd.api.agent import Agent, checked_cost, checked_matrix
from agentd.api.lockstep import Lockstep
from agentd.api.p1 import SharedVariable
from agentd.api.p2 import SharedConstraint
from agentd.api.termination import Status, TerminationCheck
from agentd.arrays import Array
from agentd.config.topology import Solver
from agentd.errors import InputError
from agentd.optim.admm.exchange import Consensus, Metric, is_literal
from agentd.optim.termination.schedule import Tuner

Agents: TypeAlias = Mapping[Any, Agent] | Sequence[Agent]
# Given the iteration and every node's iterate; returning True stops the run.
Callback: TypeAlias = Callable[[int, dict[Hashable, Array]], object]

# Before this, the iterates' moves say little about the curvature.
FIRST_RETUNE = 8


@dataclass(frozen=True)
class Solution:
    status: Status
    iterations: int
    objective: float
    gap: float | None  # a bound on (F − F*)/|F*|, where there is one
    consensus_error: float
    violation: float  # (P2): ‖Σ Eᵢxᵢ − q‖/‖q‖, with each constraint scaled to norm 1
    x: dict[Hashable, Array]  # per node; for (P1) each is `mean`
    mean: Array  # of what the nodes agree on: y for (P1), the multiplier ν for (P2)
    message: str = ""  # why it did not converge, and what to do


def solve_p1(
    agents: Agents,
    graph: nx.Graph,
    *,
    size: int | None = None,
    method: Literal["c-admm", "ic-admm"] = "c-admm",
    c: float | None = None,
    beta: float | None = None,
    tolerance: float = 1e-6,
    inner_tolerance: float = 1e-5,
    max_iterations: int = 100_000,
    callback: Callback | None = None,
) -> Solution:
    """Minimise Σ fᵢ(Aᵢy) + gᵢ(y). `size` is that of y, and is needed only if no agent has an A.

    `agents` maps the graph's nodes to agents, or lists them in the order of the nodes.
    """
    solver = Solver(method, c, beta, None, inner_tolerance, tolerance, max_iterations)
    _check(solver, exact="c-admm", inexact="ic-admm")
    network = Lockstep(graph)
    by_name = _by_name(agents, network)
    widths = (checked_matrix(n, "A", a.A).shape[1] for n, a in by_name.items() if a.A is not None)
    size = size or next(widths, None)
    if not size:
        raise InputError("no agent has a matrix A, so give the number of variables as `size`")
    with np.errstate(all="ignore"):
        costs = {name: checked_cost(name, agent, size) for name, agent in by_name.items()}
        return _run(SharedVariable(costs, solver), network, solver, callback)


def solve_p2(
    agents: Agents,
    graph: nx.Graph,
    q: ArrayLike,
    *,
    method: Literal["dc-admm", "idc-admm"] = "dc-admm",
    c: float | None = None,
    beta: float | None = None,
    tolerance: float = 1e-6,
    inner_tolerance: float = 1e-5,
    max_iterations: int = 100_000,
    callback: Callback | None = None,
) -> Solution:
    """Minimise Σ fᵢ(Aᵢxᵢ) + gᵢ(xᵢ) subject to Σ Eᵢxᵢ = q. An agent without an E is a relay."""
    solver = Solver(method, c, beta, None, inner_tolerance, tolerance, max_iterations)
    _check(solver, exact="dc-admm", inexact="idc-admm")
    network, total = Lockstep(graph), np.atleast_1d(np.asarray(q, dtype=np.float64))
    if total.ndim != 1 or not np.isfinite(total).all():
        raise InputError("q must be a vector of finite numbers")
    costs, couplings = [], []
    with np.errstate(all="ignore"):
        for name, agent in _by_name(agents, network).items():
            if agent.E is None and agent.f is not None:
                raise InputError(f"agent {name} has a cost and no E; give it one, if only of zeros")
            coupling = np.zeros((len(total), 0)) if agent.E is None else agent.E
            couplings.append(coupling := checked_matrix(name, "E", coupling))
            if coupling.shape[0] != len(total):
                raise InputError(f"agent {name}: E has {coupling.shape[0]} rows and q {len(total)}")
            costs.append(checked_cost(name, agent, coupling.shape[1]))
        return _run(SharedConstraint(costs, couplings, total, solver), network, solver, callback)


def _check(solver: Solver, *, exact: str, inexact: str) -> None:
    if solver.method not in (exact, inexact):
        raise InputError(f"method must be {exact!r} or {inexact!r}, not {solver.method!r}")
    if solver.beta is not None and solver.method == exact:
        raise InputError(f"beta does not apply to {exact}; remove it, or use method={inexact!r}")
    for name in ("c", "beta", "tolerance", "inner_tolerance", "max_iterations"):
        if (value := getattr(solver, name)) is not None and not 0 < value < math.inf:
            raise InputError(f"{name} must be a positive number, not {value!r}")


def _by_name(agents: Agents, network: Lockstep) -> dict[Hashable, Agent]:
    names = network.names
    given = agents if isinstance(agents, Mapping) else dict(zip(names, agents, strict=False))
    if len(agents) != len(names) or given.keys() != set(names):
        raise InputError(f"give one agent for each of the graph's {len(names)} nodes")
    return {name: given[name] for name in names}


def _run(
    problem: SharedVariable | SharedConstraint,
    network: Lockstep,
    solver: Solver,
    callback: Callback | None,
) -> Solution:
    balance = 1.0 if solver.c else network.balance()

    def penalty() -> Array:
        return np.array(2 * (solver.c or balance * problem.curvature(shared)))

    def by_node(values: list[Array]) -> dict[Hashable, Array]:
        return dict(zip(network.names, values, strict=True))

    shared = np.zeros((len(network.names), problem.size))
    first = Metric(float(penalty()))
    nodes = [
        Consensus(step, first, len(around), own)
        for step, around, own in zip(problem.steps, network.neighbours, shared, strict=True)
    ]
    check, tuner, iteration = TerminationCheck(problem, solver), Tuner(solver), 0
    ending = None
    while not ending:
        network.exchange(nodes)
        iteration, shared = iteration + 1, np.array([node.shared for node in nodes])
        forced: Status | None = None
        if callback and callback(iteration, by_node(problem.iterates(shared))):
            forced = "stopped"
        if any(node.diverged for node in nodes):
            forced = "diverged"
        if forced or check.is_due(iteration):
            ending = check.ending(iteration, shared, forced)
        may_retune = iteration >= FIRST_RETUNE and not is_literal(solver)
        if may_retune and (tuned := tuner.tuning(iteration, penalty)) is not None:
            for node in nodes:
                node.retune(Metric(float(tuned)))
    return Solution(
        ending.status,
        iteration,
        ending.point.objective,
        ending.gap,
        float(problem.restore(shared).var(axis=0).sum()),
        ending.point.violation,
        by_node(ending.point.x),
        problem.mean(shared),
        ending.message,
    )
