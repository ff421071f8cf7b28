"""The contract's objective, written from its text, and its optimum by an independent solver."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import xlogy


def _weights(problem, matrix):
    if not problem.standardize:
        return np.ones(matrix.shape[1])
    deviation = np.std(_dense(matrix), axis=0)
    return np.where(deviation > 1e-12, deviation, 1)


def _dense(matrix):
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix


def objective(problem, matrix, target, w, intercept):
    u, delta = matrix @ w + intercept, problem.huber_delta
    r = np.abs(u - target)
    losses = {
        "squared": lambda: r**2,
        "logistic": lambda: np.logaddexp(0, -target * u),
        "huber": lambda: np.where(r <= delta, r**2, 2 * delta * r - delta**2),
        "poisson": lambda: np.exp(u) - target * u + xlogy(target, target) - target,
    }
    scaled = w * _weights(problem, matrix)
    penalty = problem.l1 * np.abs(scaled).sum() + problem.l2 * scaled @ scaled
    return losses[problem.loss]().sum() + penalty


def coefficients(result):
    """In the matrix's order: numbered columns by their numbers, whichever nodes held them."""
    names = list(result.coefficients)
    if result.kind == "columns" and all(name.isdecimal() for name in names):
        names.sort(key=int)
    return np.array([result.coefficients[name] for name in names], dtype=float)


def objective_of(result, problem, matrix, target):
    w = coefficients(result)
    low, high = problem.bounds
    assert (low is None or (w >= low).all()) and (high is None or (w <= high).all())
    return objective(problem, matrix, target, w, result.intercept)


def optimum(problem, matrix, target):
    """(F*, w, intercept) by Clarabel. F* is evaluated at a feasible point, so it is never low."""
    dense = _dense(matrix)
    # Clarabel needs well-scaled columns to reach ten digits.
    centre = dense.mean(axis=0) * problem.intercept
    scale = np.sqrt(((dense - centre) ** 2).mean(axis=0))
    scale = np.where(scale > 1e-12 * np.abs(centre), scale, 1)
    v, shift = cp.Variable(dense.shape[1]), cp.Variable()
    u = ((dense - centre) / scale) @ v + shift * int(problem.intercept)
    losses = {
        "squared": lambda: cp.sum_squares(u - target),
        "logistic": lambda: cp.sum(cp.logistic(-cp.multiply(target, u))),
        "huber": lambda: cp.sum(cp.huber(u - target, problem.huber_delta)),
        "poisson": lambda: cp.sum(cp.exp(u)) - target @ u,
    }
    scaled = cp.multiply(_weights(problem, matrix) / scale, v)
    cost = losses[problem.loss]() + problem.l1 * cp.norm1(scaled)
    cost += problem.l2 * cp.sum_squares(scaled)
    low, high = problem.bounds
    limits = [] if low is None else [v >= low * scale]
    limits += [] if high is None else [v <= high * scale]
    with warnings.catch_warnings(action="ignore"):
        cp.Problem(cp.Minimize(cost), limits).solve(
            "CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11
        )
    w = np.clip(v.value / scale, -np.inf if low is None else low, np.inf if high is None else high)
    intercept = shift.value - centre @ w if problem.intercept else 0.0
    return objective(problem, matrix, target, w, intercept), w, intercept


def true_gap(result, problem, matrix, target):
    best = optimum(problem, matrix, target)[0]
    return (objective_of(result, problem, matrix, target) - best) / best


def values_of(result):
    nodes = sorted(result.variables, key=lambda name: (len(name), name))
    return np.array([x for node in nodes for x in result.variables[node].values()], dtype=float)


def cost_of(whole, x):
    return (whole.quadratic * x**2 + whole.linear * x + whole.constant + whole.l1 * np.abs(x)).sum()


def coupled_optimum(problem, whole):
    """(cvxpy's status, F*, x, prices). The last three are None unless it is `optimal`."""
    x = cp.Variable(whole.rows)
    cost = whole.linear @ x + whole.l1 @ cp.abs(x) + whole.constant.sum()
    is_linear = not whole.quadratic.any()
    cost = cost if is_linear else cost + whole.quadratic @ cp.square(x)
    low, high = np.isfinite(whole.lower), np.isfinite(whole.upper)
    bounds = [x[low] >= whole.lower[low]] * bool(low.any())
    bounds += [x[high] <= whole.upper[high]] * bool(high.any())
    sides = [
        (k, sign, sign * (whole.coupling[k] @ x - limit) >= 0)
        for k, given in enumerate(problem.constraints.values())
        for sign, limit in ((1, given.at_least), (-1, given.at_most))
        if limit is not None
    ]
    central = cp.Problem(cp.Minimize(cost), bounds + [side for _, _, side in sides])
    with warnings.catch_warnings(action="ignore"):
        if is_linear:
            central.solve("HIGHS", presolve="off")
        else:
            central.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    if central.status != "optimal":
        return central.status, None, None, None
    prices = np.zeros(len(problem.constraints))
    for k, sign, side in sides:
        prices[k] += sign * side.dual_value
    return central.status, central.value, x.value, prices


def worst_excess(problem, whole, x):
    """By how much a total misses its limits, relative to its terms. Bounds must hold exactly."""
    assert ((x >= whole.lower) & (x <= whole.upper)).all()
    limits = problem.constraints.values()
    low = [-np.inf if limit.at_least is None else limit.at_least for limit in limits]
    high = [np.inf if limit.at_most is None else limit.at_most for limit in limits]
    totals, gross = whole.coupling @ x, np.abs(whole.coupling) @ np.abs(x)
    return (np.abs(totals - np.clip(totals, low, high)) / np.maximum(gross, 1e-9)).max()


def assert_optimal(result, problem, matrix, target):
    assert result.status == "converged"
    assert true_gap(result, problem, matrix, target) <= min(result.gap + 1e-10, 1e-6)
    assert result.objective == pytest.approx(
        objective_of(result, problem, matrix, target), rel=1e-9
    )
