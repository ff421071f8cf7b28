"""The root's side of the descent: the best point among the directions that nodes have offered."""

from typing import Literal

import numpy as np

from agentd.arrays import Array, Mask
from agentd.optim.linalg.rounding import PER_TERM
from agentd.optim.newton.descent import DirectionSums, StepRequest, kept
from agentd.optim.objectives.losses import Loss
from agentd.optim.resumable import Resumable

# The root holds each direction's predictions, so with many rows it keeps few directions.
MOST_DIRECTIONS = 128
MOST_ENTRIES = 2**23
FEWEST_DIRECTIONS = 4
MOST_LANES = 12
DIRECTIONS_PER_LANE = 8
MAX_NEWTON_STEPS = 12
MAX_HALVINGS = 50
RIDGE = 1e-12
LEAST_CAUTION = 1e-12
WEIGHTS_CAUTION = 0.01

Start = Literal["point", "origin", "iterate"]


def most_directions(rows: int) -> int:
    return min(max(MOST_ENTRIES // rows, FEWEST_DIRECTIONS), MOST_DIRECTIONS)


def lanes_for(nodes: int, rows: int) -> int:
    """How many new directions a pass brings. Each adds a number for each row to its message."""
    return max(min(nodes, MOST_LANES, most_directions(rows) // DIRECTIONS_PER_LANE), 1)


class Subspace(Resumable):
    _headings: Array
    _bends: Array
    _lengths: Array
    _origin: Array
    _caution: float
    _has_admitted: bool

    def __init__(self, loss: Loss, target: Array, *, intercept: bool) -> None:
        self._loss, self._target = loss, target
        self._permanent = int(intercept)
        self._most = most_directions(len(target))
        self._headings = np.ones((self._permanent, len(target)))
        self._bends = np.zeros((self._permanent, self._permanent))
        self._lengths = np.zeros(0)
        self._origin = np.zeros(len(target))
        self._caution, self._has_admitted = 1.0, False

    def restart(self, start: Start, predictions: Array, *, admit: bool) -> StepRequest:
        """Begin on a new face, where only the intercept can be moved at once."""
        self._headings = self._headings[: self._permanent]
        self._bends = self._bends[: self._permanent, : self._permanent]
        return self._order(start, 1.0, "none", predictions, np.zeros(self._permanent), admit)

    def retreat(self, share: float) -> StepRequest:
        """Go back to where the last move left the face."""
        predictions = self._origin + share * self._lengths @ self._headings
        order = self.restart("origin", predictions, admit=False)
        return StepRequest(
            "origin", share, "none", order.lengths, order.theta, order.weights, False
        )

    def extend(self, findings: DirectionSums) -> StepRequest:
        new = findings.headings.reshape(-1, len(self._target))
        bends = findings.bends.reshape(len(new), -1)
        self._headings = np.concatenate([self._headings, new])
        self._bends = np.pad(self._bends, (0, len(new)))
        self._bends[-len(new) :], self._bends[:, -len(new) :] = bends, bends.T
        keep: Literal["all", "recent"] = "all" if len(self._headings) <= self._most else "recent"
        mix = kept(keep, np.eye(len(self._headings)), self._lengths, self._permanent)
        self._headings = kept(keep, self._headings, self._lengths, self._permanent)
        self._bends = mix @ self._bends @ mix.T
        # Admitting only when the face is nearly solved keeps coefficients from going in and out.
        admit = bool(findings.unrest[1] > findings.unrest[0])
        predictions = findings.position.predictions
        return self._order("point", 1.0, keep, predictions, mix @ findings.slopes, admit, len(new))

    def _order(
        self,
        start: Start,
        share: float,
        keep: Literal["all", "recent", "none"],
        predictions: Array,
        slopes: Array,
        admit: bool,
        new: int = 0,
    ) -> StepRequest:
        # A coefficient that has just come in may move only one way, and so may its direction.
        forward = np.zeros(len(slopes), dtype=bool)
        forward[len(slopes) - new :] = self._has_admitted
        used = np.ones(len(slopes), dtype=bool)
        while True:
            self._lengths = np.zeros(len(slopes))
            self._lengths[used], theta = self._minimise(predictions, slopes, used)
            if not (backward := forward & (self._lengths < 0)).any():
                break
            used &= ~backward
        self._origin, self._has_admitted = predictions, admit
        reached = predictions + self._lengths @ self._headings
        weights = self._loss.newton_weights(reached, self._target, WEIGHTS_CAUTION)
        theta = self._loss.nearest_slope(theta, self._target)
        return StepRequest(start, share, keep, self._lengths, theta, weights, admit)

    def _minimise(self, origin: Array, slopes: Array, used: Mask) -> tuple[Array, Array]:
        """Damped Newton. θ is linearised over the last step, so it is exactly stationary."""
        loss, target = self._loss, self._target
        headings, bends, slopes = self._headings[used], self._bends[used][:, used], slopes[used]

        def objective(lengths: Array) -> float:
            fit = loss.value(origin + lengths @ headings, target).sum()
            return float(fit + (slopes + bends @ lengths / 2) @ lengths)

        lengths = np.zeros(len(headings))
        level = objective(lengths)
        for _ in range(MAX_NEWTON_STEPS):
            u = origin + lengths @ headings
            theta, weights = (
                loss.derivative(u, target),
                loss.newton_weights(u, target, self._caution),
            )
            gradient = headings @ theta + slopes + bends @ lengths
            step = -_solve((headings * weights) @ headings.T + bends, gradient)
            gain = -gradient @ step
            slack = 1e-13 * abs(level) + 2 * PER_TERM * float(np.linalg.norm(theta * u))
            for halvings in range(MAX_HALVINGS):
                after = objective(lengths + step / 2**halvings)
                if after <= level - 1e-4 * gain / 2**halvings + slack:
                    break
            else:
                break
            lengths, level = lengths + step / 2**halvings, after
            self._caution = min(max(self._caution * (10 if halvings else 0.1), LEAST_CAUTION), 1)
            if not halvings and gain <= 1e3 * slack:
                return lengths, theta + weights * (step @ headings)
        return lengths, loss.derivative(origin + lengths @ headings, target)


def _solve(hessian: Array, gradient: Array) -> Array:
    """Directions differ in length by many powers of ten, and may repeat each other."""
    diagonal = np.diag(hessian)
    scale = np.divide(1, np.sqrt(diagonal), out=np.zeros(len(diagonal)), where=diagonal > 1e-280)
    scaled = hessian * scale * scale[:, None] + RIDGE * np.eye(len(scale))
    if not np.isfinite(scaled).all():
        return np.zeros(len(scale))
    solution: Array = scale * np.linalg.solve(scaled, scale * gradient)
    return solution
