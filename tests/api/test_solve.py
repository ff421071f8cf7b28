import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csr_array

from agentd import (
    Agent,
    Fit,
    Huber,
    InputError,
    Logistic,
    Poisson,
    Squared,
    prox,
    solve_p1,
    solve_p2,
)
from tests.support.problems import synthetic

RING = nx.cycle_graph(4)


class LogCosh:
    """A user's own f, with no stated smoothness."""

    def __init__(self, target):
        self.target = target

    def value(self, u):
        return np.logaddexp(u - self.target, self.target - u).sum()

    def gradient(self, u):
        return np.tanh(u - self.target)


def least(objective, limits=()):
    return cp.Problem(cp.Minimize(objective), list(limits)).solve("CLARABEL")


@pytest.mark.parametrize("method", ["c-admm", "ic-admm"])
@pytest.mark.parametrize(
    ("g", "expression"),
    [
        (prox.L1Norm(3), cp.norm1),
        (prox.L2Norm(3), cp.norm2),
        (prox.MaxNorm(3), cp.norm_inf),
        (prox.NuclearNorm(3, shape=(2, 3)), lambda y: cp.normNuc(cp.reshape(y, (2, 3), order="C"))),
    ],
)
def test_p1_with_each_norm(method, g, expression):
    matrix, target = synthetic("squared")
    agents = [Agent(f=Fit(Squared(), target[i::4]), A=matrix[i::4], g=g) for i in range(4)]
    solution = solve_p1(agents, RING, method=method)
    y = cp.Variable(6)
    best = least(cp.sum_squares(matrix @ y - target) + 12 * expression(y))
    assert np.abs(y.value).max() > 0.1
    assert solution.status == "converged"
    assert solution.objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("method", ["c-admm", "ic-admm"])
def test_p1_with_the_users_f_a_sparse_matrix_a_relay_and_a_box_on_one_agent(method):
    matrix, target = synthetic("huber")
    agents = {
        "a": Agent(f=LogCosh(target[:60]), A=csr_array(matrix[:60]), g=prox.Box(-0.3, 0.3)),
        "relay": Agent(),
        "b": Agent(f=LogCosh(target[60:]), A=matrix[60:]),
    }
    solution = solve_p1(agents, nx.path_graph(list(agents)), method=method)
    y = cp.Variable(6)
    residual = matrix @ y - target
    best = least(cp.sum(cp.logistic(2 * residual) - residual), [cp.abs(y) <= 0.3])
    assert np.abs(y.value).max() == pytest.approx(0.3)
    assert solution.status == "converged"
    assert solution.objective == pytest.approx(best, rel=1e-6)
    assert solution.mean == pytest.approx(y.value, abs=1e-3)
    assert np.abs(solution.mean).max() <= 0.3
    assert solution.gap is None


@pytest.mark.parametrize("method", ["dc-admm", "idc-admm"])
def test_p2_recovers_a_planted_sparse_signal(method):
    rng = np.random.default_rng(0)
    sensing, signal = rng.normal(size=(20, 48)), np.zeros(48)
    signal[[3, 17, 40]] = 2, -1, 1.5
    agents = [Agent(g=prox.L1Norm(), E=block) for block in np.split(sensing, 4, axis=1)]
    solution = solve_p2(agents, RING, sensing @ signal, method=method)
    assert solution.status == "converged"
    assert np.concatenate(list(solution.x.values())) == pytest.approx(signal, abs=1e-4)


@pytest.mark.parametrize("method", ["dc-admm", "idc-admm"])
def test_p2_fits_split_columns_through_a_slack(method):
    matrix, target = synthetic("logistic", rows=30)
    agents = [Agent(g=prox.L1Norm(0.5), E=block) for block in np.split(matrix, 3, axis=1)]
    agents.append(Agent(f=Fit(Logistic(), target), E=-np.eye(30)))
    solution = solve_p2(agents, RING, np.zeros(30), method=method)
    w = cp.Variable(6)
    best = least(cp.sum(cp.logistic(-cp.multiply(target, matrix @ w))) + 0.5 * cp.norm1(w))
    assert solution.status == "converged"
    assert solution.objective == pytest.approx(best, rel=1e-6)


def test_too_small_a_beta_diverges_and_a_callback_can_stop_a_run():
    matrix, target = synthetic("squared")
    agents = [Agent(f=Fit(Squared(), target[i::4]), A=matrix[i::4]) for i in range(4)]
    assert solve_p1(agents, RING, method="ic-admm", c=0.1, beta=0.1).status == "diverged"
    stopped = solve_p1(agents, RING, callback=lambda iteration, iterates: iteration == 3)
    assert (stopped.status, stopped.iterations) == ("stopped", 3)


@pytest.mark.parametrize(
    ("agents", "graph", "options", "cause"),
    [
        ([Agent(A=np.eye(2))] * 2, nx.empty_graph(2), {}, "in pieces"),
        ([Agent(A=np.eye(2))] * 3, RING, {}, "one agent for each"),
        ([Agent(A=np.eye(2))] * 3 + [Agent(A=np.eye(3))], RING, {}, "agent 3: A has 3 columns"),
        ([Agent()] * 4, RING, {}, "size"),
        ([Agent(f=Fit(Squared(), [1, 2, 3]), A=np.eye(2))] * 4, RING, {}, "does not fit"),
        ([Agent(A=np.eye(2))] * 4, RING, {"c": -1}, "c must be a positive"),
        ([Agent(A=np.eye(2))] * 4, RING, {"method": "dc-admm"}, "method must be"),
    ],
)
def test_bad_arguments_name_their_cause(agents, graph, options, cause):
    with pytest.raises(InputError, match=cause):
        solve_p1(agents, graph, **options)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Fit(Logistic(), [0, 1]), "-1 and 1"),
        (lambda: Fit(Poisson(), [-1, 1]), "negative"),
        (lambda: Fit(Squared, [1]), "such as Squared"),
        (lambda: Huber(-1), "above 0"),
        (lambda: Agent(f=Squared()), "f needs"),
        (lambda: Agent(g=abs), "g needs"),
        (lambda: prox.Box(0, None), "leave it out"),
        (lambda: solve_p1([Agent(f=Fit(Squared(), [1]), A=np.eye(2))] * 4, RING), "length 1"),
    ],
)
def test_bad_parts_name_their_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
