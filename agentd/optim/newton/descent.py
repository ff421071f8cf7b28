"""A node's side of the termination check for `kind: columns`.

No node can form the whole Hessian, so Newton's method becomes a descent in a growing subspace. In
each pass every node offers its own block's Newton direction, as the predictions that it makes. The
root, which has the target, finds the best point among all directions so far. Where nodes are many,
those of one lane move as one. Coefficients never leave a node. The descent keeps to one face of the
penalty, and starts anew at its edge.
"""

from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct

from agentd.arrays import Array, Mask
from agentd.optim.linalg.design import Design
from agentd.optim.linalg.quadratic import DenseCurvature, face_limits, newton_direction
from agentd.optim.linalg.rounding import RoundingError
from agentd.optim.objectives.penalty import Penalty
from agentd.optim.resumable import Resumable
from agentd.optim.termination.gap import are_modest, capped

MAX_BLOCK_COLUMNS = 512  # beyond it a node's direction uses only the Hessian's diagonal
BLOCK_RIDGE = 1e-8
MOST_ENTERING = 16
# Directions that nearly repeat each other leave the root's θ this many roundings from stationary.
SUBSPACE_ROUNDINGS = 4096


class StepRequest(Struct, frozen=True, array_like=True):
    """Where to start from, which directions to keep, and how far to go along them."""

    # `origin` takes back all but `share` of the last move, which left the face.
    start: Literal["point", "origin", "iterate"]
    share: Annotated[float, Meta(ge=0, le=1)]
    keep: Literal["all", "recent", "none"]
    lengths: Array
    theta: Array  # the dual point: close to ℓ′ where the move ends
    weights: Array  # close to ℓ″ there
    admit: bool  # whether coefficients at a corner may come in


class Position(Struct, frozen=True, array_like=True):
    predictions: Array
    penalty: float
    is_flat: bool  # the penalty stays the same however far this model is scaled up
    squared_error: float = 0.0  # the rounding error of a prediction
    intercept_error: float = 0.0

    def __add__(self, other: "Position") -> "Position":
        return Position(
            self.predictions + other.predictions,
            self.penalty + other.penalty,
            self.is_flat and other.is_flat,
            self.squared_error + other.squared_error,
            self.intercept_error + other.intercept_error,
        )


class DirectionSums(Struct, frozen=True, array_like=True):
    """At the point that an order led to."""

    position: Position
    share: float  # of the move that stayed on the face; the rest was clipped
    residual: float
    overshoot: float
    headings: Array  # lane after lane, the predictions of its new direction
    slopes: Array  # of the penalty along each direction, the new ones last
    bends: Array  # lane after lane, its second derivatives between the new direction and each
    unrest: Array  # squared scaled gradient: on the face, and of coefficients that want in

    def __add__(self, other: "DirectionSums") -> "DirectionSums":
        return DirectionSums(
            self.position + other.position,
            min(self.share, other.share),
            self.residual + other.residual,
            max(self.overshoot, other.overshoot),
            self.headings + other.headings,
            self.slopes + other.slopes,
            self.bends + other.bends,
            self.unrest + other.unrest,
        )


def kept(keep: str, directions: Array, lengths: Array, permanent: int) -> Array:
    """The directions, a row each, that outlive an order. `lengths` were those of the last move."""
    if keep == "all":
        return directions
    last_move = lengths @ directions[: len(lengths)]
    recent = [last_move[None], directions[len(lengths) :]] if keep == "recent" else []
    return np.concatenate([directions[:permanent], *recent])


class Descent(Resumable):
    """`permanent` holds directions that are never dropped: the intercept's, if there is one.

    `lane` has a 1 for this node's lane, and a 0 for each other.
    """

    point: Array
    _origin: Array
    _directions: Array
    _lengths: Array
    _move: Array
    _low: Array
    _high: Array

    def __init__(
        self,
        design: Design,
        penalty: Penalty,
        rounding: RoundingError,
        start: Array,
        permanent: Array,
        lane: Array,
    ) -> None:
        self._lane = lane
        self.point = self._origin = start
        self._design, self._penalty, self._rounding = design, penalty, rounding
        self._directions, self._permanent = permanent, len(permanent)
        self._lengths = np.zeros(0)
        self._move = np.zeros(len(start))
        self._low, self._high = face_limits(start, self._move, penalty)

    def position_of(self, x: Array) -> Position | None:
        found = Position(
            self._design.dot(x),
            self._penalty.value(x),
            self._penalty.is_flat_along(x),
            capped(float(np.square(self._rounding.of_predictions(x)))),
            capped(self._rounding.of_intercept(x)),
        )
        return found if are_modest(found.predictions, found.penalty) else None

    def follow(self, order: StepRequest, iterate: Array) -> DirectionSums | None:
        """None if something overflowed."""
        if order.start == "iterate":
            self.point = self._penalty.project(iterate)
        elif order.start == "origin":
            self.point = self._moved(order.share * (1 + 1e-12))
        if order.keep == "none":
            self._low, self._high = face_limits(self.point, 0 * self.point, self._penalty)
        self._directions = kept(order.keep, self._directions, self._lengths, self._permanent)
        self._origin, self._lengths = self.point, order.lengths
        self._move = order.lengths @ self._directions
        self.point = self._moved(1.0)
        clipped = self.point != self._origin + self._move
        room = (self.point - self._origin)[clipped] / self._move[clipped]
        return self._survey(
            order, min(float(room.min(initial=2)), 1 - 1e-16) if clipped.any() else 1
        )

    def _moved(self, share: float) -> Array:
        return np.clip(self._origin + share * self._move, self._low, self._high)

    def _survey(self, order: StepRequest, share: float) -> DirectionSums | None:
        x, penalty = self.point, self._penalty
        wanted = -self._design.transposed_dot(order.theta)
        noise = self._rounding.of_slopes(float(order.theta @ order.theta), SUBSPACE_ROUNDINGS)
        residual, overshoot = penalty.duality_residual(x, wanted, noise)
        direction, unrest = self._direction(wanted, order)
        if share == 1:
            # A coefficient that comes in commits to its side of the corner.
            low, high = face_limits(x, direction, penalty)
            self._low = np.where(direction != 0, np.maximum(self._low, low), self._low)
            self._high = np.where(direction != 0, np.minimum(self._high, high), self._high)
        self._directions = np.concatenate([self._directions, np.outer(self._lane, direction)])
        side = np.where(self._low >= 0, 1.0, -1.0)
        position, heading = self.position_of(x), self._design.dot(direction)
        slopes = self._directions @ (penalty.l1 * side + 2 * penalty.l2 * x)
        bends = self._directions @ (2 * penalty.l2 * direction)
        if position is None or not are_modest(heading, slopes, bends, unrest):
            return None
        residual, overshoot = capped(residual), capped(overshoot)
        headings, bends = (np.outer(self._lane, part).ravel() for part in (heading, bends))
        return DirectionSums(position, share, residual, overshoot, headings, slopes, bends, unrest)

    def _direction(self, wanted: Array, order: StepRequest) -> tuple[Array, Array]:
        x, penalty, design = self.point, self._penalty, self._design
        downhill = wanted - np.clip(wanted, *penalty.slopes(x))
        diagonal = design.gram_diagonal(order.weights) + 2 * penalty.l2
        diagonal = np.maximum(diagonal, 1e-14 * (diagonal.max(initial=0) or 1))
        urge, free = downhill**2 / diagonal, penalty.is_smooth_at(x)
        unrest = np.array([urge[free].sum(), urge[~free].sum()])
        # One that came in before and has not moved yet may not turn to the other side.
        allowed = np.where(downhill > 0, self._high > x, self._low < x)
        entering = _strongest(np.where(~free & allowed & order.admit, urge, 0))
        moving = np.flatnonzero(free | entering)
        direction = np.zeros(len(x))
        if len(moving) > MAX_BLOCK_COLUMNS:
            direction[moving] = downhill[moving] / diagonal[moving]
        else:
            hessian = design.gram(order.weights, moving)
            np.fill_diagonal(hessian, diagonal[moving] * (1 + BLOCK_RIDGE))
            curved = DenseCurvature(hessian, np.zeros(len(moving)))
            direction[moving] = newton_direction(
                curved, downhill[moving], free[moving], entering[moving]
            )
        return direction, unrest


def _strongest(urge: Array) -> Mask:
    chosen = np.zeros(len(urge), dtype=bool)
    chosen[np.argsort(-urge, kind="stable")[:MOST_ENTERING]] = True
    return chosen & (urge > 0)
