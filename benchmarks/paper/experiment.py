"""The daemon's own local steps, run in lock step and stopped as the paper stops them."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import networkx as nx
import numpy as np

from agentd.api.lockstep import Lockstep
from agentd.arrays import Array
from agentd.config.topology import Solver
from agentd.optim.admm.c_admm import ExactStep
from agentd.optim.admm.dc_admm import ExactDualStep
from agentd.optim.admm.dual_step import Separable, dual_step
from agentd.optim.admm.envelopes import Envelope, Interval, Predictions, SteppedPredictions
from agentd.optim.admm.exchange import Consensus, Exchange, LocalStep, Metric
from agentd.optim.admm.fista import Prox
from agentd.optim.admm.ic_admm import InexactStep
from agentd.optim.admm.subgradient import Subgradient
from agentd.optim.linalg.design import Dense
from agentd.optim.objectives.cost import ShardCost
from agentd.optim.objectives.losses import Logistic
from agentd.optim.objectives.penalty import Penalty
from benchmarks import central
from benchmarks.paper.cold_step import ColdStep
from benchmarks.paper.settings import ACC, CSERR, Entry, Setting
from benchmarks.problems import random_geometric_graph
from benchmarks.textures import Textures

# A reading costs more than an iteration, so they are this share of the iterations apart.
READING_SPACING = 0.004
BLOW_UP = 1e6

# The nodes, their local steps, and a reader of the network's model.
Cast: TypeAlias = tuple[Sequence[Exchange], Sequence[LocalStep], Callable[[], Array]]


@dataclass(frozen=True)
class Reading:
    iteration: int
    seconds: float  # of CPU per node, without the readings
    acc: float
    cserr: float


@dataclass
class Trace:
    entry: Entry
    readings: list[Reading] = field(default_factory=list)
    has_arrived: bool = False
    fista_steps: float = 0.0  # per node and iteration

    @property
    def last(self) -> Reading:
        return self.readings[-1]


class Experiment:
    def __init__(self, setting: Setting, textures: Textures) -> None:
        self.setting = setting
        self._task = textures.task(*setting.table_shape, setting.l1, setting.bound)
        self._optimum = central.optimum(self._task)
        self._network = Lockstep(nx.Graph(random_geometric_graph(setting.nodes)))

    def run(self, entry: Entry, most_iterations: int, acc: float = ACC) -> Trace:
        by_rows = self.setting.kind == "rows"
        began = time.process_time()
        nodes, steps, model = (self._by_rows if by_rows else self._by_columns)(entry)
        seconds, trace, iteration = time.process_time() - began, Trace(entry), 0
        while iteration < most_iterations and not trace.has_arrived:
            stride = min(max(int(READING_SPACING * iteration), 1), most_iterations - iteration)
            began = time.process_time()
            with np.errstate(all="ignore"):
                for _ in range(stride):
                    self._network.exchange(nodes)
            seconds, iteration = seconds + time.process_time() - began, iteration + stride
            gap = central.objective(self._task, model()) / self._optimum - 1
            cserr = float(np.var([node.shared for node in nodes], axis=0).sum())
            trace.readings.append(Reading(iteration, seconds / len(nodes), gap, cserr))
            trace.has_arrived = gap < acc and (cserr < CSERR or not by_rows)
            if not gap < BLOW_UP or any(node.diverged for node in nodes):
                break
        inner = sum(s.fista.steps for s in steps if isinstance(s, ExactStep | ExactDualStep))
        trace.fista_steps = inner / iteration / len(nodes)
        return trace

    def _by_rows(self, entry: Entry) -> Cast:
        solver, setting, graph = entry.solver, self.setting, self._network.neighbours
        penalty, start = self._penalty().shared_by(setting.nodes), np.zeros(setting.columns)
        shards = self._task.by_rows(setting.nodes)
        costs = [ShardCost(Dense(matrix), target, Logistic()) for matrix, target in shards]
        nodes: Sequence[Exchange]
        steps: list[LocalStep] = []
        if solver.step:
            degrees = ([len(graph[j]) for j in around] for around in graph)
            nodes = [
                Subgradient(cost, penalty, start, around, solver.step, careful=False)
                for cost, around in zip(costs, degrees, strict=True)
            ]
        else:
            steps = [_row_step(entry, cost, penalty.prox, start) for cost in costs]
            nodes = self._linked(steps, solver, setting.columns)
        return nodes, steps, lambda: np.mean([node.shared for node in nodes], axis=0)

    def _by_columns(self, entry: Entry) -> Cast:
        """The first node has the labels, and with them the slack."""
        solver, setting, start = entry.solver, self.setting, np.zeros(self.setting.columns)
        form = Predictions if solver.beta is None else SteppedPredictions
        envelopes: list[Envelope] = [form(Logistic(), self._task.target, np.zeros(setting.rows))]
        envelopes += [Interval(0.0, 0.0) for _ in range(setting.nodes - 1)]
        blocks, cost = (
            np.hsplit(self._task.matrix, setting.nodes),
            Separable(self._penalty(), start),
        )
        steps = [
            dual_step(solver, Dense(block.copy()), envelope, start, cost)
            for block, envelope in zip(blocks, envelopes, strict=True)
        ]
        nodes = self._linked(steps, solver, setting.rows)
        return nodes, steps, lambda: np.concatenate([step.x for step in steps])

    def _linked(self, steps: Sequence[LocalStep], solver: Solver, size: int) -> list[Consensus]:
        assert solver.c
        return [
            Consensus(step, Metric(2 * solver.c), len(around), np.zeros(size))
            for step, around in zip(steps, self._network.neighbours, strict=True)
        ]

    def _penalty(self) -> Penalty:
        setting, ones = self.setting, np.ones(self.setting.columns)
        return Penalty(setting.l1 * ones, 0 * ones, -setting.bound * ones, setting.bound * ones)


def _row_step(entry: Entry, cost: ShardCost, prox: Prox, start: Array) -> LocalStep:
    solver = entry.solver
    if solver.method == "ic-admm":
        return InexactStep(cost, prox, start, solver.beta)
    if entry.cold_step:
        return ColdStep(cost, prox, solver.inner_tolerance, entry.cold_step)
    return ExactStep(cost, prox, start, solver.inner_tolerance, over_relax=False)
