"""Production nodes on the simulator's virtual network."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agentd.config.topology import Graph, Solver
from agentd.data.shard import Shard, shard_from_arrays
from agentd.monitor.collect.merge import merge_results
from agentd.protocol.result import Result
from agentd.simulation.faults import Faults
from agentd.simulation.world import World
from benchmarks.problems import Task, topology_of


@dataclass(frozen=True)
class Outcome:
    result: Result
    waiting_s: float  # on the virtual clock, until the last node has the result
    computing_s: float  # CPU time, which that clock does not count, as a mean over the nodes


def world_of(task: Task, graph: Graph, solver: Solver, delay_s: float = Faults.delay_s) -> World:
    topology = topology_of(task.problem, graph, solver, Path(), range(1, len(graph) + 1))
    return World(topology, _shards(task, list(graph)), Faults(delay_s=delay_s))


def solve(world: World) -> Outcome:
    published_at: list[float] = []
    world.on_publish = lambda name, result: published_at.append(world.now)
    began = time.process_time()
    results = world.solve()
    computing_s = (time.process_time() - began) / len(results)
    result = results[0] if world.topology.problem.kind == "rows" else merge_results(results)
    return Outcome(result, max(published_at), computing_s)


def count(result: Result, number: int) -> str:
    """A run's rounds or iterations, marked if they were not enough."""
    marks = {"converged": "", "max_iterations": "> "}
    return f"{marks.get(result.status, f'{result.status} at ')}{number:,}"


def _shards(task: Task, names: list[str]) -> dict[str, Shard]:
    """Split by columns, the first node has the target."""
    if task.problem.kind == "rows":
        return {
            name: shard_from_arrays(name, task.problem, *shard)
            for name, shard in zip(names, task.by_rows(len(names)), strict=True)
        }
    blocks = np.array_split(task.matrix, len(names), axis=1)
    return {
        name: shard_from_arrays(name, task.problem, block, None if i else task.target)
        for i, (name, block) in enumerate(zip(names, blocks, strict=True))
    }
