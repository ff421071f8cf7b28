"""The network reaches the answer although its nodes are never all awake."""

import numpy as np
import pytest
from msgspec.structs import replace

from agentd.config.topology import Solver
from agentd.monitor.collect.merge import merge_results
from agentd.protocol.checkpoint import encode_checkpoint
from agentd.protocol.saving import BURST, REST_S
from agentd.simulation.faults import Faults
from tests.support import central
from tests.support.problems import (
    agreed_result,
    column_shards,
    coupled_problem,
    node_names,
    row_shards,
    rows_problem,
    synthetic,
    variable_shards,
    variables_of,
    world_of,
)

ROWS = rows_problem("logistic", l1=1.0)
COLUMNS = replace(ROWS, kind="columns")
NARROW, WIDE = synthetic("logistic", 200, 10), synthetic("logistic", 60, 210)
SUPPLIERS = variables_of(np.ones(10), lower=0, upper=3, quadratic=np.arange(1, 11))
DEMAND = coupled_problem(12.0)


def case(kind, nodes, method="auto", **world):
    """A world, and the true gap of its result."""
    solver = Solver(method=method)
    if kind == "coupled":
        best = central.coupled_optimum(DEMAND, SUPPLIERS)[1]
        world = world_of(DEMAND, variable_shards(SUPPLIERS, nodes), solver=solver, **world)
        return world, lambda r: abs(central.cost_of(SUPPLIERS, central.values_of(r)) / best - 1)
    problem, table = COLUMNS if kind == "columns" else ROWS, WIDE if kind == "wide" else NARROW
    shards = (column_shards if kind == "columns" else row_shards)(problem, *table, nodes)
    return (
        world_of(problem, shards, solver=solver, **world),
        lambda result: central.true_gap(result, problem, *table),
    )


CASES = [
    ("narrow", "auto"),
    ("wide", "auto"),
    ("narrow", "ic-admm"),
    ("columns", "auto"),
    ("coupled", "auto"),
]


@pytest.mark.parametrize(
    ("kind", "method", "nodes"),
    [(*pair, 3) for pair in CASES]
    # `benchmarks naps` runs the wide case on ten nodes, which takes minutes.
    + [pytest.param(*pair, 10, marks=pytest.mark.slow) for pair in CASES if pair[0] != "wide"],
)
def test_a_ring_whose_nodes_are_mostly_asleep_reaches_the_optimum(kind, method, nodes):
    world, gap_of = case(kind, nodes, method, faults=Faults(awake=0.3, nap_s=5.0))
    result = merge_results(world.solve())
    assert result.status == "converged"
    assert gap_of(result) <= 1e-6


def rotate(world, between=lambda name: None):
    """Switch one node off at a time, for 3 s, and the next before it is back."""
    names = list(world.topology.nodes)
    world.start(*names[1:])
    for cycle in range(15):
        for name, following in zip(names, names[1:] + names[:1], strict=True):
            world.run_for(3)
            world.crash(following)
            between(name)
            world.start(name)
            yield cycle


def test_one_node_of_four_is_always_off():
    (world, gap_of), models = case("narrow", 4), {}
    world.on_publish = models.__setitem__
    assert any(len(models) == 4 for _ in rotate(world))
    model = agreed_result(list(models.values()))
    assert model.status == "converged" and gap_of(model) <= 1e-6


def test_a_run_that_waits_for_a_sleeper_costs_the_others_no_more_than_idling():
    def bytes_in_an_hour(world):
        world.run_for(60)
        before = world.nodes["n0"].bytes_sent
        world.run_for(3600)
        return world.nodes["n0"].bytes_sent - before

    (idle, _), (stalled, _) = (case("narrow", 3, "ic-admm", graph="line") for _ in range(2))
    idle.solve()
    stalled.start(*stalled.topology.nodes)
    stalled.run_until(lambda: stalled.reports()["n0"].iterations > 5)
    stalled.crash("n2")
    assert bytes_in_an_hour(stalled) < 1.1 * bytes_in_an_hour(idle)
    assert stalled.reports()["n0"].state == "waiting"


def test_nodes_that_log_a_row_whenever_they_wake_get_a_series_of_models():
    (world, _), models = case("narrow", 4), {}
    parts, held = np.array_split(np.arange(200), 4), dict.fromkeys(node_names(4), 30)

    def append(name):
        held[name] += 1
        grown = [part[:rows] for part, rows in zip(parts, held.values(), strict=True)]
        world.supply(name, row_shards(ROWS, *NARROW, grown)[name])

    for name in held:
        append(name)
    world.on_publish = lambda name, result: models.setdefault(result.version, result)
    list(rotate(world, append))
    assert len(models) >= 3
    assert [model.rows for model in models.values()] == sorted({m.rows for m in models.values()})


@pytest.mark.parametrize(
    ("kind", "method"),
    [*CASES, ("narrow", "c-admm"), ("columns", "idc-admm"), ("coupled", "dc-admm")],
)
def test_a_restart_of_all_in_mid_run_loses_no_work(kind, method):
    expected = merge_results(case(kind, 3, method)[0].solve())
    world = case(kind, 3, method)[0]
    world.start(*world.topology.nodes)
    for share in (0.3, 0.6, 0.8):
        goal = share * expected.iterations
        world.run_until(lambda goal=goal: world.reports()["n0"].iterations >= goal)
        for name, node in world.nodes.items():
            world.disks[name] = encode_checkpoint(name, node.memory())
        world.nodes.clear()
        for name in world.topology.nodes:
            world.start(name)
    result = merge_results(world.solve())
    assert result.version == 1
    assert result.objective == pytest.approx(expected.objective, rel=1e-6)
    assert result.iterations <= 1.5 * expected.iterations + 100


def test_constant_refits_spare_the_disk():
    problem, (matrix, target) = rows_problem("squared"), synthetic("squared", rows=300)
    world, saves = world_of(problem, row_shards(problem, matrix[:99], target[:99], 2)), set()
    world.solve()
    for rows in range(100, 160):
        world.supply("n1", row_shards(problem, matrix[:rows], target[:rows], 2)["n1"])
        world.run_for(2)
        saves.add(world.disks["n0"])
    assert world.reports()["n0"].model_version > 25
    assert len(saves) <= BURST + 120 / REST_S + 1
