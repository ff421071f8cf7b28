"""`kind: coupled` with costs, limits, bounds and coefficients drawn over many decades.

The oracle is exact. AGENTD_TEST_DRAWS sets the number of draws.
"""

import os
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from agentd.config.topology import Problem
from agentd.optim.objectives.limits import Limits
from tests.support.central import values_of
from tests.support.exact import OracleError, exact, exact_cost, exact_optimum
from tests.support.problems import coupled_problem, fit_coupled, variables_of
from tests.support.programs import fit_programs, program_of

DRAWS = int(os.environ.get("AGENTD_TEST_DRAWS", "25"))
TOLERANCE = 1e-6
MOST_ITERATIONS = 300
ENDINGS = {"optimal": "converged", "infeasible": "infeasible", "unbounded": "diverged"}


def draw(rng):
    """An ordinary problem in random units, in which a few numbers are then made extreme."""
    size, constraints = int(rng.integers(3, 8)), int(rng.integers(1, 4))

    def decades(most, count=None):
        return 10 ** (rng.choice([0, most / 3, most]) * rng.uniform(-1, 1, count))

    def outliers(low, high):
        return np.where(rng.random(size) < rng.choice([0, 0.3]), 10 ** rng.uniform(low, high), 1)

    coupling = rng.normal(size=(constraints, size)) * (rng.random((constraints, size)) < 0.7)
    coupling = np.sign(coupling) if rng.random() < 0.4 else coupling
    lower, upper = rng.choice([0, 0, -1, 0.5], size), rng.uniform(1, 3, size)
    inside = np.clip(rng.normal(0.5, 1, size), lower, upper) + 1e-3 * (upper - lower)
    totals = coupling @ np.minimum(inside, upper - 1e-3) + (rng.random() < 0.1) * rng.normal(0, 5)
    lower = np.where(
        rng.random(size) < 0.1, -np.inf, lower * np.where(lower < 0, outliers(3, 20), 1)
    )
    upper = np.where(rng.random(size) < 0.2, np.inf, upper * outliers(3, 20))
    linear = rng.normal(1, 1, size) * (rng.random(size) < 0.85)
    dear = outliers(3, 20)
    linear = np.where(dear > 1, dear, linear * outliers(-15, -3))
    curved = rng.random(size) < rng.choice([0, 0.5, 1])
    quadratic = rng.uniform(0.1, 2, size) * curved * outliers(-15, 18)
    unit, row_unit, money = decades(6, size) * decades(9), decades(9, constraints), decades(12)
    whole = variables_of(
        coupling * row_unit[:, None] / unit,
        lower=lower * unit,
        upper=upper * unit,
        quadratic=money * quadratic / unit**2,
        linear=money * linear / unit,
        l1=money * rng.choice([0, 0, 2]) * rng.random(size) * outliers(3, 15) / unit,
        constant=money * rng.choice([0, 0, 1, -1]) * decades(12),
    )
    forms = [
        [t, t, (t, None), (None, t), (t - r, t + r), (t, t + r * 1e15)]
        for t, r in zip((totals * row_unit).tolist(), row_unit.tolist(), strict=True)
    ]
    return coupled_problem(*(form[rng.integers(6)] for form in forms)), whole


def assert_is_optimal(result, limits, whole, best):
    x = values_of(result)
    assert ((x >= whole.lower) & (x <= whole.upper)).all()
    totals, gross = exact(whole.coupling) @ exact(x), np.abs(whole.coupling) @ np.abs(x)
    nearest = np.clip(totals.astype(float), limits.low, limits.high)
    allowed = TOLERANCE * np.where(nearest == 0, gross, np.abs(nearest)) + 1e-14 * gross
    assert (np.abs(totals.astype(float) - nearest) <= allowed).all()
    prices = list(result.prices.values())
    # An optimum of 0 has no relative gap. It is then met to within the rounding of the totals.
    rounding = 1e-13 * np.abs(prices) @ gross[: len(prices)]
    assert abs(exact_cost(whole, x) - best) <= (TOLERANCE * abs(best) or rounding)


def fit_tables(rng, problem, whole):
    return fit_coupled(problem, whole, int(rng.integers(1, 4)), max_iterations=MOST_ITERATIONS)


def fit_model(rng, problem, whole):
    """One node has it all as an LP model, in which only the first constraint is shared."""
    limits, (first, *private) = Limits.of(problem), whole.coupling
    rows = private, limits.low[1:], limits.high[1:]
    hessian = np.diag(2 * whole.quadratic)
    program = program_of([first], whole.linear, whole.lower, whole.upper, *rows, hessian)
    program = replace(program, constant=whole.constant.sum())
    shared = Problem(kind="coupled", constraints={"c0": problem.constraints["c0"]})
    return fit_programs(shared, [program], max_iterations=MOST_ITERATIONS)


def outcome_of(seed, fit):
    rng = np.random.default_rng(seed)
    problem, whole = draw(rng)
    whole = whole if fit is fit_tables else replace(whole, l1=0 * whole.l1)
    limits = Limits.of(problem)
    try:
        status, best = exact_optimum(whole, limits.low, limits.high)
    except OracleError:
        return "no oracle"
    result = fit(rng, problem, whole)
    if result.status == "max_iterations":
        return "gave up"
    if result.status == "converged" and status != "unbounded":
        # Limits that repeat each other may differ by rounding, and the exact optimum hang on that.
        x = values_of(result)
        if best is None or exact_cost(whole, x) < best - TOLERANCE * abs(best):
            slack = 4e-15 * np.abs(whole.coupling) @ np.abs(x)
            status, best = exact_optimum(whole, limits.low - slack, limits.high + slack)
    assert result.status == ENDINGS[status], f"seed {seed}"
    if result.status == "converged":
        assert_is_optimal(result, limits, whole, best)
    return result.status


@pytest.mark.parametrize(
    ("fit", "draws", "may_give_up"),
    [(fit_tables, DRAWS, 0.05), pytest.param(fit_model, DRAWS, 0.1, marks=pytest.mark.slow)],
)
def test_no_magnitude_gives_a_false_ending(fit, draws, may_give_up):
    outcomes = Counter(outcome_of(seed, fit) for seed in range(draws))
    assert outcomes["no oracle"] <= 0.01 * draws, outcomes
    assert outcomes["gave up"] <= 1 + may_give_up * draws, outcomes


@pytest.mark.parametrize("seed", [84, 86, 225], ids=["a far point", "tiny rows", "a dear option"])
def test_draws_that_test_a_local_solver_s_floors(seed):
    assert outcome_of(seed, fit_model) != "no oracle"


def generators(**shedding):
    """Two generators that meet a demand of 90 at a price of 4, and a way to shed load."""
    columns = {"quadratic": [0.025, 0.05, 0], "linear": [1, 1, 0], "upper": [70, 70, np.inf]}
    for name, value in shedding.items():
        columns[name][2] = value
    return variables_of([1, 1, 1], lower=0, **columns)


@pytest.mark.parametrize("term", ["linear", "quadratic"])
@pytest.mark.parametrize("price", [1e9, 1e15, 1e30])
def test_an_option_priced_out_of_use_changes_nothing(term, price):
    result = fit_coupled(coupled_problem(90.0), generators(**{term: price}), 3)
    assert result.status == "converged"
    assert values_of(result) == pytest.approx([60, 30, 0], abs=1e-4)
    assert result.prices["c0"] == pytest.approx(4)
    assert result.rounds < 100


def test_a_shortfall_within_the_tolerance_is_still_paid_for():
    result = fit_coupled(coupled_problem(140 + 2.0**-16), generators(linear=1e12), 3)
    assert result.status == "converged"
    assert result.objective == pytest.approx(507.5 + 1e12 * 2.0**-16)


def test_a_cost_that_rounding_of_the_totals_would_swamp_ends_promptly():
    result = fit_coupled(coupled_problem(140 + 2.0**-36), generators(linear=1e15), 3)
    assert result.status == "max_iterations"
    assert "floating point" in result.message
    assert result.iterations < 500
