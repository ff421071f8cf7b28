"""A problem with its whole table, and the network that shares it out."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agentd.arrays import Array
from agentd.config.ports import LOOPBACK
from agentd.config.topology import Address, Graph, NodeSpec, Problem, Solver, Topology

TARGET = "y"
# Under so stiff a penalty IC-ADMM does all its usual work, and gains too little ever to finish.
ENDLESS_IC_ADMM = Solver("ic-admm", c=1e8, max_iterations=10**9)


@dataclass(frozen=True)
class Task:
    name: str
    problem: Problem
    matrix: Array
    target: Array  # ±1 for the logistic loss

    def by_rows(self, nodes: int) -> list[tuple[Array, Array]]:
        """Equal shards, in the table's order."""
        shards = np.array_split(self.matrix, nodes), np.array_split(self.target, nodes)
        return list(zip(*shards, strict=True))


def synthetic(rows: int, features: int) -> Task:
    """Sparse logistic regression on correlated columns, with no intercept."""
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(rows, features)) + 0.5 * rng.normal(size=(rows, 1))
    truth = rng.normal(size=features) * (np.arange(features) % 2 == 0)
    noisy = 2 * matrix @ truth / np.sqrt(features) + rng.logistic(size=rows)
    problem = Problem(loss="logistic", target=TARGET, l1=1.0, intercept=False)
    return Task("synthetic", problem, matrix, np.sign(noisy))


def node_names(count: int) -> list[str]:
    return [f"n{i}" for i in range(count)]


def topology_of(
    problem: Problem, graph: Graph, solver: Solver, folder: Path, ports: Iterable[int]
) -> Topology:
    nodes = {
        name: NodeSpec(Address(LOOPBACK, port), data=folder / f"{name}.csv")
        for name, port in zip(graph, ports, strict=True)
    }
    return Topology(folder / "topology.yaml", "benchmark", problem, nodes, graph, solver)
