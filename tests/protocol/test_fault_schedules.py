"""Seeded mixes of faults. Safety is checked at every publication, and progress at the end."""

import os
from dataclasses import replace as changed
from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace

from agentd.config.graph import graph_from_links, links_of
from agentd.config.topology import Network, Solver
from agentd.monitor.collect.merge import merge_results
from agentd.simulation.faults import Faults
from tests.support import central
from tests.support.problems import column_shards, row_shards, topology_of, variable_shards, world_of
from tests.support.random_problems import random_coupled, random_fit, random_graph

SCHEDULES = int(os.environ.get("AGENTD_TEST_SCHEDULES", 250))
QUICK = 27
BATCH = 25
PROBLEMS_PER_KIND = 12
TOLERANCE = 1e-6
CASES = [
    *(("rows", method) for method in ("auto", "ic-admm", "c-admm")),
    *((kind, m) for kind in ("columns", "coupled") for m in ("auto", "idc-admm", "dc-admm")),
]


class Rows:
    """In its early state the data lacks some rows. A model may be of either state of each node."""

    def __init__(self, rng):
        self.problem, self.matrix, self.target = random_fit(rng, wild=False)
        self.problem = replace(self.problem, l2=self.problem.l2 + 0.1)  # every part has an optimum
        self.parts = np.array_split(np.arange(len(self.target)), int(rng.integers(2, 6)))
        self.data = row_shards(self.problem, self.matrix, self.target, self.parts)
        shorter = [part[:-lack] for part, lack in zip(self.parts, (1, 2), strict=False)]
        self.early = row_shards(self.problem, self.matrix, self.target, shorter)
        self.optimum = cache(lambda *state: central.optimum(self.problem, *self.held_by(*state))[0])

    def state_of(self, result):
        nodes = frozenset(result.nodes) & frozenset(self.data)
        return nodes, len(self.held_by(nodes, 0)[1]) - result.rows

    def held_by(self, nodes, lacking):
        parts = dict(zip(self.data, self.parts, strict=True))
        for name, lack in (("n0", lacking & 1), ("n1", lacking & 2)):
            parts[name] = parts[name][: len(parts[name]) - lack]
        rows = np.concatenate([part for name, part in parts.items() if name in nodes])
        return self.matrix[rows], self.target[rows]

    def objective(self, result):
        return central.objective_of(result, self.problem, *self.held_by(*self.state_of(result)))


class Columns(Rows):
    def __init__(self, rng):
        super().__init__(rng)
        self.problem, width = replace(self.problem, kind="columns"), self.matrix.shape[1]
        self.parts = np.array_split(np.arange(width), int(rng.integers(2, width + 1)))
        holders = (0,) if rng.random() < 0.5 else range(len(self.parts))
        self.data, self.early = (
            column_shards(self.problem, self.matrix[:end], self.target[:end], self.parts, holders)
            for end in (None, -2)
        )

    def held_by(self, nodes, lacking):
        parts = [part for name, part in zip(self.data, self.parts, strict=True) if name in nodes]
        rows = len(self.target) - lacking
        return self.matrix[:rows, np.concatenate(parts)], self.target[:rows]


class Coupled:
    """In its early state one node has a fixed cost, which shows which state a result is of."""

    FIXED = 1000.0

    def __init__(self, rng):
        self.problem, self.whole = random_coupled(rng, wild=False)
        self.data = variable_shards(self.whole, int(rng.integers(2, 6)))
        first = self.data["n0"]
        self.early = {"n0": changed(first, constant=first.constant + self.FIXED / first.rows)}
        self._optimum = central.coupled_optimum(self.problem, self.whole)[1]

    def state_of(self, result):
        assert set(result.nodes) >= set(self.data), "a part of a coupled problem has no answer"
        return (self.FIXED * (result.objective > self._optimum + self.FIXED / 2),)

    def optimum(self, fixed):
        return self._optimum + fixed

    def objective(self, result):
        x = central.values_of(result)
        assert central.worst_excess(self.problem, self.whole, x) < 1e-5
        return central.cost_of(self.whole, x) + self.state_of(result)[0]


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
    faults = Faults(delay_s, loss, duplication, reordering, crashes, wipes, partitions, until_s)
    if rng.random() < 0.5:
        return faults
    awake, nap_s = rng.uniform(0.3, 0.9), 10 ** rng.uniform(0, 1.3)
    return changed(faults, awake=awake, nap_s=nap_s, naps_until_s=until_s)


def with_leaf(graph, leaf, neighbour):
    others = [name for name in graph if name != leaf]
    return graph_from_links([*others, leaf], [*links_of(graph), (leaf, neighbour)])


def survive(seed):
    rng = np.random.default_rng(seed)
    kind, method = CASES[seed % len(CASES)]
    case = instance(kind, int(rng.integers(PROBLEMS_PER_KIND)))
    network = Network(on_silence=str(rng.choice(["wait", "continue"])))
    solver, faults = Solver(method=method), random_faults(rng)
    change = rng.choice(["none", "growth", "growth", "joining", "leaving"])
    if change in ("joining", "leaving") and (kind == "coupled" or len(case.data) < 3):
        change = "growth"
    *staying, last = case.data
    graph = random_graph(
        rng, len(staying) if "ing" in change else len(case.data), relays=int(rng.integers(2))
    )
    small = topology_of(case.problem, graph, case.data, solver, network)
    neighbour = str(rng.choice(list(graph)))
    graph = with_leaf(graph, last, neighbour) if "ing" in change else graph
    world = world_of(case.problem, case.data, graph, solver, network, faults=faults, seed=seed)
    large, parts, versions = world.topology, {}, {}

    def check(name, result):
        assert result.status == ("partial" if result.missing else "converged"), f"seed {seed}"
        assert network.on_silence == "continue" or not result.missing
        best = case.optimum(*case.state_of(result))
        assert result.objective == pytest.approx(best, rel=TOLERANCE), f"seed {seed}"
        run = parts.setdefault((result.version, result.time, result.objective, *result.nodes), {})
        run[name] = result
        if kind == "rows" or len(run) == len(result.nodes):
            whole = merge_results([run[node] for node in result.nodes if node in run])
            assert case.objective(whole) == pytest.approx(best, rel=TOLERANCE), f"seed {seed}"
        if not faults.wipes:
            assert versions.setdefault((name, result.version), result) == result, f"seed {seed}"

    def wait():
        world.run_for(10 ** rng.uniform(-2.5, 1.7))

    world.on_publish = check
    if change == "growth":
        world.data |= case.early
        world.start(*graph)
        for name in case.early:
            wait()
            world.supply(name, case.data[name])
    elif change != "none":
        before, after = (small, large) if change == "joining" else (large, small)
        world.topology, world.files = before, dict.fromkeys(before.nodes, before)
        world.start(*before.nodes)
        wait()
        world.topology = after
        world.crash(last)
        world.reload(neighbour, after)
    final = merge_results(world.solve())
    assert final.status == "converged", f"seed {seed}"
    assert set(final.nodes) == set(world.topology.nodes), f"seed {seed}"
    assert not case.state_of(final)[-1], f"seed {seed} ended on early data"
    best = case.optimum(*case.state_of(final))
    assert case.objective(final) == pytest.approx(best, rel=TOLERANCE), f"seed {seed}"
    return final, world.now


@pytest.mark.parametrize("seed", range(QUICK))
def test_the_network_ends_at_the_optimum_and_never_claims_another(seed):
    survive(seed)


@pytest.mark.slow
@pytest.mark.parametrize("first", range(QUICK, SCHEDULES, BATCH))
def test_many_schedules(first):
    for seed in range(first, min(first + BATCH, SCHEDULES)):
        survive(seed)


def test_a_seed_replays_a_schedule():
    assert survive(3) == survive(3)
