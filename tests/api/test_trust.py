"""What solve_p1 and solve_p2 claim on data that is not tidy. The oracle sees the tidy form."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csr_array
from sklearn.datasets import load_diabetes

from agentd import Agent, Fit, Huber, Logistic, Poisson, Squared, prox, solve_p1, solve_p2
from agentd.api import duality
from tests.support.problems import synthetic

RING = nx.cycle_graph(4)
ORACLE_ERROR = 1e-7
LOSSES = {
    "squared": (Squared(), lambda u, b: cp.sum_squares(u - b)),
    "huber": (Huber(), lambda u, b: cp.sum(cp.huber(u - b))),
    "logistic": (Logistic(), lambda u, b: cp.sum(cp.logistic(-cp.multiply(b, u)))),
    "poisson": (
        Poisson(),
        lambda u, b: cp.sum(cp.exp(u)) - b @ u + (b * np.log(np.maximum(b, 1)) - b).sum(),
    ),
}


class OwnSquares:
    def __init__(self, target):
        self.target = target

    def value(self, u):
        return (u - self.target) @ (u - self.target)

    def gradient(self, u):
        return 2 * (u - self.target)


def least(objective, limits=()):
    problem = cp.Problem(cp.Minimize(objective), list(limits))
    problem.solve("CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9)
    assert problem.status == "optimal"
    return problem.value


def fitting(matrix, target, g=None, f=lambda b: Fit(Squared(), b)):
    return [Agent(f=f(target[i::4]), A=matrix[i::4], g=g) for i in range(4)]


def assert_honest(solution, best):
    true_gap = (solution.objective - best) / abs(best)
    assert solution.gap is None or true_gap <= solution.gap + ORACLE_ERROR
    if solution.status == "converged":
        assert abs(true_gap) <= 1e-6 + ORACLE_ERROR


def drawn_p1(seed):
    """Columns in units from 1e-5 to 1e5 and with offsets, under each loss and separable g."""
    rng = np.random.default_rng(seed)
    name = list(LOSSES)[seed % 4]
    matrix, target = synthetic(name, rows=80, columns=4, seed=seed)
    matrix = np.column_stack([matrix + 10 ** rng.uniform(-1, 3, 4), np.ones(80)])
    units = 10 ** rng.uniform(-5, 5, 5)
    l1 = rng.choice([0, 1]) * np.median(units)
    high = np.where(rng.random(5) < 0.3, 0.2, np.inf)
    w, (loss, expression) = cp.Variable(5), LOSSES[name]
    bounded = [w[j] <= high[j] for j in np.flatnonzero(np.isfinite(high))]
    centred = (matrix - matrix.mean(axis=0)) @ w + (mean := cp.Variable())
    best = least(
        expression(centred, target) + 4 * cp.norm1(cp.multiply(np.minimum(l1 / units, 1e4), w)),
        [mean == matrix.mean(axis=0) @ w, *bounded],
    )
    g = prox.L1Norm(l1, prox.Box(high=high / units))
    return fitting(matrix * units, target, g, lambda b: Fit(loss, b)), best


def drawn_p2(seed):
    """Variables and constraints in units from 1e-4 to 1e4, with boxes on half of them."""
    rng = np.random.default_rng(seed)
    coupling, wanted = rng.normal(size=(3, 12)), rng.normal(size=12)
    q, high = coupling @ rng.uniform(-1, 0.5, 12), np.where(np.arange(12) % 2, 0.5, 1e9)
    units, rows, price = (10 ** rng.uniform(-4, 4, size) for size in (12, 3, 1))
    x = cp.Variable(12)
    best = price[0] ** 2 * least(cp.sum_squares(x - wanted), [coupling @ x == q, x[1::2] <= 0.5])
    agents = [
        Agent(
            f=Fit(Squared(), price * wanted[own]),
            A=np.diag(price * units[own]),
            g=prox.Box(high=high[own] / units[own]),
            E=rows[:, None] * coupling[:, own] * units[own],
        )
        for own in np.split(np.arange(12), 4)
    ]
    return agents, rows * q, best


def seeds(quick, slow):
    later = (pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, quick + slow))
    return [*range(quick), *later]


@pytest.mark.parametrize("seed", seeds(4, 12))
def test_p1_is_right_in_any_units_and_its_gap_is_a_bound_on_the_way(seed):
    agents, best = drawn_p1(seed)
    method = "c-admm" if seed % 3 == 0 else "ic-admm"
    assert_honest(solve_p1(agents, RING, method=method, max_iterations=12), best)
    solution = solve_p1(agents, RING, method=method, max_iterations=5000)
    assert solution.status == "converged"
    assert_honest(solution, best)
    assert (solution.mean <= agents[0].g.within.high).all()


@pytest.mark.parametrize("seed", seeds(1, 7))
def test_p2_is_right_in_any_units(seed):
    agents, q, best = drawn_p2(seed)
    method = "dc-admm" if seed % 2 else "idc-admm"
    solution = solve_p2(agents, RING, q, method=method, max_iterations=5000)
    assert solution.status == "converged"
    assert_honest(solution, best)
    assert all((solution.x[i] <= agent.g.high).all() for i, agent in enumerate(agents))


@pytest.mark.parametrize("method", ["c-admm", "ic-admm"])
def test_raw_diabetes_data_needs_no_scaling(method):
    matrix, target = load_diabetes(return_X_y=True, scaled=False)
    matrix = np.column_stack([matrix, np.ones(len(matrix))])
    best = np.linalg.lstsq(matrix, target)[1][0]
    solution = solve_p1(fitting(matrix, target), RING, method=method, max_iterations=100)
    assert solution.status == "converged"
    assert_honest(solution, best)


@pytest.mark.parametrize("f", [lambda b: Fit(Squared(), b), OwnSquares], ids=["built-in", "own"])
@pytest.mark.parametrize("spoil", [[[1, 0], [0, 1e-7]], [[1, 1], [0, 1e-6]]], ids=str)
def test_a_small_gradient_far_from_the_optimum_is_not_convergence(spoil, f):
    matrix, target = synthetic("squared", rows=20, columns=2)
    best, matrix = np.linalg.lstsq(matrix, target)[1][0], matrix @ spoil
    by_rows = fitting(matrix, target, f=f)
    by_columns = [Agent(E=matrix), Agent(f=f(target), E=-np.eye(20))], nx.path_graph(2), 0 * target
    for rescaled in (solve_p1(by_rows, RING), solve_p2(*by_columns)):
        assert rescaled.status == "converged"
        assert_honest(rescaled, best)
    raw = {"c": 1.0, "max_iterations": 60}
    for literal in (solve_p1(by_rows, RING, **raw), solve_p2(*by_columns, **raw)):
        assert literal.status == "max_iterations"
        assert "remove c" in literal.message
        assert_honest(literal, best)


def test_a_constraint_in_small_units_counts_as_much_as_the_others():
    rng = np.random.default_rng(0)
    coupling, q, units = rng.normal(size=(4, 8)), rng.normal(size=4), np.array([1, 1, 1, 1e-8])
    x = cp.Variable(8)
    agents = [Agent(g=prox.L1Norm(), E=e) for e in np.split(coupling * units[:, None], 4, axis=1)]
    solution = solve_p2(agents, RING, q * units)
    assert solution.status == "converged"
    assert_honest(solution, least(cp.norm1(x), [coupling @ x == q]))


def test_a_large_total_does_not_hide_the_miss_of_a_small_one():
    agents = [Agent(f=Fit(Squared(), [0, 0]), E=np.eye(2))] * 4
    solution = solve_p2(agents, RING, [1e5, 1])
    assert solution.status == "converged"
    assert sum(solution.x.values()) == pytest.approx([1e5, 1], rel=2e-6)


@pytest.mark.parametrize("columns", [6, 30])
def test_a_perfect_fit_converges(columns):
    matrix, _ = synthetic("squared", rows=20, columns=columns)
    target = matrix @ np.arange(columns)
    solution = solve_p1(fitting(matrix, target), RING, method="ic-admm", max_iterations=20_000)
    assert solution.status == "converged"
    assert matrix @ solution.mean == pytest.approx(target, abs=1e-9)


def test_repeated_and_empty_columns_and_one_that_a_single_row_has():
    matrix, target = synthetic("squared", rows=40, columns=3)
    matrix = np.column_stack([matrix, matrix[:, 0], np.zeros(40), np.eye(40)[7]])
    best = ((matrix @ np.linalg.lstsq(matrix, target)[0] - target) ** 2).sum()
    solution = solve_p1(fitting(csr_array(matrix), target), RING)
    assert solution.status == "converged"
    assert_honest(solution, best)


def test_the_bound_holds_where_the_matrix_is_too_large_to_factorise(monkeypatch):
    monkeypatch.setattr(duality, "MAX_FACTORISED_ENTRIES", 0)
    matrix, target = synthetic("squared")
    solution = solve_p1(fitting(matrix, target), RING)
    assert solution.status == "converged"
    assert_honest(solution, np.linalg.lstsq(matrix, target)[1][0])


def test_a_tolerance_beyond_floating_point_ends_promptly():
    solution = solve_p1(fitting(*synthetic("squared")), RING, method="ic-admm", tolerance=1e-20)
    assert solution.status == "max_iterations"
    assert solution.iterations < 1000
    assert "rounding error" in solution.message


@pytest.mark.parametrize("method", ["dc-admm", "idc-admm"])
@pytest.mark.parametrize(
    ("g", "coupling", "q"),
    [
        (prox.Box(0, 1), [[1]], [5]),
        (prox.Box(0, 1), [[1], [1]], [1, 3]),
        (prox.L1Norm(1, prox.Box(low=0)), [[1, 1], [1, -1]], [1, 2]),
        (prox.L2Norm(), [[1, 2], [3, 6]], [1, 2]),
    ],
    ids=["out of reach", "only together", "one-sided", "dependent rows"],
)
def test_an_impossible_p2_is_found_out(method, g, coupling, q):
    solution = solve_p2([Agent(g=g, E=coupling)] * 4, RING, q, method=method)
    assert (solution.status, solution.gap) == ("infeasible", None)
    assert solution.iterations < 300
    assert "change q" in solution.message


def test_a_p2_that_only_a_corner_meets_is_feasible():
    agents = [Agent(f=Fit(Squared(), [i]), g=prox.Box(0, 0.1), E=[[1]]) for i in range(4)]
    solution = solve_p2(agents, RING, 0.4)
    assert solution.status == "converged"
    assert np.concatenate(list(solution.x.values())) == pytest.approx(0.1, rel=1e-5)


def test_boxes_with_nothing_in_common_are_named():
    agents = {"a": Agent(g=prox.Box(low=np.array([0, 2]))), "b": Agent(g=prox.Box(high=1))}
    solution = solve_p1(agents, nx.path_graph("ab"), size=2)
    assert solution.status == "infeasible"
    assert "agent a needs y[1] ≥ 2, and agent b needs it ≤ 1" in solution.message
