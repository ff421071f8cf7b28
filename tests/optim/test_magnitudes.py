"""At any magnitude, a model is no farther from the optimum than its run says.

AGENTD_TEST_DRAWS sets the slow test's seeds, as a number (5000) or a range (2500:5000).
"""

import os
from collections import Counter

import numpy as np
import pytest

from tests.support.central import coefficients, optimum
from tests.support.magnitudes import random_magnitudes
from tests.support.precise import OracleError, PreciseFit
from tests.support.problems import fit_columns, fit_rows, rows_problem, synthetic
from tests.support.random_problems import LOSSES

QUICK = range(8)
MANY = range(*map(int, os.environ.get("AGENTD_TEST_DRAWS", "8:100").split(":")))
# The exact methods share their termination check, and can take a hundred times as long.
PAPER_METHODS = {fit_rows: "ic-admm", fit_columns: "idc-admm"}


def loss_from_rounding(share, result, matrix, target):
    """At most, if every term of every prediction is off by that share."""
    terms = np.abs(matrix) @ np.abs(coefficients(result)) + abs(result.intercept)
    return ((share * terms) ** 2 * (target if result.loss == "poisson" else 1)).sum()


def is_exact(objective, result, matrix, target):
    """The manual's exception to a relative gap, for the losses that a draw can fit exactly."""
    negligible = ((1e-8 * (target - target.mean())) ** 2 + (5e-16 * target) ** 2).sum()
    bound = min(loss_from_rounding(1e-14, result, matrix, target), negligible)
    return result.loss in ("squared", "huber") and objective <= bound


def outcome_of(seed, fit):
    rng = np.random.default_rng(seed)
    tolerance = float(rng.choice([1e-3, 1e-6, 1e-6, 1e-9]))
    problem, matrix, target = random_magnitudes(rng, tolerance)
    method = PAPER_METHODS[fit] if seed % 10 == 9 else "auto"
    limit = 300 if method == "auto" else 30
    result = fit(
        problem, matrix, target, 2, method=method, tolerance=tolerance, max_iterations=limit
    )
    if result.status == "diverged":
        return "wrong"
    if result.gap is not None:
        try:
            precise = PreciseFit(problem, matrix, target)
            objective, gap = precise.objective_and_gap(coefficients(result), result.intercept)
        except OracleError:
            return "unjudged"
        if result.status == "converged" and is_exact(objective, result, matrix, target):
            return "exact"
        # The second term is what the manual says that the most nearly equal columns can hide.
        if gap > 1.001 * result.gap + 0.1 * tolerance:
            return "wrong"
        if result.status == "converged":
            return "converged" if gap <= tolerance else "wrong"
    is_swamped = loss_from_rounding(2e-15, result, matrix, target) > tolerance * result.objective
    if is_swamped and "floating point" in result.message:
        return "beyond floating point"
    return "unfinished" if method == "auto" else "cut short"


@pytest.mark.parametrize("seeds", [QUICK, pytest.param(MANY, marks=pytest.mark.slow)], ids=str)
@pytest.mark.parametrize("fit", [fit_rows, fit_columns])
def test_no_gap_is_understated(fit, seeds):
    outcomes = {seed: outcome_of(seed, fit) for seed in seeds}
    counts = Counter(outcomes.values())
    print(dict(counts))
    assert [seed for seed in seeds if outcomes[seed] == "wrong"] == []
    assert counts["unjudged"] <= 0.01 * len(seeds)
    assert counts["unfinished"] <= 0.05 * len(seeds)
    assert counts["converged"] >= len(seeds) / 2


@pytest.mark.parametrize("loss", LOSSES)
def test_the_oracle_agrees_with_clarabel_from_a_poor_start(loss):
    problem, data = rows_problem(loss, l1=4.0, l2=0.5, bounds=(-0.4, 2.0)), synthetic(loss, 30, 4)
    objective, gap = PreciseFit(problem, *data).objective_and_gap(np.full(4, 0.3), -1.0)
    assert gap > 0.1
    assert objective / (1 + gap) == pytest.approx(optimum(problem, *data)[0], rel=1e-9)
