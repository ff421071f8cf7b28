"""`kind: rows` against a central solver, on ordinary problems and on awkward ones."""

import re
import tracemalloc

import numpy as np
import pytest
from scipy.sparse import csr_array
from sklearn import datasets
from sklearn.linear_model import Lasso, Ridge

from agentd.errors import InputError
from agentd.optim.linalg.design import Dense
from agentd.optim.termination import schedule
from tests.support.central import assert_optimal, coefficients, objective_of, optimum, true_gap
from tests.support.problems import fit_rows, rows_problem, synthetic
from tests.support.random_problems import LOSSES

PENALTIES = {
    "none": {},
    "l1": {"l1": 12.0},
    "l2": {"l2": 5.0},
    "bounds": {"bounds": (-0.2, 0.3)},
    "all": {"l1": 2.0, "l2": 1.0, "bounds": (0.0, None), "standardize": True, "intercept": False},
}


@pytest.mark.parametrize("method", ["auto", "ic-admm", "c-admm"])
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("loss", LOSSES)
def test_every_loss_and_penalty(loss, penalty, method):
    problem, (matrix, target) = rows_problem(loss, **PENALTIES[penalty]), synthetic(loss)
    result = fit_rows(problem, matrix, target, 4, method=method)
    w = optimum(problem, matrix, target)[1]
    assert np.abs(w).max() > 0.1
    assert_optimal(result, problem, matrix, target)
    assert list(coefficients(result) == 0) == list(np.abs(w) < 1e-7)


@pytest.mark.parametrize("loss", LOSSES)
def test_ic_admm_is_certified_with_half_the_hessians_if_they_are_delayed(loss, monkeypatch):
    problem, table = rows_problem(loss, l1=5.0), synthetic(loss, rows=300, columns=60)
    widths, gram = [], Dense.gram

    def counted(design, weights, columns):
        widths.append(len(columns))
        return gram(design, weights, columns)

    monkeypatch.setattr(Dense, "gram", counted)
    assert_optimal(fit_rows(problem, *table, 2, method="ic-admm"), problem, *table)
    delayed = widths.count(61)
    widths.clear()
    monkeypatch.setattr(schedule, "CHEAP_COLUMNS", 61)
    fit_rows(problem, *table, 2, method="ic-admm")
    assert 0 < delayed <= widths.count(61) / 2


def test_a_model_accepted_without_its_hessian_still_has_standard_errors():
    problem, table = rows_problem("squared"), synthetic("squared", rows=600, columns=60)
    delayed, direct = (fit_rows(problem, *table, 2, method=name) for name in ("ic-admm", "auto"))
    assert delayed.standard_errors == pytest.approx(direct.standard_errors, rel=1e-5)


def _sorted_by_class(matrix, target):
    order = np.argsort(target)
    return matrix[order], target[order], 6


def _with_column(values):
    return lambda matrix, target: (np.column_stack([matrix, values(matrix)]), target, 4)


AWKWARD = {
    "sorted by class, so most shards have one": _sorted_by_class,
    "fewer rows than columns in every shard": lambda m, t: (m[:40], t[:40], 10),
    "shards of 1000 rows and of 1": lambda m, t: (m, t, [np.arange(1000), [1000], [1001]]),
    "a column constant in one shard": _with_column(
        lambda m: m[:, 0] ** 2 * (np.arange(len(m)) > 300)
    ),
    "a column constant everywhere": _with_column(lambda m: np.full(len(m), 0.1)),
    "a column of zeros": _with_column(lambda m: np.zeros(len(m))),
    "a duplicated column": _with_column(lambda m: m[:, 0]),
    "a column scaled by 1e6": lambda m, t: (m * [1e6, 1, 1, 1, 1, 1], t, 4),
    "a column of Unix times": _with_column(lambda m: 1.7e9 + np.arange(len(m))),
    "one node": lambda m, t: (m, t, 1),
}


@pytest.mark.parametrize(("loss", "l1"), [("logistic", 0.5), ("squared", 0.0)])
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_data(case, loss, l1):
    matrix, target, nodes = AWKWARD[case](*synthetic(loss, rows=1002))
    problem = rows_problem(loss, l1=l1)
    result = fit_rows(problem, matrix, target, nodes)
    assert_optimal(result, problem, matrix, target)
    assert result.rounds <= 300


@pytest.mark.parametrize("form", [np.asarray, csr_array])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_column_derived_in_single_precision_with_no_penalty(loss, form):
    """The reference fits its rounding error in its place, which spans the same models."""
    problem, (matrix, target) = rows_problem(loss), synthetic(loss)
    exact = 1.8 * matrix[:, 0] + 0.5 * matrix[:, 1]
    derived = exact.astype(np.float32)
    best = optimum(problem, np.column_stack([matrix, 1e8 * (derived - exact)]), target)[0]
    assert best < (1 - 1e-5) * optimum(problem, matrix, target)[0]
    matrix = np.column_stack([matrix, derived, matrix[:, 2]])
    result = fit_rows(problem, form(matrix), target, 4, max_iterations=300)
    assert result.status == "converged"
    assert objective_of(result, problem, matrix, target) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("loss", LOSSES)
def test_a_huge_penalty_leaves_only_the_intercept(loss):
    problem, (matrix, target) = rows_problem(loss, l1=1e9), synthetic(loss)
    result = fit_rows(problem, matrix, target, 3)
    assert not coefficients(result).any()
    assert_optimal(result, rows_problem(loss, l1=1e4), matrix, target)


@pytest.mark.parametrize("method", ["auto", "c-admm"])
@pytest.mark.parametrize("loss", ["squared", "huber"])
def test_a_perfect_fit(loss, method):
    matrix, w = synthetic(loss)[0], np.arange(6.0)
    result = fit_rows(rows_problem(loss), matrix, matrix @ w + 3, 4, method=method)
    assert result.status == "converged"
    assert coefficients(result) == pytest.approx(w, abs=1e-8)


@pytest.mark.parametrize("method", ["auto", "ic-admm"])
def test_separable_classes_with_no_penalty_are_named(method):
    matrix = synthetic("logistic")[0]
    result = fit_rows(rows_problem("logistic"), matrix, np.sign(matrix[:, 0]), 4, method=method)
    assert result.status == "diverged"
    assert "separable" in result.message


def test_classes_that_one_rare_indicator_separates_in_part_still_end():
    matrix, target = synthetic("logistic")
    rare = np.isin(np.arange(len(target)), np.flatnonzero(target > 0)[:3])
    result = fit_rows(rows_problem("logistic"), np.column_stack([matrix, rare]), target, 4)
    infimum = optimum(rows_problem("logistic"), matrix[~rare], target[~rare])[0]
    assert result.status == "converged"
    assert result.objective == pytest.approx(infimum, rel=1e-6)


def test_one_class_in_the_whole_network_is_named():
    with pytest.raises(InputError, match="only the class"):
        fit_rows(rows_problem("logistic", l1=1), synthetic("logistic")[0], np.ones(120), 4)


def test_counts_that_are_all_zero_are_named():
    with pytest.raises(InputError, match="every count is 0"):
        fit_rows(rows_problem("poisson"), synthetic("poisson")[0], np.zeros(120), 2)


def test_too_small_a_beta_ends_as_diverged_with_advice():
    result = fit_rows(
        rows_problem("squared"), *synthetic("squared"), method="ic-admm", c=0.1, beta=0.1
    )
    assert result.status == "diverged"
    assert "beta = 0.1 is too small" in result.message
    assert set(result.coefficients.values()) == {None}


def test_a_crawling_method_points_to_auto():
    matrix, target = synthetic("squared")
    solver = {"method": "ic-admm", "c": 1.0, "max_iterations": 100}
    result = fit_rows(rows_problem("squared"), matrix * [1e4, 1, 1, 1, 1, 1], target, 3, **solver)
    assert result.status == "max_iterations"
    assert "method: auto" in result.message
    assert result.gap > 1e-3


@pytest.mark.parametrize("method", ["auto", "ic-admm"])
def test_a_tolerance_below_floating_point_ends_with_a_message(method):
    problem, data = rows_problem("logistic", l1=1), synthetic("logistic")
    result = fit_rows(problem, *data, 3, method=method, tolerance=1e-30)
    assert result.status == "max_iterations"
    assert "floating point" in result.message
    assert result.iterations < 5000
    assert true_gap(result, problem, *data) < 1e-10


def test_the_subgradient_baseline_reaches_a_loose_tolerance():
    problem, data = rows_problem("logistic", l1=1), synthetic("logistic")
    result = fit_rows(problem, *data, 4, method="subgradient", tolerance=1e-3)
    assert result.status == "converged"
    assert true_gap(result, problem, *data) <= 1e-3


@pytest.mark.parametrize("penalty", [{"l1": 1.0}, {"l2": 1.0}, {"l1": 0.5, "l2": 0.5}])
@pytest.mark.parametrize("form", [np.asarray, csr_array])
def test_wide_data(form, penalty):
    matrix, target = synthetic("logistic", rows=60, columns=700)
    matrix = matrix * (np.abs(matrix) > 1.5)
    problem = rows_problem("logistic", **penalty)
    assert_optimal(fit_rows(problem, form(matrix), target, 3), problem, matrix, target)


@pytest.mark.slow
def test_no_square_array_appears_at_ten_thousand_columns():
    matrix, target = synthetic("logistic", rows=30, columns=10_000)
    tracemalloc.start()
    try:
        result = fit_rows(rows_problem("logistic", l1=1), matrix, target, 3, tolerance=1e-4)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.status == "converged"
    assert peak < 10_000**2  # an eighth of such an array


@pytest.mark.parametrize(
    ("load", "loss"),
    [
        (datasets.load_breast_cancer, "logistic"),
        (datasets.load_wine, "logistic"),
        (datasets.load_iris, "logistic"),
        (lambda **keys: datasets.load_diabetes(scaled=False, **keys), "poisson"),
        (lambda **keys: datasets.load_diabetes(scaled=False, **keys), "huber"),
    ],
)
def test_raw_public_tables_take_few_rounds(load, loss):
    matrix, target = load(return_X_y=True)
    target = np.where(target == 1, 1.0, -1.0) if loss == "logistic" else target
    result = fit_rows(rows_problem(loss, l1=1), matrix, target, 10)
    assert_optimal(result, rows_problem(loss, l1=1), matrix, target)
    # Residuals here are some 50 times Huber's δ, which leaves that loss little curvature.
    assert result.rounds <= (300 if loss == "huber" else 80)


def test_longley_gives_the_certified_coefficients(real_data):
    lines = (real_data / "Longley.dat").read_text().splitlines()
    certified = [float(line.split()[1]) for line in lines if re.match(r"\s+B\d\s", line)]
    table = np.loadtxt(lines[60:])
    result = fit_rows(rows_problem("squared"), table[:, 1:], table[:, 0], tolerance=1e-12)
    assert result.status == "converged"
    assert [result.intercept, *coefficients(result)] == pytest.approx(certified, rel=1e-8)


def test_a_slow_method_is_not_taken_for_one_that_rounding_has_stopped():
    matrix, target = synthetic("squared")
    solver = {"method": "ic-admm", "c": 1e15, "max_iterations": 300}
    result = fit_rows(rows_problem("squared"), matrix, target, 3, **solver)
    assert result.iterations == 300
    assert "floating point" not in result.message


def test_bounds_that_force_a_start_where_the_loss_has_no_curvature():
    matrix, target = synthetic("logistic", rows=4, columns=2)[0] * 1000, np.array([1, -1, -1, -1.0])
    problem = rows_problem("logistic", l2=1, bounds=(0.1, 2.0))
    assert_optimal(
        fit_rows(problem, matrix, target, 1, max_iterations=200), problem, matrix, target
    )


@pytest.mark.slow
def test_wide_data_with_a_weak_penalty_takes_hundreds_of_rounds_and_not_thousands():
    rng = np.random.default_rng(0)
    matrix = csr_array(rng.random((300, 800)) * (rng.random((300, 800)) < 0.05))
    target, l2 = matrix @ rng.normal(size=800) + rng.normal(size=300), 0.01
    result = fit_rows(rows_problem("squared", l2=l2), matrix, target, 5, max_iterations=700)
    ridge = Ridge(l2, solver="cholesky").fit(matrix.toarray(), target)
    best = ((ridge.predict(matrix) - target) ** 2).sum() + l2 * ridge.coef_ @ ridge.coef_
    assert result.status == "converged"
    assert result.objective == pytest.approx(best, rel=1e-6)


@pytest.mark.slow
def test_newton_steps_finish_a_sparse_model_of_over_512_columns():
    rng = np.random.default_rng(0)
    matrix = csr_array(rng.random((700, 1500)) * (rng.random((700, 1500)) < 0.02))
    target, problem = matrix @ rng.normal(size=1500), rows_problem("squared", l1=0.5)
    result = fit_rows(problem, matrix, target, 3, max_iterations=250)
    lasso = Lasso(0.5 / (2 * 700), tol=1e-8, max_iter=10**5).fit(matrix.tocsc(), target)
    best = ((lasso.predict(matrix) - target) ** 2).sum() + 0.5 * np.abs(lasso.coef_).sum()
    assert result.status == "converged" and np.count_nonzero(lasso.coef_) > 512
    assert result.objective == pytest.approx(best, rel=1e-6)


def test_counts_whose_zeros_can_be_fitted_ever_better_still_end():
    result = fit_rows(
        rows_problem("poisson"), synthetic("poisson", 3, 3)[0], np.array([0, 1, 0.0]), 3
    )
    assert result.iterations < 5000 and result.objective < 1e-12
