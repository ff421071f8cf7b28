"""`on_silence: remember`: an absent node's rows keep counting."""

import numpy as np
import pytest

from agentd.config.topology import Network, Solver
from agentd.data.shard import shard_from_arrays
from tests.support.central import true_gap
from tests.support.problems import node_names, row_shards, rows_problem, synthetic, world_of

NAMES = node_names(5)
REMEMBER = Network(on_silence="remember")


def grown_without(absent, loss, graph="ring", method="auto"):
    """n0 gains 40 rows while some nodes are off. Each node's rows differ from the others'."""
    problem, (matrix, target) = rows_problem(loss, l1=1.0), synthetic(loss, rows=400)
    order = np.argsort(matrix[:, 0])
    matrix, target = matrix[order] * 10 + 1000, target[order]
    parts = np.array_split(np.arange(400), 5)
    early = row_shards(problem, matrix, target, [parts[0][:40], *parts[1:]])
    world = world_of(problem, early, graph, Solver(method=method), REMEMBER)
    world.solve()
    world.run_for(100)
    for name in absent:
        world.crash(name)
    world.supply("n0", row_shards(problem, matrix, target, parts)["n0"])
    world.run_for(60)
    return world, lambda result: true_gap(result, problem, matrix, target)


@pytest.mark.parametrize(
    ("absent", "graph", "method"),
    [(["n2"], "ring", "auto"), (["n1", "n2", "n3"], "ring", "ic-admm"), (["n3"], "line", "auto")],
)
def test_a_refit_with_a_squared_loss_is_exact_without_the_absent(absent, graph, method):
    world, gap_of = grown_without(absent, "squared", graph, method)
    result = world.reports()["n0"].result
    assert (result.status, result.rows, result.missing) == ("provisional", 400, [])
    assert set(result.remembered) == set(absent) | ({"n4"} if graph == "line" else set())
    assert result.remembered[absent[0]] > "1970-01-01T00:01:30Z"
    assert result.gap <= 1e-6 and gap_of(result) <= 1e-6
    assert result.exit_status == 0
    final = world.solve()[0]
    assert (final.status, final.version > result.version) == ("converged", True)


@pytest.mark.parametrize("loss", ["logistic", "huber", "poisson"])
def test_with_another_loss_it_is_close_and_claims_no_gap(loss):
    world, gap_of = grown_without(["n4"], loss)
    result = world.reports()["n0"].result
    assert (result.status, result.gap, result.rows) == ("provisional", None, 400)
    assert gap_of(result) < 2e-3


def test_a_node_without_data_does_not_call_the_others_missing():
    problem, (matrix, target) = rows_problem("squared"), synthetic("squared")
    world = world_of(problem, row_shards(problem, matrix, target, 5), network=REMEMBER)
    del world.data["n0"]
    world.start(*NAMES)
    world.run_for(60)
    assert {name for report in world.reports().values() for name in report.missing} == {"n0"}


def test_a_node_that_never_took_part_is_missing():
    problem, (matrix, target) = rows_problem("squared"), synthetic("squared")
    world = world_of(problem, row_shards(problem, matrix, target, 5), network=REMEMBER)
    world.start(*NAMES[1:])
    world.run_for(60)
    result = world.reports()["n1"].result
    assert (result.status, result.missing, result.rows) == ("partial", ["n0"], 96)


def test_what_a_node_left_is_not_used_once_the_columns_have_changed():
    problem, (matrix, target) = rows_problem("squared"), synthetic("squared")
    world = world_of(problem, row_shards(problem, matrix, target, 2), network=REMEMBER)
    world.solve()
    world.run_for(1)
    world.crash("n1")
    world.supply("n0", shard_from_arrays("n0", problem, matrix[:60], target[:60], list("abcdef")))
    world.run_for(60)
    assert world.reports()["n0"].result.missing == ["n1"]
