"""A problem with its whole table, and the network that shares it out."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import numpy as np
from scipy.sparse import csr_array

from agentd.arrays import Array, Matrix
from agentd.config.graph import graph_from_links
from agentd.config.ports import LOOPBACK
from agentd.config.topology import Address, Graph, NodeSpec, Problem, Solver, Topology

TARGET = "y"
# Under so stiff a penalty IC-ADMM does all its usual work, and gains too little ever to finish.
ENDLESS_IC_ADMM = Solver("ic-admm", c=1e8, max_iterations=10**9)


@dataclass(frozen=True)
class Task:
    name: str
    problem: Problem
    matrix: Matrix
    target: Array  # ±1 for the logistic loss

    def by_rows(self, nodes: int) -> list[tuple[Matrix, Array]]:
        """Equal shards, in the table's order."""
        parts = np.array_split(np.arange(len(self.target)), nodes)
        return [(self.matrix[rows], self.target[rows]) for rows in parts]


def synthetic(rows: int, features: int, common: float = 0.5) -> Task:
    """Sparse logistic regression with no intercept. Columns share a factor of size `common`."""
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(rows, features)) + common * rng.normal(size=(rows, 1))
    truth = rng.normal(size=features) * (np.arange(features) % 2 == 0)
    noisy = 2 * matrix @ truth / np.sqrt(features) + rng.logistic(size=rows)
    problem = Problem(loss="logistic", target=TARGET, l1=1.0, intercept=False)
    return Task("synthetic", problem, matrix, np.sign(noisy))


def sparse_counts(rows: int, features: int, entries: int, loss: str, l1: float) -> Task:
    """Like counts of words: a few columns are common, and most are rare."""
    rng = np.random.default_rng(0)
    frequency = 1 / np.arange(10, features + 10) ** 0.7
    columns = rng.choice(features, rows * entries, p=frequency / frequency.sum())
    places = np.repeat(np.arange(rows), entries), columns
    matrix = csr_array((np.ones(len(columns)), places), shape=(rows, features))
    signal = matrix @ (rng.normal(size=features) * (rng.random(features) < 0.2))
    signal -= signal.mean()
    noise = rng.logistic(size=rows) if loss == "logistic" else rng.normal(size=rows)
    target = np.sign(signal + noise) if loss == "logistic" else signal + noise
    name = f"{rows:,} × {features:,}, {loss}, l1 = {l1:g}"
    return Task(name, Problem(loss=loss, target=TARGET, l1=l1), matrix, target)


def node_names(count: int) -> list[str]:
    return [f"n{i}" for i in range(count)]


def random_regular_graph(nodes: int, degree: int) -> Graph:
    """Its diameter grows only as the logarithm of its size."""
    return _named(nx.random_regular_graph(degree, nodes, seed=0))


def random_geometric_graph(nodes: int) -> Graph:
    """Points on a unit square, linked within √(ln N / N). The first connected draw is taken."""
    radius = math.sqrt(math.log(nodes) / nodes)
    draws = (nx.random_geometric_graph(nodes, radius, seed=seed) for seed in itertools.count())
    return _named(next(filter(nx.is_connected, draws)))


def _named(graph: nx.Graph) -> Graph:
    names = node_names(len(graph))
    return graph_from_links(names, ((names[a], names[b]) for a, b in graph.edges))


def topology_of(
    problem: Problem, graph: Graph, solver: Solver, folder: Path, ports: Iterable[int]
) -> Topology:
    nodes = {
        name: NodeSpec(Address(LOOPBACK, port), data=folder / f"{name}.csv")
        for name, port in zip(graph, ports, strict=True)
    }
    return Topology(folder / "topology.yaml", "benchmark", problem, nodes, graph, solver)
