"""Ordinary fits at the magnitudes that real data has, judged in extended precision."""

from functools import reduce
from operator import add

import numpy as np
import pytest
from scipy.sparse import csr_array

from agentd.errors import InputError
from agentd.optim.linalg.coordinates import Moments
from tests.support.central import coefficients
from tests.support.precise import PreciseFit
from tests.support.problems import fit_columns, fit_rows, rows_problem, synthetic

both_kinds = pytest.mark.parametrize("fit", [fit_rows, fit_columns])
ROWS = 60


def assert_solved(fit, problem, matrix, target, form=np.asarray):
    result = fit(problem, form(matrix), target, 2, max_iterations=300)
    assert result.status == "converged", result.message
    precise = PreciseFit(problem, matrix, target)
    assert precise.objective_and_gap(coefficients(result), result.intercept)[1] <= result.gap


def assert_gives_up(fit, matrix, target, advice):
    result = fit(rows_problem("squared"), matrix, target, 2, max_iterations=300)
    assert result.status == "max_iterations"
    assert "floating point" in result.message and advice in result.message
    assert result.rounds < 60
    assert np.isfinite(coefficients(result)).all()


@both_kinds
@pytest.mark.parametrize("level", [1e-12, 1e11, 1e16])
def test_counts_of_any_size(level, fit):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(ROWS, 2))
    mean = level * np.exp(matrix @ [0.5, -0.3])
    target = mean * (1 + min(level**-0.5, 0.1) * rng.normal(size=ROWS))
    assert_solved(fit, rows_problem("poisson"), matrix, target)


@both_kinds
def test_a_wild_target_does_not_pass_for_rounding_error(fit):
    matrix, target = synthetic("huber", ROWS, 3)
    matrix[0], target[0] = np.array([1e12, 0, 0]), 1e12
    assert_solved(fit, rows_problem("huber", intercept=False), matrix, target)


@both_kinds
@pytest.mark.parametrize("form", [np.asarray, csr_array])
def test_a_column_that_varies_in_its_eleventh_digit(form, fit):
    matrix, target = synthetic("squared", ROWS, 3)
    assert_solved(fit, rows_problem("squared"), matrix + np.array([1e11, 0, 0]), target, form)


@both_kinds
@pytest.mark.parametrize("form", [np.asarray, csr_array])
def test_a_column_that_varies_only_by_rounding_is_constant(form, fit):
    matrix, target = synthetic("squared", ROWS, 3)
    matrix[:, 1] = np.where(target > 0, 0.1 + 0.2, 0.3)
    result = fit(rows_problem("squared"), form(matrix), target, 2)
    assert result.status == "converged"
    assert coefficients(result)[1] == 0


@both_kinds
@pytest.mark.parametrize("noise", [0.0, 0.01, 1.0])
def test_an_intercept_that_no_double_holds_is_named(noise, fit):
    rng, ticks = np.random.default_rng(0), np.arange(ROWS)
    matrix = np.column_stack([2e9 + ticks * 2.0**-20, rng.normal(size=ROWS)])
    target = 0.7 * ticks + matrix[:, 1] + noise * rng.normal(size=ROWS)
    assert_gives_up(fit, matrix, target, "subtract a constant from that column")


@both_kinds
def test_a_target_that_varies_in_its_last_digits_is_named(fit):
    matrix, target = synthetic("squared", ROWS, 3)
    assert_gives_up(fit, matrix, target + 1e14, "a target that barely varies")


@both_kinds
def test_a_fit_that_is_exact_to_nine_digits_is_still_held_to_the_tolerance(fit):
    matrix, noise = synthetic("squared", ROWS, 3)
    assert_solved(fit, rows_problem("squared"), matrix, matrix @ [1, 2, 3] + 1e-9 * noise)


@pytest.mark.parametrize("form", [np.asarray, csr_array])
def test_the_variance_of_a_column_far_from_zero_is_exact_across_shards(form):
    near_zero = np.random.default_rng(0).integers(-20, 20, (ROWS, 2)) / 8
    shards = np.array_split(near_zero + 2.0**48, 7)
    moments = reduce(add, (Moments.of_rows(form(shard)) for shard in shards))
    assert moments.variance == pytest.approx(near_zero.var(axis=0), rel=1e-12)


EXACT = {
    "a constant": lambda m: (m, np.full(ROWS, 0.1)),
    "zeros": lambda m: (m, np.zeros(ROWS)),
    "a trend in Unix time": lambda m: (1.7e9 + 1e4 * m, 0.3 * (1.7e9 + 1e4 * m[:, 0] - 1.7e9)),
    "written with 15 digits": lambda m: (m, np.char.mod("%.15g", m[:, 0] + 30).astype(float)),
}


@both_kinds
@pytest.mark.parametrize("case", EXACT)
def test_an_exact_fit_converges(case, fit):
    matrix, target = EXACT[case](synthetic("squared", ROWS, 3)[0])
    result = fit(rows_problem("squared"), matrix, target, 2, max_iterations=300)
    assert result.status == "converged"
    assert matrix @ coefficients(result) + result.intercept == pytest.approx(target, abs=1e-5)


@both_kinds
@pytest.mark.parametrize("keys", [{"l1": 1e-3}, {"l1": 1e-9}, {"bounds": (-2.0, 2.0)}], ids=str)
def test_a_penalty_with_corners_on_nearly_equal_columns(keys, fit):
    rng = np.random.default_rng(0)
    opened, lasted = 1.6e9 + rng.uniform(0, 5e7, ROWS).round(), rng.uniform(0, 3, ROWS)
    matrix, target = np.column_stack([opened, opened + lasted]), lasted + rng.normal(0, 0.2, ROWS)
    assert_solved(fit, rows_problem("squared", **keys), matrix, target)


@both_kinds
def test_huber_with_residuals_far_beyond_delta(fit):
    matrix, target = synthetic("huber", 200, 3)
    assert_solved(fit, rows_problem("huber"), matrix, 1e5 * target)


@both_kinds
@pytest.mark.parametrize("scale", [1e160, 1e-170])
def test_a_target_whose_squares_do_not_fit_a_double_is_refused(scale, fit):
    matrix, target = synthetic("squared", ROWS, 3)
    with pytest.raises(InputError, match="rescale it"):
        fit(rows_problem("squared"), matrix, scale * target, 2)
