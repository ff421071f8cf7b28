"""Coupled nodes with LP models, against one central solve of them all."""

import os
import struct
from collections import Counter
from dataclasses import replace

import cvxpy as cp
import msgspec
import numpy as np
import pytest

from agentd.config.topology import Solver
from agentd.monitor.collect.merge import merge_results
from agentd.optim.linalg.polyhedral import QuadraticProgram
from agentd.simulation.faults import Faults
from agentd.simulation.world import World
from tests.support.problems import coupled_problem, variables_of, world_of
from tests.support.programs import (
    assert_is_schedule,
    cars,
    data_of,
    fit_programs,
    homes,
    joint_optimum,
    program_of,
    random_programs,
)

METHODS = ["auto", "dc-admm", "idc-admm"]
ENDINGS = {"optimal": "converged", "infeasible": "infeasible", "unbounded": "diverged"}
DRAWS = int(os.environ.get("AGENTD_TEST_DRAWS", "24"))


def car(need, rate=4.0):
    """It charges in three hours, which cost 1, 2 and 4."""
    return program_of(np.eye(3), [1, 2, 4], 0, rate, [1, 1, 1], need, np.inf)


FEEDER = coupled_problem(*[(None, 5.0)] * 3)


@pytest.mark.parametrize("method", METHODS)
def test_cars_fill_the_cheapest_hours_at_the_prices_worked_out_by_hand(method):
    programs = [car(6), car(3), car(2.5)]
    result = fit_programs(FEEDER, programs, method=method)
    assert result.status == "converged"
    assert_is_schedule(result, FEEDER, programs, 5 * 1 + 5 * 2 + 1.5 * 4)
    assert result.prices == pytest.approx({"c0": -3, "c1": -2, "c2": 0}, abs=1e-5)
    assert result.totals == pytest.approx({"c0": 5, "c1": 5, "c2": 1.5})
    assert result.limits["c0"] == (None, 5)


@pytest.mark.parametrize("method", METHODS)
def test_tables_and_models_mix(method):
    """A generator costs x²/2 to relieve the first hour, whose price is 3."""
    generator = variables_of([[-1], [0], [0]], quadratic=0.5, lower=0)
    data = data_of(FEEDER, [car(7, 6), car(7, 6)]) | {"n2": generator}
    result = merge_results(world_of(FEEDER, data, "ring", Solver(method=method)).solve())
    assert result.status == "converged"
    assert result.variables["n2"]["x0"] == pytest.approx(3, abs=1e-4)
    assert result.objective == pytest.approx(4.5 + 8 * 1 + 5 * 2 + 1 * 4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "most_rounds", "most_bytes"), [(homes, 400, 5e6), (cars, 941, np.inf)]
)
def test_a_street_matches_a_central_solve(network, most_rounds, most_bytes):
    problem, programs = network(np.random.default_rng(0))
    result = fit_programs(problem, programs)
    assert result.status == "converged"
    assert_is_schedule(result, problem, programs, joint_optimum(problem, programs)[1])
    assert min(result.prices.values()) < 0, "the feeder's limit binds"
    assert result.rounds <= most_rounds and result.bytes_sent <= most_bytes


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS[1:])
def test_the_paper_s_methods_plan_batteries(method):
    problem, programs = homes(np.random.default_rng(1), count=4, hours=8)
    result = fit_programs(problem, programs, method=method)
    assert result.status == "converged"
    assert_is_schedule(result, problem, programs, joint_optimum(problem, programs)[1])


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_homes_that_sleep_and_lose_disks_in_mid_run_still_get_the_best_plan(method):
    problem, programs = homes(np.random.default_rng(6), count=4, hours=8)
    faults = Faults(delay_s=0.3, loss=0.1, wipes=2, awake=0.6, nap_s=5.0)
    data = data_of(problem, programs)
    world = world_of(problem, data, "ring", Solver(method), faults=faults, seed=6)
    result = merge_results(world.solve())
    assert result.status == "converged"
    assert_is_schedule(result, problem, programs, joint_optimum(problem, programs)[1])
    assert world.now > 10 * faults.nap_s, "the run was too quick for the naps"
    assert world.now < 400 * faults.nap_s, "Newton steps that keep starting over held ADMM back"


def test_no_message_holds_a_private_row_s_name_or_limit(monkeypatch):
    """Totals do travel. A private row that limits one total alone could be read from them."""
    limits = [1.23456789, 3.87654321]
    own = program_of(np.eye(3), [-1, -2, -4], 0, 4, [[0.9, 0.8, 0.7]] * 2, 0, np.inf)
    own = replace(
        own,
        row_names=["c0", "c1", "c2", "dialysis", "holiday"],
        low=np.array([0, 0, 0, limits[0], 0]),
        high=np.array([0, 0, 0, np.inf, limits[1]]),
    )
    sent, transmit = [], World._transmit

    def overheard(world, sender, to, data):
        sent.append(data)
        transmit(world, sender, to, data)

    monkeypatch.setattr(World, "_transmit", overheard)
    world = world_of(FEEDER, data_of(FEEDER, [own, own, own]))
    results = world.solve()
    assert results[0].status == "converged"
    heard = b"".join([*sent, msgspec.msgpack.encode([results, world.reports()])])
    assert struct.pack("<d", -results[0].prices["c2"]) in b"".join(sent), "numbers can be found"
    for name in (b"dialysis", b"holiday"):
        assert name not in heard
    for limit in limits:
        for form in (struct.pack("<d", limit), struct.pack(">d", limit), str(limit).encode()):
            assert form not in heard


def test_a_new_plan_starts_from_the_last_prices():
    problem, programs = homes(np.random.default_rng(1), count=4, hours=8)
    world = world_of(problem, data_of(problem, programs))
    cold = merge_results(world.solve())
    first = programs[0]
    renamed = [f"tomorrow_{name}" for name in first.names]
    programs[0] = replace(first, names=renamed, low=first.low * 1.02, high=first.high * 1.02)
    world.supply("n0", data_of(problem, programs)["n0"])
    warm = merge_results(world.solve())
    assert (warm.status, warm.version) == ("converged", 2)
    assert_is_schedule(warm, problem, programs, joint_optimum(problem, programs)[1])
    assert warm.rounds < cold.rounds / 2


def test_a_node_that_is_infeasible_on_its_own_is_named():
    result = fit_programs(FEEDER, [car(1), car(12.5), car(1)])
    assert result.status == "infeasible"
    assert "the private limits of n1 cannot hold" in result.message


@pytest.mark.parametrize("method", METHODS)
def test_shared_limits_that_cannot_hold_together_are_named(method):
    problem = coupled_problem((None, 5.0), (None, 5.0), (None, 50.0))
    result = fit_programs(problem, [car(10), car(10)], method=method)
    assert result.status == "infeasible"
    assert "the constraints c0, c1 cannot all hold" in result.message


def test_a_trade_without_limit_is_unbounded():
    buyer = program_of([[1, 0]], [0, -3], 0, np.inf, [1, -1], 0, 0)
    seller = program_of([[-1, 0]], [0, 2], 0, np.inf, [1, -1], -np.inf, 5)
    result = fit_programs(coupled_problem(0.0), [buyer, seller])
    assert result.status == "diverged"
    assert "unbounded" in result.message


@pytest.mark.parametrize("price", [1e6, 1e15])
def test_a_shortfall_priced_out_of_use_changes_nothing(price):
    programs = [
        program_of(np.eye(3, 4), [1, 2, 4, price], 0, [4, 4, 4, np.inf], [1] * 4, need, np.inf)
        for need in (6, 5.5)
    ]
    result = fit_programs(FEEDER, programs)
    assert result.status == "converged"
    assert_is_schedule(result, FEEDER, programs, 21)


def test_a_local_solver_that_fails_certifies_nothing(monkeypatch):
    monkeypatch.setattr(QuadraticProgram, "_corrected", lambda *arguments: None)
    result = fit_programs(FEEDER, [car(6), car(5.5)])
    assert (result.status, result.gap) == ("max_iterations", None)
    assert "n0, n1" in result.message and result.iterations < 100


@pytest.mark.parametrize(
    ("method", "seeds"),
    [
        ("auto", range(1)),
        pytest.param("auto", range(1, DRAWS), marks=pytest.mark.slow),
        pytest.param("dc-admm", range(DRAWS // 6), marks=pytest.mark.slow),
        pytest.param("idc-admm", range(DRAWS // 6), marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_random_models_never_give_a_false_ending(method, seeds):
    outcomes = Counter()
    for seed in seeds:
        problem, programs = random_programs(np.random.default_rng(seed))
        try:
            status, best = joint_optimum(problem, programs)
        except cp.SolverError:
            status = "failed"
        if status not in ENDINGS:
            outcomes["no oracle"] += 1
            continue
        limit = 1000 if method == "auto" else 200
        result = fit_programs(problem, programs, method=method, max_iterations=limit)
        outcomes[result.status] += 1
        assert result.status in (ENDINGS[status], "max_iterations"), f"seed {seed}"
        if result.status == "converged":
            assert_is_schedule(result, problem, programs, best)
    assert outcomes["no oracle"] <= 0.05 * len(seeds), outcomes
    # A run of one of the paper's methods may be cut off. One of `auto` must end by itself.
    assert method != "auto" or not outcomes["max_iterations"], outcomes
