"""One scripted scenario for each corner of the protocol."""

import numpy as np
import pytest
from msgspec.structs import replace

from agentd.config.graph import named_graph
from agentd.config.topology import Network, Solver
from agentd.data.shard import shard_from_arrays
from agentd.errors import AgentdError, InputError
from agentd.monitor.collect.merge import merge_results
from agentd.optim.objectives.losses import Squared
from agentd.protocol.checkpoint import decode_checkpoint
from agentd.protocol.tree import centre
from agentd.simulation.faults import Faults
from tests.support.central import true_gap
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

PROBLEM = rows_problem("logistic", l1=1.0)
COLUMNS = replace(PROBLEM, kind="columns")
MATRIX, TARGET = synthetic("logistic", rows=400)
NAMES = node_names(5)
CONTINUE = Network(on_silence="continue")
SUPPLIERS = variables_of(np.ones(5), lower=0, quadratic=[1, 2, 3, 4, 5])


def rows_world(graph="ring", network=None, faults=None, **solver):
    shards = row_shards(PROBLEM, MATRIX, TARGET, 5)
    return world_of(PROBLEM, shards, graph, Solver(**solver), network, faults=faults)


def states(world):
    return {report.state for report in world.reports().values()}


def run_to_round(world, number):
    world.start(*NAMES)
    world.run_until(lambda: world.reports()["n0"].round >= number)


def assert_right(results, rows=slice(None)):
    assert true_gap(agreed_result(results), PROBLEM, MATRIX[rows], TARGET[rows]) <= 1e-6


def test_nodes_start_minutes_apart_and_name_the_absent():
    world = rows_world("line")
    for name in reversed(NAMES[1:]):
        world.start(name)
        world.run_for(300)
    assert {report.detail for report in world.reports().values()} == {"waiting for n0"}
    assert_right(world.solve())


def test_a_node_without_its_file_is_waited_for():
    world = rows_world()
    shard = world.data.pop("n2")
    world.start(*NAMES)
    world.run_for(60)
    assert "data file" in world.reports()["n2"].detail
    assert world.reports()["n0"].missing == ["n2"]
    world.supply("n2", shard)
    assert_right(world.solve())


def test_a_node_that_dies_mid_run_is_named_by_all():
    world = rows_world("line", method="ic-admm")
    run_to_round(world, 40)
    world.crash("n4")
    world.run_for(30)
    assert all(report.missing == ["n4"] for report in world.reports().values())
    assert states(world) == {"waiting"}


@pytest.mark.parametrize("lost", NAMES)
def test_continue_solves_without_any_node_and_takes_it_back(lost):
    world = rows_world(network=CONTINUE)
    assert (lost == centre(world.topology.graph)) == (lost == "n0")  # one case loses the root
    run_to_round(world, 10)
    world.crash(lost, wipe=True)
    world.run_until(lambda: states(world) == {"partial"})
    results = [report.result for report in world.reports().values()]
    assert results[0].missing == [lost]
    assert_right(results, np.arange(400) // 80 != NAMES.index(lost))
    final = world.solve()
    assert final[0].status == "converged"
    assert final[0].version > results[0].version
    assert_right(final)


@pytest.mark.parametrize(
    "cut", [{("n0", "n1"), ("n1", "n0")}, {("n0", "n1")}], ids=["both ways", "one way"]
)
def test_continue_routes_round_a_dead_link(cut):
    world = rows_world(network=CONTINUE)
    world.cut_links = cut
    results = world.solve()
    assert results[0].status == "converged"
    assert_right(results)


def test_both_sides_of_a_partition_end_partial_and_then_unite():
    world = rows_world(network=CONTINUE)
    world.partitions.append(frozenset(NAMES[:2]))
    world.start(*NAMES)
    world.run_until(lambda: states(world) == {"partial"})
    assert world.reports()["n0"].result.missing == NAMES[2:]
    assert world.reports()["n4"].result.missing == NAMES[:2]
    world.partitions.clear()
    assert_right(world.solve())


@pytest.mark.parametrize(
    ("problem", "data", "why"),
    [
        (COLUMNS, column_shards(COLUMNS, MATRIX, TARGET, 5), "has the target"),
        (coupled_problem(3.0), variable_shards(SUPPLIERS, 5), "no part has an answer"),
    ],
    ids=["the only label holder", "a coupled constraint"],
)
def test_continue_waits_where_a_partial_answer_has_no_meaning(problem, data, why):
    world = world_of(problem, data, network=CONTINUE)
    world.start(*NAMES[1:])
    world.run_for(60)
    assert states(world) == {"waiting"}
    assert all(
        "n0" in report.detail and why in report.detail for report in world.reports().values()
    )
    assert world.solve()[0].status == "converged"


def test_a_restart_of_all_resumes_from_the_checkpoints():
    slow = {"method": "ic-admm", "c": 30.0, "faults": Faults(delay_s=0.05)}
    cold = rows_world(**slow).solve()[0].iterations
    world = rows_world(**slow)
    run_to_round(world, cold * 3 // 4)
    saved = decode_checkpoint("n0", world.disks["n0"]).unfinished.iterations
    assert saved > cold / 3
    for name in NAMES:
        world.crash(name)
    results = world.solve()
    assert saved < results[0].iterations < 1.3 * cold
    assert_right(results)


@pytest.mark.parametrize("wipe", [False, True])
@pytest.mark.parametrize("restarted", [*([name] for name in NAMES), NAMES[1:]], ids=str)
def test_a_restart_after_convergence_gives_the_same_model_and_version(restarted, wipe):
    world = rows_world()
    first = world.solve()
    for name in restarted:
        world.crash(name, wipe=wipe)
    assert world.solve() == first


def test_a_node_that_lost_its_own_part_of_the_model_gets_a_new_version_made():
    world = world_of(COLUMNS, column_shards(COLUMNS, MATRIX, TARGET, 5))
    first = merge_results(world.solve())
    world.crash("n3")
    assert merge_results(world.solve()) == first
    world.crash("n3", wipe=True)
    again = merge_results(world.solve())
    assert again.version == first.version + 1
    assert true_gap(again, COLUMNS, MATRIX, TARGET) <= 1e-6


def test_a_checkpoint_for_other_data_misleads_nobody():
    other = world_of(PROBLEM, row_shards(PROBLEM, MATRIX * 1000, -TARGET, 5))
    other.solve()
    world = rows_world()
    world.disks = other.disks
    assert_right(world.solve())


def test_an_idle_network_writes_and_logs_nothing():
    world, events = rows_world(), []
    world.solve()
    world.disks.clear()
    world.on_log = world.on_publish = lambda *event: events.append(event)
    world.run_for(600)
    assert not events
    assert not world.disks


@pytest.mark.parametrize(
    ("kind", "method"),
    [("rows", "auto"), ("rows", "c-admm"), ("columns", "auto"), ("columns", "idc-admm")],
)
def test_one_percent_more_rows_take_at_most_half_the_iterations(kind, method):
    solver = Solver(method=method)
    problem, divide = (PROBLEM, row_shards) if kind == "rows" else (COLUMNS, column_shards)
    world = world_of(problem, divide(problem, MATRIX[:396], TARGET[:396], 5), solver=solver)
    world.solve()
    grown = divide(problem, MATRIX, TARGET, 5)
    for name, shard in grown.items():
        world.supply(name, shard)
    warm = merge_results(world.solve())
    assert (warm.version, warm.rows) == (2, 400)
    assert warm.iterations <= world_of(problem, grown, solver=solver).solve()[0].iterations / 2
    assert true_gap(warm, problem, MATRIX, TARGET) <= 1e-6


def test_constant_appends_on_every_node_give_a_steady_series_of_models():
    world, models = rows_world(faults=Faults(delay_s=0.02)), []
    world.on_publish = lambda name, result: name == "n0" and models.append(result)
    world.start(*NAMES)
    for rows in range(200, 400):
        name, shards = NAMES[rows % 5], row_shards(PROBLEM, MATRIX[:rows], TARGET[:rows], 5)
        world.supply(name, shards[name])
        world.run_for(0.1)
    assert len(models) >= 5
    assert {model.status for model in models} == {"converged"}
    assert [model.version for model in models] == list(range(1, len(models) + 1))
    assert [model.time for model in models] == sorted(model.time for model in models)


def test_a_node_with_other_settings_is_named_everywhere_until_it_is_corrected():
    world = rows_world("line")
    world.start(*NAMES[1:])
    agreed = world.topology
    world.topology = replace(agreed, problem=replace(PROBLEM, l1=2.0))
    with pytest.raises(InputError, match=r"problem.l1 is . ?.0 on n. and ..0 on n."):
        world.solve()
    assert states(world) == {"failed"}
    world.topology = agreed
    world.crash("n0")
    world.start("n0")
    world.run_for(1)
    assert_right(world.solve())


def test_a_node_with_other_columns_is_named():
    world = rows_world()
    world.data["n3"] = shard_from_arrays("n3", PROBLEM, MATRIX[:9], TARGET[:9], list("12345x"))
    with pytest.raises(InputError, match=r"'x'.*n3|n3.*'x'"):
        world.solve()


class Brittle(Squared):
    def value(self, u, b):
        if len(u) == 7:
            raise ZeroDivisionError("seven rows")
        return super().value(u, b)


def test_an_exception_in_a_users_loss_ends_every_node_with_its_cause(monkeypatch):
    monkeypatch.setattr("agentd.protocol.kinds.observed.loss_of", lambda problem: Brittle())
    problem = rows_problem("squared")
    shards = row_shards(problem, MATRIX, TARGET, [np.arange(9), np.arange(8), np.arange(7)])
    with pytest.raises(AgentdError, match=r"n2 failed while solving.*seven rows"):
        world_of(problem, shards).solve()


def test_a_slow_link_gets_no_copies():
    quick, slow = (rows_world(faults=Faults(delay_s=delay_s)) for delay_s in (0.001, 3.0))
    assert slow.solve()[0].bytes_sent == pytest.approx(quick.solve()[0].bytes_sent, rel=0.01)


def test_a_node_that_was_frozen_does_not_blame_its_neighbours():
    world = rows_world(network=CONTINUE)
    world.solve()
    frozen = world.nodes["n0"]
    frozen.tick(world.now + 1000)
    report = frozen.report(world.now + 1000)
    assert (report.state, report.missing) == ("converged", [])


@pytest.mark.parametrize("shape", ["ring", "line", "star", "complete"])
def test_every_shape_and_relays_give_the_same_answer(shape):
    graph = named_graph(shape, ["relay", *NAMES[:3], "repeater", *NAMES[3:]])
    assert_right(rows_world(graph).solve())


@pytest.mark.parametrize("at_round", [0, 40])
def test_a_link_that_works_one_way_is_named_at_both_ends(at_round):
    world = rows_world(method="ic-admm")
    if at_round:
        run_to_round(world, at_round)
    world.cut_links = {("n0", "n1")}
    world.start(*(set(NAMES) - world.nodes.keys()))
    world.run_for(30)
    reports = world.reports()
    assert reports["n1"].detail == "waiting for n0"
    assert reports["n0"].detail.startswith("waiting for n1; n1 cannot hear n0")
    world.cut_links = set()
    assert_right(world.solve())


def test_a_node_that_is_not_heard_does_not_wait_for_itself():
    world = rows_world("line", method="ic-admm")
    run_to_round(world, 40)
    details = set()
    for cut in ({("n0", "n1")}, {("n0", "n1"), ("n1", "n0")}, {("n0", "n1")}):
        world.cut_links = cut
        for _ in range(30):
            world.run_for(1)
            details.add(world.reports()["n0"].detail.partition(";")[0])
    assert details - {""} == {"waiting for n1", "waiting for a link to work"}
