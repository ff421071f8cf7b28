"""Algorithms 1 to 4 as the paper prints them, against the production nodes' iterates.

A run that is cut off by max_iterations publishes its last iterates, or for rows their mean.
"""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit

from agentd.config.graph import graph_from_links
from tests.support.central import coefficients, values_of
from tests.support.problems import (
    coupled_problem,
    fit_columns,
    fit_coupled,
    fit_rows,
    node_names,
    rows_problem,
    synthetic,
    variables_of,
)

N = 4
LINKS = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)]
NEIGHBOURS = [[b if a == i else a for a, b in LINKS if i in (a, b)] for i in range(N)]
GRAPH = graph_from_links(node_names(N), [(f"n{a}", f"n{b}") for a, b in LINKS])
A = 0.6  # every variable lies within ±A
L1 = 0.8
CUT_OFF = {"tolerance": 1e-14, "inner_tolerance": 1e-12}


def prox(s, threshold):
    return np.clip(np.maximum(s - threshold, 0) - np.maximum(-s - threshold, 0), -A, A)


def argmin(smooth, l1, size):
    """Of smooth + l1·‖x‖₁ within the box, by L-BFGS-B on the two signs of x."""

    def split(parts):
        value, slope = smooth(parts[:size] - parts[size:])
        return value + l1 * parts.sum(), np.concatenate([l1 + slope, l1 - slope])

    options = {"ftol": 0, "gtol": 1e-12}
    parts = minimize(
        split, np.zeros(2 * size), jac=True, bounds=[(0, A)] * 2 * size, options=options
    ).x
    return parts[:size] - parts[size:]


def consensus(update, size, c, iterations):
    """The outer loop that all four share. `update` gets i, pᵢ, vᵢ and Σⱼ(vᵢ + vⱼ)."""
    v, p = np.zeros((N, size)), np.zeros((N, size))
    for _ in range(iterations):
        p += c * np.array([sum(v[i] - v[j] for j in NEIGHBOURS[i]) for i in range(N)])
        v = np.array(
            [update(i, p[i], v[i], sum(v[i] + v[j] for j in NEIGHBOURS[i])) for i in range(N)]
        )
    return v


MATRIX, TARGET = synthetic("logistic", rows=48, columns=8)
SHARDS = list(zip(np.split(MATRIX, N), np.split(TARGET, N), strict=True))
LOGISTIC = rows_problem("logistic", l1=L1, bounds=(-A, A), intercept=False)


def logistic(i, y):
    a, b = SHARDS[i]
    return np.logaddexp(0, -b * (a @ y)).sum(), a.T @ (-b * expit(-b * (a @ y)))


def assert_rows_match(y, close, iterations, **solver):
    result = fit_rows(
        LOGISTIC, MATRIX, TARGET, N, GRAPH, max_iterations=iterations, **CUT_OFF, **solver
    )
    assert (result.status, result.iterations) == ("max_iterations", iterations)
    assert np.abs(y).max() > 0.01
    assert coefficients(result) == pytest.approx(y.mean(axis=0), abs=close)
    assert result.consensus_error == pytest.approx(((y - y.mean(axis=0)) ** 2).sum() / N, abs=close)


@pytest.mark.parametrize("iterations", [1, 12])
def test_algorithm_1_c_admm(iterations):
    c = 0.3

    def update(i, p, y, pair_sum):
        def smooth(v):
            (value, slope), d = logistic(i, v), len(NEIGHBOURS[i])
            value += v @ p + c * (d * v @ v - v @ pair_sum)
            return value, slope + p + c * (2 * d * v - pair_sum)

        return argmin(smooth, L1 / N, 8)

    assert_rows_match(consensus(update, 8, c, iterations), 1e-6, iterations, method="c-admm", c=c)


@pytest.mark.parametrize("iterations", [1, 2, 60])
def test_algorithm_2_ic_admm(iterations):
    c, beta = 0.3, 20.0

    def update(i, p, y, pair_sum):
        gamma = beta + 2 * c * len(NEIGHBOURS[i])
        return prox((beta * y - logistic(i, y)[1] - p + c * pair_sum) / gamma, L1 / N / gamma)

    y = consensus(update, 8, c, iterations)
    assert_rows_match(y, 1e-13, iterations, method="ic-admm", c=c, beta=beta)


RNG = np.random.default_rng(0)
E, QUADRATIC, LINEAR = (
    RNG.normal(size=(N, 2, 3)),
    RNG.uniform(0.2, 1, (N, 3)),
    RNG.normal(size=(N, 3)),
)
Q = np.array([1.5, -0.7])
WHOLE = variables_of(
    np.hstack(E), lower=-A, upper=A, quadratic=QUADRATIC.ravel(), linear=LINEAR.ravel(), l1=L1
)


def multiplier(i, share, p, pair_sum, c):
    """νᵢ, where `share` is Eᵢxᵢ − q/N."""
    return (pair_sum - p / c + share / c) / (2 * len(NEIGHBOURS[i]))


def assert_coupled_match(x, nu, close, iterations, **solver):
    problem = coupled_problem(*Q.tolist())
    result = fit_coupled(problem, WHOLE, N, GRAPH, max_iterations=iterations, **CUT_OFF, **solver)
    assert (result.status, result.iterations) == ("max_iterations", iterations)
    assert np.abs(x).max() > 0.01
    assert values_of(result) == pytest.approx(x.ravel(), abs=close)
    assert list(result.prices.values()) == pytest.approx(-nu.mean(axis=0), abs=close)
    assert result.consensus_error == pytest.approx(
        ((nu - nu.mean(axis=0)) ** 2).sum() / N, abs=close
    )


@pytest.mark.parametrize("iterations", [1, 12])
def test_algorithm_3_dc_admm(iterations):
    c, x = 0.3, np.zeros((N, 3))

    def update(i, p, nu, pair_sum):
        def smooth(v):
            inner = (E[i] @ v - Q / N) / c - p / c + pair_sum
            weight = c / (4 * len(NEIGHBOURS[i]))
            value = QUADRATIC[i] @ v**2 + LINEAR[i] @ v + weight * inner @ inner
            return value, 2 * QUADRATIC[i] * v + LINEAR[i] + 2 * weight / c * E[i].T @ inner

        x[i] = argmin(smooth, L1, 3)
        return multiplier(i, E[i] @ x[i] - Q / N, p, pair_sum, c)

    nu = consensus(update, 2, c, iterations)
    assert_coupled_match(x, nu, 1e-6, iterations, method="dc-admm", c=c)


@pytest.mark.parametrize("iterations", [1, 2, 60])
def test_algorithm_4_idc_admm(iterations):
    c, beta, x = 0.3, 12.0, np.zeros((N, 3))

    def update(i, p, nu, pair_sum):
        slope = 2 * QUADRATIC[i] * x[i] + LINEAR[i]
        slope += E[i].T @ multiplier(i, E[i] @ x[i] - Q / N, p, pair_sum, c)
        x[i] = prox(x[i] - slope / beta, L1 / beta)
        return multiplier(i, E[i] @ x[i] - Q / N, p, pair_sum, c)

    nu = consensus(update, 2, c, iterations)
    assert_coupled_match(x, nu, 1e-13, iterations, method="idc-admm", c=c, beta=beta)


def test_algorithm_4_on_split_columns_with_the_slack_on_the_label_holder():
    c, beta, iterations = 2.0, 25.0, 80
    blocks, x, z = np.split(MATRIX, N, axis=1), np.zeros((N, 2)), np.zeros(48)

    def update(i, p, nu, pair_sum):
        before = multiplier(i, blocks[i] @ x[i] - z * (i == 0), p, pair_sum, c)
        x[i] = prox(x[i] - blocks[i].T @ before / beta, L1 / beta)
        if i == 0:
            z[:] -= (-TARGET * expit(-TARGET * z) - before) / beta
        return multiplier(i, blocks[i] @ x[i] - z * (i == 0), p, pair_sum, c)

    consensus(update, 48, c, iterations)
    solver = {"method": "idc-admm", "c": c, "beta": beta, "max_iterations": iterations}
    result = fit_columns(LOGISTIC, MATRIX, TARGET, N, GRAPH, **solver)
    assert np.abs(x).max() > 0.01
    assert coefficients(result) == pytest.approx(x.ravel(), abs=1e-13)


def test_the_subgradient_baseline_averages_steps_and_projects():
    degrees, y = [len(around) for around in NEIGHBOURS], np.zeros((N, 8))
    mixing = np.zeros((N, N))
    for a, b in LINKS:
        mixing[a, b] = mixing[b, a] = 1 / (1 + max(degrees[a], degrees[b]))
    mixing += np.diag(1 - mixing.sum(axis=1))
    for k in range(1, 31):
        y = mixing @ y
        slopes = np.array([logistic(i, y[i])[1] for i in range(N)]) + L1 / N * np.sign(y)
        y = np.clip(y - 0.1 / k * slopes, -A, A)
    assert_rows_match(y, 1e-12, 30, method="subgradient", step=0.1)
