"""`kind: columns` against a central solver."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from sklearn.datasets import load_breast_cancer

from agentd.config.graph import named_graph
from tests.support.central import assert_optimal, coefficients, optimum, true_gap
from tests.support.problems import fit_columns, rows_problem, synthetic
from tests.support.random_problems import LOSSES

PENALTIES = [
    {},
    {"l1": 12.0},
    {"l2": 1.0, "bounds": (0.0, 0.4), "standardize": True, "intercept": False},
]


@pytest.mark.parametrize("method", ["auto", "idc-admm", "dc-admm"])
@pytest.mark.parametrize("penalty", PENALTIES, ids=["none", "l1", "rest"])
@pytest.mark.parametrize("loss", LOSSES)
def test_every_loss_and_penalty(loss, penalty, method):
    problem, (matrix, target) = rows_problem(loss, **penalty), synthetic(loss)
    assert np.abs(optimum(problem, matrix, target)[1]).max() > 0.1
    assert_optimal(fit_columns(problem, matrix, target, 3, method=method), problem, matrix, target)


@pytest.mark.parametrize(
    ("nodes", "graph", "holders"),
    [
        (1, "ring", [0]),
        (3, "line", [0, 1, 2]),
        ([[0, 1, 2], [3, 4, 5], []], "line", [2]),
        (2, named_graph("star", ["hub", "n0", "n1"]), [1]),
    ],
    ids=["one node", "target on all", "a node with only the target", "a relay"],
)
def test_wherever_the_target_is(nodes, graph, holders):
    problem, (matrix, target) = rows_problem("logistic", l1=1), synthetic("logistic")
    result = fit_columns(problem, matrix, target, nodes, graph, holders)
    assert_optimal(result, problem, matrix, target)
    assert result.labels == ["-1", "1"]


@pytest.mark.parametrize("l1", [0.0, 1.0])
def test_collinear_repeated_constant_and_raw_columns(l1):
    matrix, target = synthetic("squared")
    more = [matrix[:, 0], matrix[:, 1] + 1e-3 * matrix[:, 2] ** 2, np.full(120, 7.0)]
    matrix = np.column_stack([matrix * [1e6, 1, 1e-3, 1, 1, 1] + 1000, *more])
    problem = rows_problem("squared", l1=l1)
    assert_optimal(fit_columns(problem, matrix, target, 4), problem, matrix, target)


@pytest.mark.parametrize("form", [np.asarray, csr_array])
def test_wide_data(form):
    matrix, target = synthetic("logistic", rows=40, columns=700)
    matrix, problem = matrix * (np.abs(matrix) > 1.5), rows_problem("logistic", l1=1, l2=0.01)
    assert_optimal(fit_columns(problem, form(matrix), target, 3), problem, matrix, target)


def test_a_perfect_fit():
    matrix, w = synthetic("squared")[0], np.arange(6.0)
    result = fit_columns(rows_problem("squared"), matrix, matrix @ w + 3, 3)
    assert result.status == "converged"
    assert [*coefficients(result), result.intercept] == pytest.approx([*w, 3], abs=1e-8)


def test_separable_classes_and_too_small_a_beta_end_as_diverged():
    matrix, target = synthetic("squared")
    separable = fit_columns(rows_problem("logistic"), matrix, np.sign(matrix[:, 0]), 3)
    assert separable.status == "diverged"
    assert "separable" in separable.message
    unstable = fit_columns(
        rows_problem("squared"), matrix, target, 3, method="idc-admm", c=1.0, beta=1.0
    )
    assert unstable.status == "diverged"
    assert "beta" in unstable.message


def test_a_tolerance_below_floating_point_ends_with_a_message():
    problem, data = rows_problem("logistic", l1=1), synthetic("logistic")
    result = fit_columns(problem, *data, 3, tolerance=1e-30)
    assert result.status == "max_iterations"
    assert "floating point" in result.message
    assert true_gap(result, problem, *data) < 1e-10


@pytest.mark.parametrize(("penalty", "most_rounds"), [({"l2": 0.5}, 130), ({"l1": 1.0}, 400)])
def test_correlated_raw_columns_on_a_ring_of_ten(penalty, most_rounds):
    matrix, labels = load_breast_cancer(return_X_y=True)
    problem, target = rows_problem("logistic", **penalty), 2.0 * labels - 1
    result = fit_columns(problem, matrix, target, 10)
    assert_optimal(result, problem, matrix, target)
    assert result.rounds <= most_rounds
