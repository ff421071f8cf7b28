"""The objective and its optimum on the whole table, with none of agentd's mathematics."""

import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.special import expit, xlogy

from agentd.arrays import Array
from agentd.errors import AgentdError
from agentd.protocol.result import Result
from benchmarks.problems import Task

MOST_GAP = 1e-6
MOST_RESTARTS = 10


def objective(task: Task, w: Array) -> float:
    """For the squared or logistic loss, with no intercept."""
    problem = task.problem
    penalty = problem.l1 * np.abs(w).sum() + problem.l2 * (w @ w)
    return _loss(task, task.matrix @ w)[0] + float(penalty)


def optimum(task: Task) -> float:
    """F*, by L-BFGS-B on the positive and negative parts of w, and checked by a duality gap."""
    problem, size = task.problem, task.matrix.shape[1]

    def value_and_gradient(parts: Array) -> tuple[float, Array]:
        w = parts[:size] - parts[size:]
        loss, theta = _loss(task, task.matrix @ w)
        slope = theta @ task.matrix + 2 * problem.l2 * w
        value = loss + problem.l1 * parts.sum() + problem.l2 * (w @ w)
        return value, problem.l1 + np.concatenate([slope, -slope])

    parts, bounds = np.zeros(2 * size), Bounds(0, problem.bounds[1] or np.inf)
    options = {"ftol": 0, "gtol": 0, "maxiter": 50_000, "maxfun": 100_000}
    for _ in range(MOST_RESTARTS):
        parts = minimize(
            value_and_gradient, parts, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        ).x
        w = parts[:size] - parts[size:]
        value = objective(task, w)
        if value - _lower_bound(task, w) <= MOST_GAP * value:
            return value
    raise AgentdError(f"the central solver could not prove its optimum of {task.name}")


def true_gap(task: Task, result: Result) -> float:
    """(F − F*)/F* at a result's coefficients, and never below 0."""
    w = np.array(list((result.coefficients or {}).values()), dtype=np.float64)
    return max(objective(task, w) / optimum(task) - 1, 0.0) if len(w) else np.inf


def _loss(task: Task, u: Array) -> tuple[float, Array]:
    """The summed loss of predictions u, and its derivatives."""
    b = task.target
    if task.problem.loss == "squared":
        return float((u - b) @ (u - b)), 2 * (u - b)
    return float(np.logaddexp(0, -b * u).sum()), -b * expit(-b * u)


def _lower_bound(task: Task, w: Array) -> float:
    """The dual objective −ℓ*(θ) − g*(−Aᵀθ), at the θ that w suggests."""
    problem, b = task.problem, task.target
    theta = _loss(task, task.matrix @ w)[1]
    pull = np.abs(theta @ task.matrix)
    excess = np.maximum(pull - problem.l1, 0)
    if problem.l2:
        penalty = excess @ excess / (4 * problem.l2)
    elif problem.bounds[1]:
        penalty = problem.bounds[1] * excess.sum()
    else:
        penalty, theta = 0.0, theta * min(1, problem.l1 / pull.max())
    if problem.loss == "squared":
        return float(-theta @ (b + theta / 4) - penalty)
    p = -b * theta
    return float(-(xlogy(p, p) + xlogy(1 - p, 1 - p)).sum() - penalty)
