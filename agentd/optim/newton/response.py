"""A node's side of the stop test for `kind: coupled`: how its variables answer to prices.

Polishing is the proximal method of multipliers. Each variable is tied to a centre by a spring, so
that even a linear cost answers continuously; the root finds the ν at which the answers meet the
limits; the centres move there. Only sums over a node's variables leave it.
"""

from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct

from agentd.arrays import Array
from agentd.data.variables import Variables
from agentd.optim.admm.dual_step import Separable
from agentd.optim.linalg.quadratic import symmetric, upper_triangle
from agentd.optim.objectives.limits import ROUNDING
from agentd.optim.objectives.penalty import Penalty
from agentd.optim.termination.gap import are_modest, capped
from agentd.optim.termination.sums import Sum

# Relative to the terms of a price, this much of it is put down to rounding.
PRICE_NOISE = 1e-13
# Along a ray, terms that cancel to within this share count as cancelling exactly.
RAY_NOISE = 1e-9


class StepRequest(Struct, frozen=True, array_like=True):
    """Answer at `nu`, and say how fast the dual function rises at each nu + offset·direction."""

    nu: Array
    direction: Array
    offsets: Array
    centre: Literal["same", "answer", "iterate"]
    spring: Annotated[float, Meta(gt=0)]

    def fits(self, size: int) -> bool:
        return len(self.nu) == len(self.direction) == size


class PointSums(Sum, frozen=True):
    """The sums that describe a point x. Sizes are in units where each constraint has norm 1."""

    cost: float
    gross_cost: float  # the sum of its terms' sizes
    totals: Array
    gross: Array
    squared_size: float
    costly_size: float  # Σ a variable's size × the size of its cost
    log_prices: float  # of the marginal costs that are not 0: a first guess at the size of ν
    priced: int  # their number


class PriceResponse(Sum, frozen=True):
    standing: PointSums
    residual: float  # Σ φ(x) + φ*(−Eᵀν) + ν·Ex
    triangle: Array  # of the dual's Hessian E·diag(∂x/∂price)·Eᵀ
    diagonal: Array  # of that Hessian, were no variable held at a corner
    rises: Array  # direction·Ex, at each offset
    squared_move: float  # from the centres
    squared_strain: float  # of the springs: by how much ν misprices x
    least_along: float  # of direction·Ex over the bounds, for a proof of infeasibility
    ray: Array  # E·r, for the part r of the move that no bound or curvature ends
    squared_ray: float
    ray_cost: float
    gross_ray_cost: float

    def sensitivity(self, nu: Array) -> Array:
        """How far each total would move if every price changed by its own size."""
        moved: Array = np.abs(symmetric(self.triangle)) @ np.abs(nu)
        return moved

    def noise(self, nu: Array) -> Array:
        """The rounding error of each total. A slack spring turns that of a price into more."""
        return ROUNDING * (self.standing.gross + self.sensitivity(nu))


class Responder:
    def __init__(self, variables: Variables, norms: Array) -> None:
        penalty = Penalty(variables.l1, variables.quadratic, variables.lower, variables.upper)
        self.cost = Separable(penalty, variables.linear)
        self.x = self._centre = self.cold_start = penalty.project(np.zeros(variables.rows))
        self._coupling, self._norms = variables.coupling, norms
        self._constant = variables.constant
        weights = ((variables.coupling / norms[:, None]) ** 2).sum(axis=0)
        self._is_coupled = weights > 0
        self._weights = np.where(self._is_coupled, weights, 1)

    def units(self) -> Array:
        """In these, variables weigh alike in the constraints. Powers of two change no digit."""
        return np.exp2(np.round(-np.log2(self._weights) / 2))

    def standing(self, x: Array) -> PointSums | None:
        """None if something overflowed."""
        penalty, linear = self.cost.penalty, self.cost.linear
        marginal = (np.abs(linear + 2 * penalty.l2 * x) + penalty.l1) * self._is_coupled
        prices = (marginal / np.sqrt(self._weights))[marginal > 0]
        terms = np.abs(x) * (np.abs(linear) + penalty.l1 + penalty.l2 * np.abs(x))
        found = PointSums(
            self.cost.value(x) + float(self._constant.sum()),
            float(terms.sum() + np.abs(self._constant).sum()),
            self._coupling @ x,
            np.abs(self._coupling) @ np.abs(x),
            float(self._weights * self._is_coupled @ x**2),
            capped(float(terms @ (np.sqrt(self._weights) * np.abs(x)))),
            float(np.log(prices).sum()),
            len(prices),
        )
        return found if are_modest(found.gross_cost, found.squared_size) else None

    def give(self, spring: float) -> Array:
        """How far each total would move per unit of its price, were no variable held."""
        give: Array = self._coupling**2 @ (1 / (2 * self._tied(spring).l2))
        return give

    def answer(self, order: StepRequest, iterate: Array) -> PriceResponse | None:
        penalty, coupling = self.cost.penalty, self._coupling
        if order.centre != "same":
            self._centre = self.x if order.centre == "answer" else penalty.project(iterate)
        tied = self._tied(order.spring)
        springs, wanted = 2 * (tied.l2 - penalty.l2), -self.cost.linear - order.nu @ coupling
        pull, along = wanted + springs * self._centre, order.direction @ coupling
        self.x = x = tied.maximiser(pull)
        standing = self.standing(x)
        if standing is None:
            return None
        free, move = tied.is_smooth_at(x), x - self._centre
        hessian = (coupling[:, free] / (2 * tied.l2[free])) @ coupling[:, free].T
        return PriceResponse(
            standing,
            self._residual(wanted, order.nu),
            upper_triangle(hessian),
            self.give(order.spring),
            np.array([along @ tied.maximiser(pull - offset * along) for offset in order.offsets]),
            float(self._weights @ move**2),
            float(((springs * move) ** 2 / self._weights).sum()),
            self._least_along(along, order.direction),
            *self._ray(move),
        )

    def _tied(self, spring: float) -> Penalty:
        """A variable whose own curvature is enough needs no spring."""
        penalty = self.cost.penalty
        curvature = np.maximum(penalty.l2, spring * self._weights / 2)
        return Penalty(penalty.l1, curvature, penalty.low, penalty.high)

    def _size_of_terms(self, nu: Array) -> Array:
        size: Array = np.sqrt(self._weights) * self._is_coupled * np.linalg.norm(nu * self._norms)
        return size

    def _residual(self, wanted: Array, nu: Array) -> float:
        penalty, x = self.cost.penalty, self.x
        noise = PRICE_NOISE * (np.abs(self.cost.linear) + np.abs(nu) @ np.abs(self._coupling))
        residual, overshoot = penalty.duality_residual(x, wanted, noise)
        forgiven = np.minimum(np.abs(wanted - np.clip(wanted, *penalty.slopes(x))), noise)
        return capped(np.inf if overshoot else residual + float(forgiven @ np.abs(x)))

    def _least_along(self, along: Array, direction: Array) -> float:
        """Minus RUNAWAY² stands for no limit."""
        penalty = self.cost.penalty
        end = np.where(along > 0, penalty.low, penalty.high)
        counts = np.isfinite(end) | (np.abs(along) > RAY_NOISE * self._size_of_terms(direction))
        return -capped(-float(along[counts] @ end[counts]))

    def _ray(self, move: Array) -> tuple[Array, float, float, float]:
        penalty, linear = self.cost.penalty, self.cost.linear
        endless = np.isinf(np.where(move > 0, penalty.high, penalty.low)) & (penalty.l2 == 0)
        ray = move * endless
        cost = float(linear @ ray + penalty.l1 @ np.abs(ray))
        gross_cost = float((np.abs(linear) + penalty.l1) @ np.abs(ray))
        return self._coupling @ ray, float(self._weights @ ray**2), cost, gross_cost
