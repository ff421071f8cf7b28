"""Seeded mixes of faults. Safety is checked at every publication, and progress at the end."""

from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace

from agentd.config.topology import Network, Solver
from agentd.monitor.collect.merge import merge_results
from agentd.simulation.faults import Faults
from tests.support import central
from tests.support.problems import column_shards, row_shards, variable_shards, world_of
from tests.support.random_problems import random_coupled, random_fit, random_graph

SCHEDULES = 1000
QUICK = 27
BATCH = 50
PROBLEMS_PER_KIND = 12
TOLERANCE = 1e-6
CASES = [
    *(("rows", method) for method in ("auto", "ic-admm", "c-admm")),
    *((kind, m) for kind in ("columns", "coupled") for m in ("auto", "idc-admm", "dc-admm")),
]


class Rows:
    def __init__(self, rng):
        self.problem, self.matrix, self.target = random_fit(rng, wild=False)
        self.problem = replace(self.problem, l2=self.problem.l2 + 0.1)  # every part has an optimum
        self.parts = np.array_split(np.arange(len(self.target)), int(rng.integers(2, 6)))
        self.data = row_shards(self.problem, self.matrix, self.target, self.parts)
        self.optimum = cache(lambda nodes: central.optimum(self.problem, *self.held_by(nodes))[0])

    def held_by(self, nodes):
        rows = np.concatenate(self.parts_of(nodes))
        return self.matrix[rows], self.target[rows]

    def parts_of(self, nodes):
        return [part for name, part in zip(self.data, self.parts, strict=True) if name in nodes]

    def objective(self, result):
        return central.objective_of(result, self.problem, *self.held_by(result.nodes))


class Columns(Rows):
    def __init__(self, rng):
        super().__init__(rng)
        self.problem, width = replace(self.problem, kind="columns"), self.matrix.shape[1]
        self.parts = np.array_split(np.arange(width), int(rng.integers(2, width + 1)))
        holders = (0,) if rng.random() < 0.5 else range(len(self.parts))
        self.data = column_shards(self.problem, self.matrix, self.target, self.parts, holders)

    def held_by(self, nodes):
        return self.matrix[:, np.concatenate(self.parts_of(nodes))], self.target


class Coupled:
    def __init__(self, rng):
        self.problem, self.whole = random_coupled(rng, wild=False)
        self.data = variable_shards(self.whole, int(rng.integers(2, 6)))
        self._optimum = central.coupled_optimum(self.problem, self.whole)[1]

    def optimum(self, nodes):
        assert nodes == frozenset(self.data), "a part of a coupled problem has no answer"
        return self._optimum

    def objective(self, result):
        x = central.values_of(result)
        assert central.worst_excess(self.problem, self.whole, x) < 1e-5
        return central.cost_of(self.whole, x)


@cache
def instance(kind, number):
    return {"rows": Rows, "columns": Columns, "coupled": Coupled}[kind](
        np.random.default_rng(number)
    )


def random_faults(rng):
    loss, duplication, reordering = (
        rng.choice([0, most]) * rng.random() for most in (0.4, 0.3, 0.3)
    )
    crashes, wipes, partitions = (int(count) for count in rng.integers(0, 3, 3))
    delay_s, until_s = rng.choice([0.001, 0.05]), rng.uniform(10, 150)
    return Faults(delay_s, loss, duplication, reordering, crashes, wipes, partitions, until_s)


def survive(seed):
    rng = np.random.default_rng(seed)
    kind, method = CASES[seed % len(CASES)]
    case = instance(kind, int(rng.integers(PROBLEMS_PER_KIND)))
    graph = random_graph(rng, len(case.data), relays=int(rng.integers(2)))
    network = Network(on_silence=str(rng.choice(["wait", "continue"])))
    solver, faults = Solver(method=method), random_faults(rng)
    world = world_of(case.problem, case.data, graph, solver, network, faults=faults, seed=seed)
    parts = {}

    def check(name, result):
        assert result.status == ("partial" if result.missing else "converged"), f"seed {seed}"
        assert network.on_silence == "continue" or not result.missing
        best = case.optimum(frozenset(result.nodes) & frozenset(case.data))
        assert result.objective == pytest.approx(best, rel=TOLERANCE), f"seed {seed}"
        run = parts.setdefault(world.nodes[name].report(world.now).run, {})
        run[name] = result
        if kind == "rows" or len(run) == len(result.nodes):
            whole = merge_results(list(run.values()))
            assert case.objective(whole) == pytest.approx(best, rel=TOLERANCE), f"seed {seed}"

    world.on_publish = check
    final = merge_results(world.solve())
    assert final.status == "converged", f"seed {seed}"
    assert case.objective(final) == pytest.approx(case.optimum(frozenset(case.data)), rel=TOLERANCE)
    return final, world.now


@pytest.mark.parametrize("seed", range(QUICK))
def test_the_network_ends_at_the_optimum_and_never_claims_another(seed):
    survive(seed)


@pytest.mark.slow
@pytest.mark.parametrize("first", range(QUICK, SCHEDULES, BATCH))
def test_a_thousand_schedules(first):
    for seed in range(first, min(first + BATCH, SCHEDULES)):
        survive(seed)


def test_a_seed_replays_a_schedule():
    assert survive(3) == survive(3)
