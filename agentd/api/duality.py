"""Proofs from dual points: a bound on F − F*, and that constraints cannot be met.

(P1) and (P2) both minimise Σ loss(M·x) + penalty(x) + Σ norm(part of x), and (P2) adds E·x = q.
Take slopes θ of the losses and of the constraints, and s of the rest, with [M; E]ᵀθ + s = 0.
Then F* is at least F less the Fenchel–Young residuals of all terms. The iterate's own slopes
miss that equation, so they are corrected by least squares and shrunk until every residual is
finite. What is left of the equation is no more than the error of computing it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsmr

from agentd.api.agent import Cost, Fit
from agentd.api.prox import DUAL_NORMS
from agentd.api.rescaling import NULL_DIRECTION
from agentd.arrays import Array, Mask, Matrix
from agentd.optim.objectives.penalty import Penalty

EPSILON = float(np.finfo(float).eps)
REFINEMENTS = 3
MAX_FACTORISED_ENTRIES = 4e6
# A prediction is known to about this share of the sizes of its terms.
PREDICTION_ROUNDING = 1e-14
# A proof of infeasibility must hold by this share of the sizes of its terms.
INFEASIBLE_MARGIN = 1e-9


class DualBound:
    """`parts` says which entries of x each cost acts on. Every cost must have a known dual."""

    def __init__(
        self,
        costs: Sequence[Cost],
        parts: Sequence[slice],
        penalty: Penalty,
        coupling: Matrix | None = None,
    ) -> None:
        self._penalty, size = penalty, len(penalty.l1)
        self._fits: list[tuple[Fit, slice]] = []
        identity, blocks, row = sparse.eye_array(size, format="csr"), [], 0
        for cost, part in zip(costs, parts, strict=True):
            if isinstance(cost.f, Fit):
                blocks.append(sparse.csr_array(cost.full_matrix()) @ identity[part])
                self._fits.append((cost.f, slice(row, row := row + len(cost.f.target))))
        blocks.append(sparse.csr_array((0, size) if coupling is None else coupling))
        self._matrix, self._constraints = sparse.vstack(blocks, format="csr"), slice(row, None)
        self._norms = [
            (cost, part, cost.norm_weight)
            for cost, part in zip(costs, parts, strict=True)
            if cost.norm_weight
        ]
        self._norm_weights = np.zeros(size)
        for _, part, weight in self._norms:
            self._norm_weights[part] += weight

    def negligible(self, x: Array) -> float:
        """An objective that rounding alone would give to a perfect fit."""
        u, error = self._matrix @ x, PREDICTION_ROUNDING * (abs(self._matrix) @ np.abs(x))
        return sum(
            float(fit.loss.curvature(u[rows], fit.target) @ error[rows] ** 2)
            for fit, rows in self._fits
        )

    def excess(
        self, x: Array, face: Array, multipliers: Array, stiffness: Array, missed: Array
    ) -> float:
        """A bound on F(x) − F*, plus the price of what the constraints have `missed`.

        `face` is a point near x that lies exactly on the corners where the optimum seems to.
        `stiffness` says how readily each of the constraints' `multipliers` is corrected.
        """
        u = self._matrix @ x
        slopes = [fit.loss.derivative(u[rows], fit.target) for fit, rows in self._fits]
        curvatures = [fit.loss.curvature(u[rows], fit.target) for fit, rows in self._fits]
        theta, weights = np.concatenate([*slopes, multipliers]), np.hstack([*curvatures, stiffness])
        if not (np.isfinite(theta).all() and np.isfinite(weights).all()):
            return math.inf
        taken = np.zeros(len(x))
        for cost, part, _ in self._norms:
            taken[part] += cost.last_rough_slope()
        system = _Balance(self._matrix, weights, self._penalty, face, taken)
        bare = self._norm_weights == 0
        exacting, smooth = bare & _is_unlimited(self._penalty), self._penalty.is_smooth_at(face)
        # Holding every smooth coordinate is sharper, but there may be more of them than rows.
        choices = {(held & smooth).tobytes(): held & smooth for held in (exacting, bare)}
        points = (system.solve(theta, held, exacting, self._in_domain) for held in choices.values())
        found = (self._residuals(x, u, face, missed, *point) for point in points)
        return min((excess for excess in found if not math.isnan(excess)), default=math.inf)

    def _in_domain(self, theta: Array) -> Array:
        slopes = [fit.loss.nearest_slope(theta[rows], fit.target) for fit, rows in self._fits]
        return np.concatenate([*slopes, theta[self._constraints]])

    def _residuals(
        self, x: Array, u: Array, face: Array, missed: Array, theta: Array, wanted: Array
    ) -> float:
        penalty, covered = self._penalty, self._norm_weights > 0
        s = np.where(covered, np.clip(wanted, *penalty.slopes(face)), wanted)
        rest = (wanted - s) / np.where(covered, self._norm_weights, 1)
        shares = [cost.last_rough_slope() + weight * rest[at] for cost, at, weight in self._norms]
        norms = list(zip(self._norms, shares, strict=True))
        overshoots = [DUAL_NORMS[type(c.g)](c.g, share) / weight for (c, _, weight), share in norms]
        least, most = _finite_slopes(penalty)
        outside = (s < least) | (s > most)
        shrink = 1 / max(1, *overshoots, np.max(abs(s[outside]) / penalty.l1[outside], initial=0))
        theta, total = shrink * theta, _residual(penalty, x, np.clip(shrink * s, least, most))
        for fit, rows in self._fits:
            total += float(fit.loss.duality_residual(u[rows], theta[rows], fit.target).sum())
        for (cost, part, _), share in norms:
            total += cost.g.value(x[part]) - shrink * float(share @ x[part])
        # Once this price is part of the bound. Twice, it also covers an F that is below F*.
        return total + 2 * float(np.abs(theta[self._constraints]) @ np.abs(missed))


def is_infeasible(coupling: Matrix, q: Array, limits: Penalty, x: Array, weights: Array) -> bool:
    """Whether the violation at x leads to a d with d·(E·z − q) > 0 for all z within the limits."""
    limits, missed = replace(limits, l1=0 * limits.l1), coupling @ x - q
    start, exacting = weights * missed, _is_unlimited(limits)
    if not np.isfinite(start).all():
        return False
    system = _Balance(coupling, weights, limits, x, 0 * x)
    d, s = system.solve(start, exacting & limits.is_smooth_at(x), exacting, lambda d: d)
    sizes = (np.abs(start) + np.abs(d)) @ (np.abs(q) + abs(coupling) @ np.abs(x))
    return bool(d @ missed - _residual(limits, x, s) > INFEASIBLE_MARGIN * sizes)


class _Balance:
    """Moves θ as little as it can, until s = −matrixᵀθ − taken is a slope of the penalty."""

    def __init__(
        self, matrix: Matrix, weights: Array, penalty: Penalty, face: Array, taken: Array
    ) -> None:
        self._matrix, self._roots, self._taken = matrix, np.sqrt(weights), taken
        self._slopes = penalty.slopes(face)
        self._error = EPSILON * (4 + math.sqrt(matrix.shape[0])) * abs(matrix)

    def solve(
        self, theta: Array, held: Mask, exacting: Mask, in_domain: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """θ and s, balanced on the `held` coordinates and on any `exacting` one that needs it."""
        sizes = np.abs(theta)
        for _ in range(REFINEMENTS):
            least_change = _least_norm_solver(self._matrix[:, held] * self._roots[:, None])
            for _ in range(REFINEMENTS):
                s, nearest = self._slope(theta)
                theta = in_domain(theta + self._roots * least_change((s - nearest)[held]))
                sizes = np.maximum(sizes, np.abs(theta))
            s, nearest = self._slope(theta)
            is_balanced = np.abs(s - nearest) <= sizes @ self._error
            if not (wanting := exacting & ~is_balanced & ~held).any():
                break
            held = held | wanting
        return theta, np.where(is_balanced, nearest, s)

    def _slope(self, theta: Array) -> tuple[Array, Array]:
        s = -(theta @ self._matrix) - self._taken
        return s, np.clip(s, *self._slopes)


def _least_norm_solver(matrix: Matrix) -> Callable[[Array], Array]:
    """r ↦ the shortest z with matrixᵀz = r."""
    rows, columns = matrix.shape
    norms = np.sqrt(matrix.power(2).sum(axis=0))
    if not (rows and columns and np.isfinite(norms).all()):
        return lambda r: np.zeros(rows)
    norms[norms == 0] = 1
    scaled = (matrix * (1 / norms)).T.tocsr()
    if rows * columns > MAX_FACTORISED_ENTRIES:
        return lambda r: lsmr(scaled, r / norms, atol=1e-8, btol=1e-8, conlim=0, maxiter=2000)[0]
    left, singular, right = np.linalg.svd(scaled.toarray(), full_matrices=False)
    inverse = np.where(singular > NULL_DIRECTION * singular[0], 1 / singular, 0)
    return lambda r: (r / norms) @ left * inverse @ right


def _is_unlimited(penalty: Penalty) -> Mask:
    """Where a slope of the wrong size, however small, has an infinite residual."""
    unlimited: Mask = (penalty.l1 == 0) & (np.isinf(penalty.low) | np.isinf(penalty.high))
    return unlimited


def _finite_slopes(penalty: Penalty) -> tuple[Array, Array]:
    """The range in which the penalty's conjugate is finite."""
    return (
        np.where(np.isinf(penalty.low), -penalty.l1, -np.inf),
        np.where(np.isinf(penalty.high), penalty.l1, np.inf),
    )


def _residual(penalty: Penalty, x: Array, s: Array) -> float:
    """g(x) + g*(s) − s·x"""
    best = penalty.maximiser(s)
    if not np.isfinite(best).all():
        return math.inf
    return float((penalty.l1 * (np.abs(x) - np.abs(best)) - s * (x - best)).sum())
