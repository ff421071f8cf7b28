"""`kind: coupled` against cvxpy and networkx."""

import networkx as nx
import numpy as np
import pytest

from tests.support.central import cost_of, coupled_optimum, values_of
from tests.support.problems import coupled_problem, fit_coupled, variables_of

METHODS = ["auto", "idc-admm", "dc-admm"]
LONG_RUNS = ["auto", *(pytest.param(method, marks=pytest.mark.slow) for method in METHODS[1:])]
GENERATORS = variables_of(
    [np.ones(6), [0.9, 0.8, 0.4, 0.4, 0.1, 0.0]],
    lower=[10, 0, 0, 0, 0, 0],
    upper=[80, 80, 50, 25, 30, 20],
    quadratic=[0.02, 0.018, 0.06, 0.01, 0.025, 0.03],
    linear=[2, 1.75, 1, 3.25, 3, 3.5],
    constant=5,
)


@pytest.mark.parametrize("method", LONG_RUNS)
@pytest.mark.parametrize(
    ("emissions", "binds"),
    [((None, 95.0), True), ((None, 500.0), False), ((140.0, None), True), ((50.0, 95.0), True)],
)
def test_dispatch_with_limits_that_bind(emissions, binds, method):
    problem = coupled_problem(200.0, emissions)
    _, cost, x, prices = coupled_optimum(problem, GENERATORS)
    assert (abs(prices[1]) > 0.01) == binds
    result = fit_coupled(problem, GENERATORS, 6, method=method)
    assert result.status == "converged"
    assert result.objective == pytest.approx(cost, rel=1e-6)
    assert values_of(result) == pytest.approx(x, abs=1e-3)
    assert list(result.prices.values()) == pytest.approx(prices, abs=1e-4)
    assert result.violation <= 1e-6


@pytest.mark.parametrize("demand", [10.0, 285.0], ids=["all at the least", "all at the most"])
def test_a_demand_that_leaves_no_freedom(demand):
    result = fit_coupled(coupled_problem(demand, (None, 500.0)), GENERATORS, 3)
    assert result.status == "converged"
    assert values_of(result) == pytest.approx(
        GENERATORS.lower if demand < 50 else GENERATORS.upper, abs=1e-3
    )


@pytest.mark.parametrize("method", LONG_RUNS)
def test_basis_pursuit_recovers_a_planted_signal(method):
    rng = np.random.default_rng(0)
    sensing, signal = rng.normal(size=(30, 100)), np.zeros(100)
    signal[rng.choice(100, 5, replace=False)] = rng.normal(size=5) + 2
    problem = coupled_problem(*(sensing @ signal).tolist())
    result = fit_coupled(problem, variables_of(sensing, l1=1), 5, method=method)
    assert result.status == "converged"
    assert values_of(result) == pytest.approx(signal, abs=1e-5)


@pytest.mark.parametrize("method", LONG_RUNS)
@pytest.mark.parametrize("seed", range(2))
def test_network_flow_agrees_with_networkx(seed, method):
    rng = np.random.default_rng(seed)
    roads = nx.connected_watts_strogatz_graph(14, 4, 0.4, seed=seed).to_directed()
    for _, _, road in roads.edges(data=True):
        road.update(weight=int(rng.integers(1, 20)), capacity=int(rng.integers(4, 9)))
    demands = np.zeros(14)
    demands[[0, 3, 7, 11]] = -7, -5, 4, 8
    nx.set_node_attributes(roads, dict(enumerate(demands.astype(int).tolist())), "demand")
    whole = variables_of(
        nx.incidence_matrix(roads, oriented=True).toarray(),
        lower=0,
        upper=[road["capacity"] for _, _, road in roads.edges(data=True)],
        linear=[road["weight"] for _, _, road in roads.edges(data=True)],
    )
    result = fit_coupled(coupled_problem(*demands.tolist()), whole, 4, method=method)
    assert result.status == "converged"
    assert cost_of(whole, values_of(result)) == pytest.approx(
        nx.min_cost_flow_cost(roads), rel=1e-6
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("limits", "named"),
    [
        ((400.0, (None, 500.0)), "constraint c0 needs a total of at least 400"),
        ((200.0, (None, 1.0)), "constraint c1 needs a total of at most 1,"),
        ((280.0, (None, 60.0)), "constraints c0, c1 cannot all hold"),
    ],
)
def test_an_impossible_problem_names_its_constraints(limits, named, method):
    assert coupled_optimum(coupled_problem(*limits), GENERATORS)[0] == "infeasible"
    result = fit_coupled(coupled_problem(*limits), GENERATORS, 3, method=method)
    assert result.status == "infeasible"
    assert named in result.message


def test_equalities_that_contradict_each_other_are_infeasible_without_any_bound():
    whole = variables_of([[1, 2, 0], [2, 4, 0], [0, 1, 1]], quadratic=1)
    result = fit_coupled(coupled_problem(1.0, 3.0, 5.0), whole, 3)
    assert result.status == "infeasible"
    assert "c0, c1 cannot" in result.message


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("coupling", [[1, 1, 1], [1, 0, 1]], ids=["a trade", "an unused variable"])
def test_an_unbounded_problem_says_so(coupling, method):
    whole = variables_of(coupling, linear=[1, 2, 0], quadratic=[0, 0, 1])
    result = fit_coupled(coupled_problem(5.0), whole, 3, method=method)
    assert result.status == "diverged"
    assert "unbounded" in result.message


@pytest.mark.parametrize(
    ("limit", "costs"),
    [(0.0, {"quadratic": 1}), (4.0, {"lower": 0}), (4.0, {"lower": 0, "linear": [0, 0, 3]})],
    ids=["everything is 0", "no cost at all", "free suppliers"],
)
def test_an_optimum_that_costs_nothing(limit, costs):
    result = fit_coupled(coupled_problem(limit), variables_of([1, 2, 1], **costs), 3)
    assert result.status == "converged"
    assert result.objective == pytest.approx(0, abs=1e-9)
    assert values_of(result) @ [1, 2, 1] == pytest.approx(limit, rel=1e-6)


def test_huge_bounds_that_stand_for_none_change_nothing():
    whole = variables_of(
        [1, 1, 1], lower=[0, 0, -1e12], upper=[3, 1e12, 1e12], linear=[1, 2, 0], l1=[0, 0, 5]
    )
    result = fit_coupled(coupled_problem(5.0), whole, 3)
    assert result.status == "converged"
    assert values_of(result) == pytest.approx([3, 2, 0], abs=1e-5)
    assert result.prices["c0"] == pytest.approx(2)


def test_a_tolerance_below_floating_point_ends_with_a_message():
    result = fit_coupled(coupled_problem(200.0, (None, 95.0)), GENERATORS, 3, tolerance=1e-30)
    assert result.status == "max_iterations"
    assert "floating point" in result.message


def test_fixed_values_that_cancel_only_up_to_rounding_are_feasible():
    fixed = [0.1, 0.2, -0.3]
    whole = variables_of([1, 1, 1], lower=fixed, upper=fixed, linear=[1, 2, 3])
    result = fit_coupled(coupled_problem(0.0), whole, 3)
    assert (result.status, result.objective) == ("converged", pytest.approx(-0.4))


@pytest.mark.parametrize(("bound", "status"), [(1e6, "converged"), (np.inf, "diverged")])
def test_costs_that_nearly_tie(bound, status):
    whole = variables_of([1, 1], linear=[1, 1.0000001], lower=-bound, upper=bound)
    result = fit_coupled(coupled_problem(10.0), whole, 2, max_iterations=1000)
    assert result.status == status
    assert status == "diverged" or result.objective == pytest.approx(10 - 1e-7 * (1e6 - 10))


def test_a_constraint_that_no_table_mentions_is_named():
    result = fit_coupled(coupled_problem(1.0, 5.0), variables_of([[1, 1], [0, 0]], quadratic=1), 2)
    assert result.status == "infeasible"
    assert "c1 cannot hold: no table has a coefficient" in result.message
