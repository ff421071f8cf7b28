"""The commands that run a whole network here: `up`, `demo` and `simulate`."""

import os
import signal
import socket

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from agentd.config.loader import load_topology
from agentd.data.holdout import holdout_mask
from tests.processes.examples import CHECKS, assert_optimal
from tests.support.processes import parse_result, wait_for


@pytest.mark.parametrize(("flags", "method"), [((), "auto"), (("--method", "ic-admm"), "ic-admm")])
def test_the_demo_fits_its_rooms(agentd, tmp_path, flags, method):
    result = agentd("demo", "--nodes", 2, *flags, "--out", tmp_path / "demo", "--json").result()
    topology = load_topology(tmp_path / "demo/topology.yaml")
    assert topology.solver.method == method
    table = pd.concat(pd.read_csv(spec.data) for spec in topology.nodes.values())
    labels = 2.0 * table.pop("occupied").to_numpy() - 1
    assert_optimal(result, topology.problem, table.to_numpy(), labels)


def test_up_writes_its_result_and_leaves_no_other_file(agentd, rooms, tmp_path):
    net, scratch = rooms(), tmp_path / "scratch-space"
    scratch.mkdir()
    before = set(tmp_path.iterdir())
    up = agentd.succeed("up", net.file, "--out", tmp_path / "m.json", env={"TMPDIR": str(scratch)})
    net.check(parse_result((tmp_path / "m.json").read_bytes()))
    assert up.stdout[0].startswith("converged: 2 nodes")
    assert set(tmp_path.iterdir()) - before == {tmp_path / "m.json"}
    assert not list(scratch.iterdir())


def test_holdout_scores_the_rows_that_the_fit_never_saw(agentd, rooms):
    net = rooms(problem={"holdout": 0.25})
    result = agentd("up", net.file, "--json").result()
    held = np.tile(holdout_mask(np.arange(40), 0.25), 2)
    matrix, target = net.table()[:, :-1], net.table()[:, -1]
    assert_optimal(result, net.topology.problem, matrix[~held], target[~held])
    errors = (matrix @ list(result.coefficients.values()) + result.intercept - target)[held]
    expected = {"rows": held.sum(), "rmse": np.sqrt(np.mean(errors**2)), "mae": abs(errors).mean()}
    assert result.holdout == approx(expected)


def test_up_never_passes_off_the_model_of_daemons_that_were_already_there(agentd, rooms):
    net = rooms("a")
    net.start()
    net.wait_until_right()
    up = agentd("up", net.variant(problem={"l1": 50}), "--json")
    assert "the port is in use" in up.error(1)
    assert not up.stdout


def test_up_with_a_port_in_use_is_one_line(agentd, rooms):
    net = rooms()
    with socket.create_server(("127.0.0.1", net.port("b"))):
        up = agentd("up", net.file)
        assert f"b cannot listen on 127.0.0.1:{net.port('b')}" in up.error(1)
    assert len(up.stderr) == 1


def test_up_names_the_node_whose_file_is_bad(agentd, rooms):
    net = rooms()
    net.append_text("b", "1,2,oops,4,5\n")
    message = agentd("up", net.file).error(2)
    assert "node b" in message and "line 42" in message and "oops" in message


@pytest.mark.slow
def test_up_names_a_node_that_was_killed(agentd, rooms):
    net = rooms("a")
    net.stall("a")
    up = agentd("up", net.file)
    os.kill(wait_for(lambda: up.children)[0], signal.SIGKILL)
    assert "node a was ended by SIGKILL" in up.error(1)


@pytest.mark.parametrize(
    ("solver", "status"),
    [
        ({"method": "ic-admm", "max_iterations": 3}, "max_iterations"),
        ({"method": "ic-admm", "c": 0.01, "beta": 0.01}, "diverged"),
    ],
)
@pytest.mark.slow
def test_a_run_that_does_not_converge_has_exit_status_3(agentd, rooms, solver, status):
    result = agentd("up", rooms(solver=solver).file, "--json").result(3)
    assert result.status == status and result.message


@pytest.mark.slow
def test_an_impossible_demand_is_infeasible_and_named(agentd, example):
    net = example("dispatch")
    net.save(problem={"constraints": {"power": 900, "emissions": {"at_most": 1000}}})
    result = agentd("up", net.file, "--json").result(3)
    assert result.status == "infeasible" and "power" in result.message


@pytest.mark.parametrize(
    "name", ["heating", *(pytest.param(n, marks=pytest.mark.slow) for n in ("batches", "dispatch"))]
)
def test_simulate_replays_from_a_seed(agentd, example, name):
    command = ["simulate", example(name).file, "--json", "--verbose", "--loss", 0.2]
    command += ["--duplication", 0.1, "--reordering", 0.1]
    command += ["--crashes", 1, "--wipes", 1, "--partitions", 1]
    first, again, other = (agentd(*command, "--seed", seed) for seed in (7, 7, 8))
    for run in (first, again, other):
        CHECKS[name](run.result())
    assert (first.stdout, first.stderr) == (again.stdout, again.stderr)
    assert first.stderr[:-1] != other.stderr[:-1]
    assert all(first.said(f"[{fault} for") for fault in ("crash", "wipe", "partition"))
