"""What the nodes' summed answer to some prices proves: a gap, or that there is no optimum."""

import math

import numpy as np
from msgspec import Struct

from agentd.arrays import Array
from agentd.optim.newton.response import RAY_NOISE, PointSums, PriceResponse, StepRequest
from agentd.optim.objectives.limits import ROUNDING, Limits
from agentd.optim.termination.gap import CheckResult, relative_gap
from agentd.text import listing

# A limit may be missed by what a change of this share in the prices would make good.
PRICE_SLACK = 1e-9
# A cost this near 0, relative to its terms, is 0.
ZERO_WITHIN = 16 * ROUNDING
# The rounding of the largest total may leave this share of it in each of the others.
DUST = 1e-12


class Assessment(Struct, frozen=True, array_like=True):
    """Of the point that the nodes answered with."""

    check: CheckResult = CheckResult()
    totals: Array | None = None
    excess: float = math.inf  # bounds the cost's distance from the optimum
    floor: float = 0.0  # the excess that counts as none
    is_feasible: bool = False
    is_swamped: bool = False  # it is as good as rounding allows, and that is not good enough


def assess(
    answer: PriceResponse, nu: Array, limits: Limits, norms: Array, tolerance: float
) -> Assessment:
    point = answer.standing
    missed, noise = np.abs(limits.excess(point.totals)), answer.noise(nu)
    above = answer.residual + float(nu @ (limits.pressed(nu) - point.totals))
    below = 2 * float(np.abs(nu) @ missed)  # by breaking limits; ν is doubled for safety
    worth = float(np.abs(nu) @ point.gross)
    rounding = float(np.finfo(float).eps) * worth
    excess, floor = max(above, below) + rounding, _floor(point, worth)
    # Where no variable is free to make a miss good, ν says nothing of what that would cost.
    is_priced = bool((missed <= noise + PRICE_SLACK * answer.sensitivity(nu)).all())
    is_priced &= not answer.unsolved
    gap = relative_gap(abs(point.cost), excess, tolerance, floor) if is_priced else None
    if gap is not None and nu.any() and answer.squared_move > ROUNDING**2 * point.squared_size:
        # A small gap alone would leave the prices only roughly right.
        prices = max(float(np.linalg.norm(nu * norms)), 1e-150)
        gap = max(gap, math.sqrt(answer.squared_strain) / prices)
    violation = limits.violation(point.totals, point.gross, np.minimum(noise, dust(point, norms)))
    is_at_rounding = is_priced and excess <= ZERO_WITHIN * worth / 2
    return Assessment(
        CheckResult(point.cost, gap, 0.0, violation),
        point.totals,
        excess,
        floor,
        is_feasible=is_priced and violation <= 1e-6,
        is_swamped=is_at_rounding and rounding > tolerance * abs(point.cost) / 2,
    )


def dust(point: PointSums, norms: Array) -> Array:
    return DUST * norms * float((point.gross / norms).max(initial=0))


def _floor(point: PointSums, worth: float) -> float:
    """Only a cost of 0, which has no relative gap, has one. `worth` is that of the totals."""
    terms_cancel = abs(point.cost) <= ZERO_WITHIN * point.gross_cost
    size = math.sqrt(point.squared_size)
    terms_vanish = point.costly_size <= ZERO_WITHIN * size * point.gross_cost
    floor = ZERO_WITHIN * (point.gross_cost + worth)
    return floor if terms_cancel or (terms_vanish and abs(point.cost) <= floor) else 0.0


def contradiction(answer: PriceResponse, order: StepRequest, limits: Limits, norms: Array) -> str:
    """Farkas: weighed by the order's direction, the totals' least exceeds what the limits allow."""
    direction = order.direction
    weighs = np.abs(direction * norms) > RAY_NOISE * np.linalg.norm(direction * norms)
    pressed = limits.pressed(direction)
    terms = direction * np.where(weighs | np.isfinite(pressed), pressed, 0)
    margin = answer.least_along - terms.sum()
    names = [name for name, used in zip(limits.names, weighs, strict=True) if used]
    if not (names and margin > RAY_NOISE * (abs(answer.least_along) + np.abs(terms).sum())):
        return ""
    if len(names) == 1:
        return f"constraint {names[0]} cannot hold; loosen it, or any limit on its variables"
    return (
        f"the constraints {listing(names)} cannot all hold;"
        " loosen one of them, or any limit on their variables"
    )


def is_ray(answer: PriceResponse, nu: Array, limits: Limits, norms: Array) -> bool:
    """Whether one can go on along the last move for ever, within the limits, and save by it."""
    broken = answer.ray * np.where(answer.ray > 0, limits.high < np.inf, limits.low > -np.inf)
    # The saving must not be the price of what little the ray breaks the limits by.
    saving = -answer.ray_cost - 3 * float(np.abs(nu * broken).sum())
    if not saving > RAY_NOISE * answer.gross_ray_cost:
        return False
    # The more nearly costs tie, the less exactly ν can steer the move.
    noise = max(RAY_NOISE, 1e-15 * answer.gross_ray_cost / saving)
    return bool(np.abs(broken / norms).max() <= noise * math.sqrt(answer.squared_ray))
