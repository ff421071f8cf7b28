"""Over random problems, scalings, graphs and tolerances, `converged` is always true."""

import cvxpy as cp
import numpy as np
import pytest

from agentd.errors import InputError
from agentd.optim.objectives.losses import Squared
from agentd.optim.termination.gap import LowerBound
from tests.support import central
from tests.support.problems import fit_columns, fit_coupled, fit_rows, rows_problem, synthetic
from tests.support.random_problems import random_coupled, random_fit, random_graph

BATCHES = [range(3), pytest.param(range(3, 25), marks=pytest.mark.slow)]
ENDINGS = {"optimal": "converged", "infeasible": "infeasible", "unbounded": "diverged"}


def random_solver(rng, method):
    """A run of one of the paper's methods may be cut off. One of `auto` must end by itself."""
    tolerance = float(rng.choice([1e-2, 1e-4, 1e-6]))
    return {
        "method": method,
        "tolerance": tolerance,
        "max_iterations": 3000 if method == "auto" else 100,
    }


@pytest.mark.parametrize("seeds", BATCHES, ids=str)
@pytest.mark.parametrize(
    ("fit", "method"),
    [
        *((fit_rows, method) for method in ("auto", "ic-admm", "c-admm", "subgradient")),
        *((fit_columns, method) for method in ("auto", "idc-admm", "dc-admm")),
    ],
)
def test_models(fit, method, seeds):
    unjudged, bounded = [], 0
    for seed in seeds:
        rng = np.random.default_rng(seed)
        problem, matrix, target = random_fit(rng)
        nodes = int(rng.integers(1, min(matrix.shape[1], 7) + 1))
        graph, solver = random_graph(rng, nodes, int(rng.integers(2))), random_solver(rng, method)
        result = fit(problem, matrix, target, nodes, graph, **solver)
        assert result.status == "converged" or (
            method != "auto" and result.status == "max_iterations"
        )
        try:
            gap = central.true_gap(result, problem, matrix, target)
        except cp.SolverError:
            unjudged.append(seed)
            continue
        bounded += result.gap is not None
        assert result.gap is None or gap <= result.gap * 1.001 + 1e-9, f"seed {seed}"
        assert result.status != "converged" or gap <= solver["tolerance"], f"seed {seed}"
    assert len(unjudged) <= 0.05 * len(seeds), f"the central solver failed on {unjudged}"
    assert bounded >= len(seeds) / 3


@pytest.mark.parametrize("seeds", BATCHES, ids=str)
@pytest.mark.parametrize("method", ["auto", "idc-admm", "dc-admm"])
def test_coupled(method, seeds):
    ended = 0
    for seed in seeds:
        rng = np.random.default_rng(seed)
        problem, whole = random_coupled(rng)
        nodes = int(rng.integers(1, 6))
        graph, solver = random_graph(rng, nodes, int(rng.integers(2))), random_solver(rng, method)
        result = fit_coupled(problem, whole, nodes, graph, **solver)
        status, best, _, _ = central.coupled_optimum(problem, whole)
        if method == "auto" or result.status != "max_iterations":
            ended += 1
            assert result.status == ENDINGS[status], f"seed {seed}"
        if result.status == "converged":
            x, tolerance = central.values_of(result), solver["tolerance"]
            assert central.cost_of(whole, x) == pytest.approx(best, rel=tolerance), f"seed {seed}"
            assert central.worst_excess(problem, whole, x) <= 1.1 * tolerance, f"seed {seed}"
    assert ended >= len(seeds) / 3


@pytest.mark.slow
def test_many_more_under_auto():
    seeds = range(25, 125)
    test_models(fit_rows, "auto", seeds)
    test_models(fit_columns, "auto", seeds)
    test_coupled("auto", seeds)


def test_a_wild_point_gives_no_lower_bound():
    """Its objective and excess agree in every digit, so their difference is rounding error."""
    bound = LowerBound(Squared())
    bound.offer(3.5e16, 3.5e16 - 168)
    assert bound.excess_of(92.0) == np.inf


@pytest.mark.parametrize("fit", [fit_rows, fit_columns])
@pytest.mark.parametrize("scale", [1e160, 1e-170])
def test_columns_whose_squares_do_not_fit_a_double_are_refused(scale, fit):
    matrix, target = synthetic("squared")
    with pytest.raises(InputError, match="rescale it"):
        fit(rows_problem("squared"), matrix * scale, target, 2)
