"""A node's side of the termination check for `kind: coupled`: how its variables answer to prices.

Its Newton steps serve the proximal method of multipliers. Each variable is tied to a centre by a
spring, so that even a linear cost answers continuously; the root finds the ν at which the answers
meet the limits; the centres move there. Only sums over a node's variables leave it.
"""

from abc import ABC, abstractmethod
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct

from agentd.arrays import Array
from agentd.config.topology import Solver
from agentd.data.variables import Variables
from agentd.optim.admm.dual import DualStep
from agentd.optim.admm.envelopes import Interval
from agentd.optim.admm.exchange import is_literal
from agentd.optim.linalg.quadratic import symmetric, upper_triangle
from agentd.optim.objectives.limits import ROUNDING, Limits
from agentd.optim.objectives.penalty import Penalty
from agentd.optim.resumable import Resumable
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
    least_along: float  # of direction·Ex over all x, for a proof of infeasibility
    ray: Array  # E·r, for the part r of the move that no bound or curvature ends
    squared_ray: float
    ray_cost: float
    gross_ray_cost: float
    local_noise: Array  # in each total, from the rounding of a local solver
    unsolved: str  # the nodes whose local solver failed, each followed by a space

    def sensitivity(self, nu: Array) -> Array:
        """How far each total would move if every price changed by its own size."""
        moved: Array = np.abs(symmetric(self.triangle)) @ np.abs(nu)
        return moved

    def noise(self, nu: Array) -> Array:
        """The rounding error of each total. A slack spring turns that of a price into more."""
        return ROUNDING * (self.standing.gross + self.sensitivity(nu)) + self.local_noise


class Responder(Resumable, ABC):
    """All that a node's variables do in a run."""

    x: Array
    _centre: Array

    def __init__(self, variables: Variables, norms: Array) -> None:
        penalty = Penalty(variables.l1, variables.quadratic, variables.lower, variables.upper)
        self._penalty, self._linear, self._constant = penalty, variables.linear, variables.constant
        self.x = self._centre = self.cold_start = penalty.project(np.zeros(variables.rows))
        self._box = penalty  # the same, within any bounds that are known to hold
        self._coupling, self._norms = variables.coupling, norms
        weights = ((variables.coupling / norms[:, None]) ** 2).sum(axis=0)
        self._is_coupled = weights > 0
        self._weights = np.where(self._is_coupled, weights, 1)

    def local_step(
        self, solver: Solver, limits: Limits, nodes: int, iterate: Array, *, is_warm: bool
    ) -> DualStep:
        """ADMM's local step, starting from `iterate`."""
        units = self._units(solver)
        start = 0 * iterate if solver.beta is not None and not is_warm else iterate / units
        share = Interval(limits.low / nodes, limits.high / nodes)
        return self._local_step(solver, share, start, units)

    def iterate_of(self, solver: Solver, step: DualStep) -> Array:
        return step.x * self._units(solver)

    def standing(self, x: Array) -> PointSums | None:
        """None if something overflowed."""
        penalty, linear = self._penalty, self._linear
        marginal = (np.abs(linear + 2 * penalty.l2 * x) + penalty.l1) * self._is_coupled
        prices = (marginal / np.sqrt(self._weights))[marginal > 0]
        terms = self._cost_terms(x)
        found = PointSums(
            self._cost(x) + float(self._constant.sum()),
            float(terms.sum() + np.abs(self._constant).sum()),
            self._coupling @ x,
            np.abs(self._coupling) @ np.abs(x),
            float(self._weights * self._is_coupled @ x**2),
            capped(float(terms @ (np.sqrt(self._weights) * np.abs(x)))),
            float(np.log(prices).sum()),
            len(prices),
        )
        return found if are_modest(found.gross_cost, found.squared_size) else None

    def give(self, solver: Solver, scale: float) -> Array:
        """How far each total is likely to move per unit of its price, for ADMM's penalty."""
        return self._free_give(scale)

    def answer(self, order: StepRequest, iterate: Array) -> PriceResponse | None:
        penalty, coupling, spring = self._penalty, self._coupling, order.spring
        if order.centre != "same":
            self._centre = self.x if order.centre == "answer" else penalty.project(iterate)
        springs = 2 * (self._tied(spring).l2 - penalty.l2)
        wanted, along = -self._linear - order.nu @ coupling, order.direction @ coupling
        pull = wanted + springs * self._centre
        self.x = self._minimise(spring, pull)
        standing = self.standing(self.x)
        if standing is None:
            return None
        move = self.x - self._centre
        ray, reach = self._ray(move), np.linalg.norm(order.direction * self._norms)
        residual = self._residual(wanted, np.abs(self._linear) + np.abs(order.nu) @ abs(coupling))
        return PriceResponse(
            standing,
            capped(residual),
            upper_triangle(self._hessian(spring)),
            self._free_give(spring),
            self._rises(spring, pull, along, order.offsets),
            float(self._weights @ move**2),
            float(((springs * move) ** 2 / self._weights).sum()),
            -capped(-self._least_along(along, np.sqrt(self._weights) * self._is_coupled * reach)),
            coupling @ ray,
            float(self._weights @ ray**2),
            float(self._linear @ ray + penalty.l1 @ np.abs(ray)),
            float((np.abs(self._linear) + penalty.l1) @ np.abs(ray)),
            self._local_noise(),
            self._unsolved(),
        )

    @abstractmethod
    def _local_step(self, solver: Solver, share: Interval, start: Array, units: Array) -> DualStep:
        """A step on x / units."""

    @abstractmethod
    def _minimise(self, spring: float, pull: Array) -> Array:
        """argmin of the cost's curved part, with springs, less pull·x."""

    @abstractmethod
    def _hessian(self, spring: float) -> Array:
        """E·(∂x/∂pull)·Eᵀ at the answer."""

    @abstractmethod
    def _rises(self, spring: float, pull: Array, along: Array, offsets: Array) -> Array:
        """along·x, for the answer to each pull − offset·along."""

    @abstractmethod
    def _residual(self, wanted: Array, terms: Array) -> float:
        """How much better than the answer any x does at these prices, with no springs."""

    @abstractmethod
    def _least_along(self, along: Array, terms: Array) -> float:
        """A lower bound on along·x. `terms` is the size of what was summed to give `along`."""

    @abstractmethod
    def _ray(self, move: Array) -> Array:
        """The part of a move that no limit or curvature ever ends."""

    def _local_noise(self) -> Array:
        return np.zeros(len(self._norms))

    def _unsolved(self) -> str:
        return ""

    def _cost_terms(self, x: Array) -> Array:
        """Their sizes, by variable."""
        size = np.abs(x)
        terms: Array = size * (np.abs(self._linear) + self._penalty.l1 + self._penalty.l2 * size)
        return terms

    def _free_give(self, spring: float) -> Array:
        """How far each total would move per unit of its price, were no variable held."""
        give: Array = self._coupling**2 @ (1 / (2 * self._tied(spring).l2))
        return give

    def _cost(self, x: Array) -> float:
        return self._penalty.value(x) + float(self._linear @ x)

    def _units(self, solver: Solver) -> Array:
        """In these, variables weigh alike in the constraints. Powers of two change no digit."""
        return np.exp2(np.round(-np.log2(self._weights) / 2) * (not is_literal(solver)))

    def _tied(self, spring: float) -> Penalty:
        """A variable whose own curvature is enough needs no spring."""
        penalty = self._penalty
        curvature = np.maximum(penalty.l2, spring * self._weights / 2)
        return Penalty(penalty.l1, curvature, penalty.low, penalty.high)

    def _residual_in_bounds(self, wanted: Array, terms: Array) -> float:
        penalty, x, noise = self._box, self.x, PRICE_NOISE * terms
        residual, overshoot = penalty.duality_residual(x, wanted, noise)
        forgiven = np.minimum(np.abs(wanted - np.clip(wanted, *penalty.slopes(x))), noise)
        return np.inf if overshoot else residual + float(forgiven @ np.abs(x))

    def _least_in_bounds(self, along: Array, terms: Array) -> float:
        end = np.where(along > 0, self._box.low, self._box.high)
        counts = np.isfinite(end) | (np.abs(along) > RAY_NOISE * terms)
        return float(along[counts] @ end[counts])
