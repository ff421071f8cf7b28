"""At the root: Newton steps on ν with a line search, between recentrings."""

from typing import Literal

import numpy as np

from agentd.arrays import Array
from agentd.optim.linalg.quadratic import minimise_quadratic, symmetric
from agentd.optim.newton.response import PriceResponse, StepRequest
from agentd.optim.objectives.limits import Limits
from agentd.optim.resumable import Resumable

# The shares of a Newton step at which the dual's slope is asked for, along with the step itself.
FIRST_SHARES = np.concatenate([np.geomspace(1e-12, 0.05, 24), np.linspace(0.1, 1, 10)])
REFINED_SHARES = 32
MAX_REFINEMENTS = 4
LEAST_DAMPING = 1e-40
FIRST_DAMPING = 1e-3
# Springs start at this share of the problem's own scale. At the slackest, the rounding of a price
# moves x by nearly its own size.
FIRST_SPRING = 0.1
SLACKEST_SPRING = 1e-14
# The centres move once the limits are missed by less than this share of the way to them.
RECENTRE_AT = 0.03


class Pricing(Resumable):
    """`scale` is the ratio of a typical price to a typical total."""

    order: StepRequest
    has_recentred: bool
    _scale: float
    _spring: float
    _damping: float
    _strain: float
    _has_stepped: bool
    _origin: Array
    _landing: Array
    _pressed: float
    _refinements: int
    _first_slope: float
    _share: float
    _shares: Array

    def __init__(self, limits: Limits, norms: Array, nu: Array, scale: float) -> None:
        self._limits, self._norms, self._scale = limits, norms, scale
        self._spring, self._damping = FIRST_SPRING * scale, FIRST_DAMPING
        self._strain = np.inf
        self._has_stepped = self.has_recentred = False
        self.order = self._rest_at(limits.admissible(nu), "iterate")

    def advance(self, answer: PriceResponse, *, keep_centres: bool = False) -> StepRequest:
        """The next order, given the answer to the last."""
        if answer.unsolved:  # stiffer springs make a local problem better conditioned
            self._spring = min(1000 * self._spring, self._scale)
            self.order = self._rest_at(self.order.nu, "same")
            return self.order
        order = self._search(answer) or (None if keep_centres else self._recentre(answer))
        self.order = order or self._stiffen(answer) or self._step(answer)
        return self.order

    def _rest_at(self, nu: Array, centre: Literal["same", "answer", "iterate"]) -> StepRequest:
        self._has_stepped, self._refinements = False, 0
        return StepRequest(nu, np.zeros(len(nu)), np.zeros(0), centre, self._spring)

    def _imbalance(self, totals: Array, nu: Array) -> Array:
        """The dual's gradient, less the part that a limit with no price on it absorbs."""
        limits = self._limits
        return np.where(nu == 0, limits.excess(totals), totals - limits.pressed(nu))

    def miss(self, answer: PriceResponse) -> float:
        """By how much the answers miss the limits, or 0 if rounding explains it."""
        nu = self.order.nu
        missed = np.abs(self._imbalance(answer.standing.totals, nu))
        return float(np.linalg.norm(missed * (missed > answer.noise(nu)) / self._norms))

    def _present_scale(self, answer: PriceResponse) -> float:
        """0 while there is no price, or no total."""
        size = np.sqrt(answer.standing.squared_size)
        return float(np.linalg.norm(self.order.nu * self._norms) / size) if size else 0.0

    def _stiffen(self, answer: PriceResponse) -> StepRequest | None:
        """Springs are too slack if a line search fails, or if the prices have outgrown them."""
        scale = self._present_scale(answer)
        stiffer = np.sqrt(self._spring * FIRST_SPRING * scale)
        is_outgrown = self._spring < SLACKEST_SPRING * scale / 2
        if not (is_outgrown or self._refinements == MAX_REFINEMENTS) or stiffer < 10 * self._spring:
            return None
        self._spring, self._damping = float(stiffer), FIRST_DAMPING
        return self._rest_at(self.order.nu, "same")

    def _recentre(self, answer: PriceResponse) -> StepRequest | None:
        nu, scale = self.order.nu, self._present_scale(answer)
        move, strain = np.sqrt(answer.squared_move), np.sqrt(answer.squared_strain)
        if not (self._has_stepped and self.miss(answer) <= RECENTRE_AT * move):
            return None
        # Only an exact 0 is the right price for a variable that has no cost and no bound.
        nu = np.where(np.abs(nu) * answer.diagonal > answer.noise(nu), nu, 0)
        if nu.any() and scale:
            self._scale = scale
        if strain < 1e-14 * np.linalg.norm(nu * self._norms):
            self._spring = min(100 * self._spring, self._scale)
        elif strain > 1e-3 * self._strain:
            slackest = SLACKEST_SPRING ** (1 if nu.any() else 3) * self._scale
            self._spring = max(min(self._spring, self._scale) / 10, slackest)
        self._strain, self.has_recentred = strain, True
        return self._rest_at(nu, "answer")

    def _step(self, answer: PriceResponse) -> StepRequest:
        nu, totals = self.order.nu, answer.standing.totals
        diagonal = np.where(answer.diagonal > 0, answer.diagonal, 1)
        hessian = symmetric(answer.triangle) + np.diag(self._damping * diagonal)
        limit, signs = self._limits.facing(nu, totals)
        unit = np.exp2(np.round(np.log2(hessian.diagonal()) / -2))
        scaled = minimise_quadratic(
            unit * hessian * unit[:, None], unit * (limit - totals), nu / unit, signs
        )
        landing, direction = unit * scaled[0], unit * scaled[1]
        self._origin, self._has_stepped, self._refinements = nu, True, 0
        self._landing, self._pressed = landing, float(direction @ limit)
        self._first_slope = float(direction @ (totals - limit))
        self._share, self._shares = 1.0, FIRST_SHARES
        return StepRequest(landing, direction, FIRST_SHARES - 1, "same", self._spring)

    def _search(self, answer: PriceResponse) -> StepRequest | None:
        """A better share of the step, unless the one just tried is near the line's maximum."""
        direction = self.order.direction
        if not (direction.any() and self.miss(answer)):
            return None
        slope = float(direction @ answer.standing.totals) - self._pressed
        least, most = -0.05 * self._first_slope, 0.25 * self._first_slope
        if not self._refinements:
            factor = 0.01 if slope >= least else 10
            self._damping = min(max(factor * self._damping, LEAST_DAMPING), 1)
            most = np.inf
        if least <= slope <= most or self._first_slope <= 0 or self._refinements == MAX_REFINEMENTS:
            return None
        shares = np.append(0, self._shares)
        slopes = np.append(self._first_slope, answer.rises - self._pressed)
        past = int(np.argmax(slopes <= 0)) or len(shares) - 1
        (near, far), (rising, falling) = shares[past - 1 : past + 1], slopes[past - 1 : past + 1]
        self._share = near + (far - near) * rising / max(rising - min(falling, 0), 1e-300)
        self._shares = np.linspace(near, far, REFINED_SHARES)
        self._refinements += 1
        nu = (1 - self._share) * self._origin + self._share * self._landing
        return StepRequest(nu, direction, self._shares - self._share, "same", self._spring)
