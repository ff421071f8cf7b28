"""One pass of the termination check: what the root asks, and what each node adds to the answer."""

from collections.abc import Callable
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from agentd.arrays import Array
from agentd.optim.admm.exchange import Exchange
from agentd.optim.assessment.evidence import Evidence
from agentd.optim.linalg.coordinates import Moments
from agentd.optim.linalg.factor import Factor
from agentd.optim.linalg.quadratic import symmetric, upper_triangle
from agentd.optim.objectives.cost import ShardCost
from agentd.optim.termination.gap import are_modest, capped
from agentd.optim.termination.sums import Sum


class Point(Struct, frozen=True, array_like=True):
    """A candidate model, and the columns on which its Hessian is wanted."""

    w: Array
    columns: list[Annotated[int, Meta(ge=0)]]
    caution: Annotated[float, Meta(gt=0, le=1)] = 1.0
    factored: bool = False  # whether the Hessian is wanted as a factor too
    is_trial: bool = False  # hardly any run converges on it, as on a point beyond a step's end
    loss_only: bool = False  # then it costs one product, and no derivative is sent


class Step(Struct, frozen=True, array_like=True):
    """A Newton step. It defines the dual point θ = ℓ′(u) + ℓ″(u)·A·move, with u at `origin`."""

    origin: Point
    move: Array
    shorter: list[float]  # shares of the move at which the loss is wanted too


class Probe(Struct, frozen=True, array_like=True):
    """Points along the step, if there is one, and then the iterates' mean, if there is one."""

    points: list[Point]
    step: Step | None = None

    def fits(self, size: int) -> bool:
        points = [*self.points, self.step.origin] if self.step else self.points
        return (self.step is None or len(self.step.move) == size) and all(
            len(point.w) == size and max(point.columns, default=-1) < size for point in points
        )


class Evaluation(Sum, frozen=True):
    """The summed loss at one point."""

    loss: float
    residual: float  # Σ ℓ(u) + ℓ*(θ) − θu
    gradient: Array
    diagonal: Array  # of the Hessian
    triangle: Array  # the Hessian's upper triangle, on the point's columns
    factor: Factor | None
    squared_norm: float = 0.0  # of ℓ′: the scale of rounding errors in `loss` and `gradient`
    scores: Array | None = None  # on the rows held out
    evidence: Evidence | None = None

    def hessian(self) -> Array:
        return symmetric(self.triangle)


class DualSums(Sum, frozen=True):
    slope: Array  # Aᵀθ
    squared_norm: float  # of θ
    shorter_losses: Array


class PartialSums(Struct, frozen=True, array_like=True):
    """A part that overflowed on any node is None."""

    evaluations: list[Evaluation | None]
    dual: DualSums | None
    iterates: Moments
    zeros: Array  # per column, how many nodes hold exactly 0
    diverged: bool

    def __add__(self, other: "PartialSums") -> "PartialSums":
        return PartialSums(
            [a and b and a + b for a, b in zip(self.evaluations, other.evaluations, strict=True)],
            self.dual and other.dual and self.dual + other.dual,
            self.iterates + other.iterates,
            self.zeros + other.zeros,
            self.diverged or other.diverged,
        )


def gather(
    cost: ShardCost, probe: Probe, iteration: Exchange | None, scores: Callable[[Array], Array]
) -> PartialSums:
    """This node's share of the answer."""
    theta, dual = _dual_point(cost, probe.step) if probe.step else (None, None)
    evaluations = [_evaluate(cost, point, theta, scores(point.w)) for point in probe.points]
    if iteration is None:
        size = cost.design.size
        return PartialSums(evaluations, dual, Moments.none(size), np.zeros(size), False)
    y = iteration.shared
    return PartialSums(evaluations, dual, Moments.of_vector(y), 1.0 * (y == 0), iteration.diverged)


def _dual_point(cost: ShardCost, step: Step) -> tuple[Array | None, DualSums | None]:
    design, loss, target = cost.design, cost.loss, cost.target
    u = design.dot(step.origin.w)
    weights = loss.newton_weights(u, target, step.origin.caution)
    change = design.under(weights).dot(step.move)
    theta = loss.nearest_slope(loss.derivative(u, target) + weights * change, target)
    shorter = [capped(cost.of_predictions(u + share * change)) for share in step.shorter]
    sums = DualSums(design.transposed_dot(theta), float(theta @ theta), np.array(shorter))
    return (theta, sums) if are_modest(sums.slope, sums.squared_norm) else (None, None)


def _evaluate(
    cost: ShardCost, point: Point, theta: Array | None, scores: Array
) -> Evaluation | None:
    design, loss, target = cost.design, cost.loss, cost.target
    u = design.dot(point.w)
    if point.loss_only:
        value, none = cost.of_predictions(u), np.zeros(0)
        return Evaluation(value, 0.0, none, none, none, None) if are_modest(value) else None
    slope, weights = loss.derivative(u, target), loss.newton_weights(u, target, point.caution)
    hessian = design.gram(weights, np.array(point.columns, dtype=np.intp))
    residual = 0.0 if theta is None else float(loss.duality_residual(u, theta, target).sum())
    found = Evaluation(
        cost.of_predictions(u),
        capped(residual),
        design.transposed_dot(slope),
        design.gram_diagonal(weights),
        upper_triangle(hessian),
        Factor.of(design, weights) if point.factored else None,
        capped(float(slope @ slope)),
        scores,
    )
    return found if are_modest(found.loss, found.gradient, found.diagonal) else None
