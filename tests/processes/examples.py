"""For each example in topology/, a check of its result that shares no code with agentd."""

from functools import partial
from pathlib import Path

import cvxpy as cp
import highspy
import networkx as nx
import numpy as np
import pandas as pd
from pytest import approx

from agentd.config.loader import load_topology
from tests.support import central
from tests.support.problems import variables_of

EXAMPLES = Path(__file__).parents[2] / "topology"
TOLERANCE = 1e-6


def assert_optimal(result, problem, matrix, target, status="converged"):
    assert (result.status, result.rows) == (status, len(target))
    assert abs(central.true_gap(result, problem, matrix, target)) <= TOLERANCE
    assert result.objective == approx(central.objective_of(result, problem, matrix, target))


def _read(example):
    topology = load_topology(EXAMPLES / example / "topology.yaml")
    tables = {name: pd.read_csv(spec.data) for name, spec in topology.nodes.items() if spec.data}
    return topology.problem, tables


def check_heating(result):
    problem, tables = _read("heating")
    table = pd.concat(tables.values())
    features = table[list(result.coefficients)].to_numpy()
    assert_optimal(result, problem, features, table["kwh"].to_numpy())
    assert [name for name, w in result.coefficients.items() if w] == ["outside", "wind", "sun"]
    assert "stairs" in result.nodes


def check_batches(result):
    problem, tables = _read("batches")
    table = tables["oven"].merge(tables["press"]).merge(tables["lab"])
    labels = np.where(table["verdict"] == "scrap", 1.0, -1.0)
    assert_optimal(result, problem, table[list(result.coefficients)].to_numpy(), labels)
    assert len(result.coefficients) == 5 and result.coefficients["pressure"] < 0
    assert result.unmatched_rows == {"oven": 3, "press": 3}


def check_dispatch(result):
    problem, tables = _read("dispatch")
    table = pd.concat(tables.values())
    costs = {column: table[column] for column in ("lower", "upper", "quadratic", "linear")}
    whole = variables_of(table[["power", "emissions"]].T, **costs)
    _, cost, _, prices = central.coupled_optimum(problem, whole)
    x = np.array([result.variables[node][v] for node in tables for v in tables[node]["name"]])
    assert result.status == "converged"
    assert central.cost_of(whole, x) == approx(cost, rel=TOLERANCE)
    assert central.worst_excess(problem, whole, x) <= TOLERANCE
    assert list(result.prices.values()) == approx(prices, rel=1e-3)
    assert prices[1] < -1 and result.variables["hydro"]["output"] == approx(40), "limits bind"


def check_basis_pursuit(result):
    found = {name: x for own in result.variables.values() for name, x in own.items()}
    planted = {f"x{j}": 0 for j in range(1, 31)} | {"x4": 1.5, "x17": -2, "x25": 0.75}
    assert result.status == "converged"
    assert found == approx(planted, abs=1e-4)


def check_network_flow(result):
    problem, tables = _read("network-flow")
    graph = nx.DiGraph()
    for junction, supply in problem.constraints.items():
        graph.add_node(junction, demand=-int(supply.at_least))
    for junction, pipes in tables.items():
        for pipe in pipes.itertuples():
            end = pipe.name.removeprefix("to_")
            graph.add_edge(junction, end, capacity=pipe.upper, weight=pipe.linear)
    cost, flows = nx.network_simplex(graph)
    assert result.status == "converged"
    assert result.objective == approx(cost, rel=TOLERANCE)
    for start, end in graph.edges:
        assert result.variables[start][f"to_{end}"] == approx(flows[start][end], abs=1e-3)


def check_own_loss(result):
    problem, tables = _read("own-loss")
    table = pd.concat(tables.values())
    w, intercept = cp.Variable(2), cp.Variable()
    excess = table[list(result.coefficients)].to_numpy() @ w + intercept - table["load"].to_numpy()
    cost = 0.1 * cp.sum_squares(cp.pos(excess)) + 0.9 * cp.sum_squares(cp.neg(excess))
    cost += problem.l2 * cp.sum_squares(w)
    best = cp.Problem(cp.Minimize(cost)).solve("CLARABEL")
    w.value, intercept.value = list(result.coefficients.values()), result.intercept
    assert result.status == "converged"
    assert cost.value == approx(best, rel=TOLERANCE)


def check_models(example, result):
    """One HiGHS solve, of the nodes' files side by side with their feeder rows added up."""
    topology = load_topology(EXAMPLES / example / "topology.yaml")
    joint, totals, cost = highspy.Highs(), dict.fromkeys(topology.problem.constraints, 0), 0
    joint.silent()
    for spec in topology.nodes.values():
        own = highspy.Highs()
        own.silent()
        own.readModel(str(spec.data))
        lp = own.getLp()
        x = [joint.addVariable(*ends) for ends in zip(lp.col_lower_, lp.col_upper_, strict=True)]
        cost += sum(price * v for price, v in zip(lp.col_cost_, x, strict=True))
        for i, name in enumerate(lp.row_names_):
            left = sum(a * x[j] for j, a in zip(*own.getRowEntries(i)[1:], strict=True))
            if name in totals:
                totals[name] += left
            else:
                joint.addConstr(lp.row_lower_[i] <= left <= lp.row_upper_[i])
    for name, total in totals.items():
        joint.addConstr(total <= topology.problem.constraints[name].at_most)
    joint.minimize(cost)
    assert result.status == "converged"
    assert result.objective == approx(joint.getObjectiveValue(), rel=TOLERANCE)
    assert all(result.totals[k] <= result.limits[k][1] * (1 + TOLERANCE) for k in totals)
    assert min(result.prices.values()) < -0.01, "the feeder's limit binds"


CHECKS = {
    "heating": check_heating,
    "batches": check_batches,
    "dispatch": check_dispatch,
    "basis-pursuit": check_basis_pursuit,
    "network-flow": check_network_flow,
    "own-loss": check_own_loss,
    "cars": partial(check_models, "cars"),
    "homes": partial(check_models, "homes"),
    "ic-admm": check_heating,
    "idc-admm": check_batches,
}
