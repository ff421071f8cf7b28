"""Standard errors of an unpenalised fit: the classical ones, and those clustered by node."""

import numpy as np

from agentd.arrays import Array
from agentd.config.topology import Problem
from agentd.data.cells import quoted
from agentd.optim.assessment.evidence import Errors, Evidence
from agentd.optim.linalg.coordinates import Coordinates
from agentd.optim.linalg.quadratic import symmetric
from agentd.optim.termination.gap import are_modest
from agentd.registry import fits_classes, fits_counts, is_likelihood
from agentd.text import listing

# The errors take up to two more matrices of this size in a message.
MOST_COLUMNS = 256
# With columns of unit length, a smaller eigenvalue leaves an error fewer than four digits.
DEPENDENT = 1e-11
# Where the model has as many unknowns as nodes to tell them, a clustered error is 0 but for
# rounding. That shows as one below this share of the classical error.
DEGENERATE = 1e-3


def why_no_errors(problem: Problem, size: int) -> str:
    """What rules them out before the fit, if anything does."""
    if problem.l1 or problem.l2:
        return "a penalty biases the coefficients; fit without `l1` and `l2` to get them"
    if problem.bounds != (None, None):
        return "they do not hold under `bounds`; fit without these to get them"
    if size > MOST_COLUMNS:
        return f"the model has more than {MOST_COLUMNS} coefficients"
    return ""


def errors_of(
    evidence: Evidence, hessian: Array, coordinates: Coordinates, features: list[str]
) -> tuple[Errors, Errors]:
    """The classical errors and the clustered ones. The sums are in the solver's coordinates."""
    problem, nodes = coordinates.problem, evidence.nodes
    rows = round(float(evidence.scores[0]))
    spare = rows - len(features) - (nodes if problem.node_intercepts else problem.intercept)
    if spare < 1:
        return both_absent("there are no more rows than coefficients")
    if dependent := _dependent_columns(hessian):
        names = listing(quoted([*features, "intercept"][j]) for j in dependent)
        return both_absent(
            f"the rows do not determine the coefficients of {names}, as a column is constant or"
            " follows from others; `ignore` one"
        )
    unit = np.sqrt(np.outer(hessian.diagonal(), hessian.diagonal()))
    to_raw = _to_raw(coordinates)
    response = to_raw @ (np.linalg.inv(hessian / unit) / unit)  # of the coefficients to a gradient
    loss = problem.loss
    # The squared loss is twice the variance times the negative log-likelihood.
    dispersion = 1.0 if fits_classes(loss) or fits_counts(loss) else 2 * evidence.scores[2] / spare
    variances = dispersion * (response * to_raw).sum(axis=1)
    classical = _errors(variances)
    if not is_likelihood(loss):
        classical = Errors(reason=f"the {loss} loss is no likelihood, which they assume")
    if nodes < 2:
        return classical, Errors(reason="they compare nodes, and only one has rows")
    assert evidence.gradient_products is not None
    correction = nodes / (nodes - 1) * (rows - 1) / spare
    clustered = correction * (response @ symmetric(evidence.gradient_products) * response).sum(1)
    if is_likelihood(loss) and (is_lost := clustered < DEGENERATE**2 * variances).any():
        values = _errors(clustered).values
        return classical, Errors(
            [None if lost else value for lost, value in zip(is_lost, values, strict=False)],
            "for some coefficients the nodes are too few, or too alike, to be compared",
        )
    return classical, _errors(clustered)


def both_absent(reason: str) -> tuple[Errors, Errors]:
    return Errors(reason=reason), Errors(reason=reason)


def _errors(variances: Array) -> Errors:
    if not are_modest(variances):
        return Errors(reason="they overflow; rescale the columns or the target")
    return Errors(np.sqrt(np.maximum(variances, 0)).tolist())


def _dependent_columns(hessian: Array) -> list[int]:
    lengths = np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), 1))
    sizes, directions = np.linalg.eigh(hessian / np.outer(lengths, lengths))
    shares = (directions[:, sizes < DEPENDENT] ** 2).sum(axis=1)
    return [int(column) for column in np.flatnonzero(shares > 1e-6)]


def _to_raw(coordinates: Coordinates) -> Array:
    """The matrix of `Coordinates.to_raw`."""
    features, matrix = len(coordinates.scale), np.eye(coordinates.size)
    matrix[features:, :features] = -coordinates.centre
    matrix[:, :features] /= coordinates.scale
    return matrix
