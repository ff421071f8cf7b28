"""Seeded random problems, awkward on purpose: wild scales, repeated columns, lopsided shards."""

import networkx as nx
import numpy as np

from agentd.config.graph import SHAPES, graph_from_links, named_graph
from tests.support.problems import (
    coupled_problem,
    node_names,
    rows_problem,
    synthetic,
    variables_of,
)

LOSSES = ("squared", "logistic", "huber", "poisson")


def random_graph(rng, holders, relays=0):
    names = [str(name) for name in rng.permutation(node_names(holders + relays))]
    if rng.random() < 0.6 or len(names) < 4:
        return named_graph(str(rng.choice(SHAPES)), names)
    graph = nx.connected_watts_strogatz_graph(len(names), 3, 0.5, seed=int(rng.integers(2**31)))
    return graph_from_links(names, [(names[a], names[b]) for a, b in graph.edges])


def random_fit(rng, *, wild=True):
    """(problem, matrix, target), with an optimum that exists."""
    loss, columns = str(rng.choice(LOSSES)), int(rng.integers(2, 13 if wild else 6))
    rows = int(rng.choice([columns + 2, 40, 150])) if wild else 60
    matrix, target = synthetic(loss, rows, columns, seed=int(rng.integers(2**31)))
    target[:2] = (1, -1) if loss == "logistic" else target[:2] + 1
    intercept = bool(rng.random() < 0.8)
    if wild:
        if rng.random() < 0.3:
            matrix[:, -1] = matrix[:, 0] + rng.choice([0, 1e-3]) * rng.normal(size=rows)
        if rng.random() < 0.4 and intercept:
            matrix += rng.choice([0, 10, 1000], columns)
        matrix *= 10 ** (rng.choice([0, 1, 3]) * rng.uniform(-1, 1, columns))
        if loss in ("squared", "huber"):
            target *= 10 ** rng.uniform(-2, 2)
    l1, l2 = (float(10 ** rng.uniform(-2, 1) * (rng.random() < chance)) for chance in (0.6, 0.4))
    if loss in ("logistic", "poisson") and rows < 100 and not (l1 or l2):
        l2 = 0.1
    bounds = [(None, None)] * 3 + [(0.0, None), (-0.5, 0.5), (0.1, 2.0)]
    problem = rows_problem(
        loss,
        l1=l1,
        l2=l2,
        bounds=bounds[rng.integers(5 if loss == "poisson" else 6)],
        intercept=intercept,
        standardize=bool(rng.random() < 0.3),
    )
    return problem, matrix, target


def random_coupled(rng, *, wild=True):
    """(problem, variables). A wild one may be infeasible or unbounded."""
    size, constraints = (
        int(rng.integers(6, 40 if wild else 10)),
        int(rng.integers(1, 7 if wild else 3)),
    )
    coupling = rng.normal(size=(constraints, size)) * (rng.random((constraints, size)) < 0.7)
    if wild and rng.random() < 0.3:
        coupling = np.sign(coupling)  # ties make it degenerate
    curved, endless = (rng.choice([0, 0.5, 1]), rng.choice([0, 0.1, 0.5])) if wild else (1, 0.3)
    lower = np.where(rng.random(size) < endless, -np.inf, rng.choice([0, -1, 0.5], size))
    upper = np.where(rng.random(size) < endless, np.inf, rng.uniform(1, 3, size))
    unit = 10 ** (rng.choice([0, 2]) * rng.uniform(-1, 1, size) + rng.uniform(-2, 2)) ** wild
    totals = coupling @ np.clip(rng.normal(size=size), lower, upper)
    if wild and rng.random() < 0.25:
        totals += rng.normal(size=constraints) * np.sqrt(size) * 2
    row_unit = 10 ** (wild * rng.choice([0, 3]) * rng.uniform(-1, 1, constraints))
    money = 10 ** (wild * rng.uniform(-2, 3))
    whole = variables_of(
        coupling * row_unit[:, None] / unit,
        lower=lower * unit,
        upper=upper * unit,
        quadratic=money * rng.uniform(0.1, 2, size) * (rng.random(size) < curved) / unit**2,
        linear=money * rng.normal(size=size) / unit,
        l1=money * rng.choice([0, 2]) * rng.random(size) / unit,
        constant=money,
    )
    forms = [
        [t, t, (t, None), (None, t), (t - r, t + r)]
        for t, r in zip((totals * row_unit).tolist(), row_unit.tolist(), strict=True)
    ]
    return coupled_problem(*(form[rng.integers(5)] for form in forms)), whole
