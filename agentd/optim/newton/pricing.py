"""The root's side of the polish: Newton steps on ν with a line search, between recentrings."""

from typing import Literal

import numpy as np

from agentd.arrays import Array
from agentd.optim.linalg.quadratic import minimise_quadratic, symmetric
from agentd.optim.newton.response import PriceResponse, StepRequest
from agentd.optim.objectives.limits import Limits

# The shares of a Newton step at which the dual's slope is asked for, along with the step itself.
FIRST_SHARES = np.concatenate([np.geomspace(1e-12, 0.05, 24), np.linspace(0.1, 1, 10)])
REFINED_SHARES = 32
MAX_REFINEMENTS = 4
LEAST_DAMPING = 1e-13
FIRST_DAMPING = 1e-3
# Springs start at this share of the problem's own scale, and slacken to no less than that.
FIRST_SPRING = 0.1
SLACKEST_SPRING = 1e-14
# The centres move once the limits are missed by less than this share of the way to them.
RECENTRE_AT = 0.03


class Pricing:
    """`scale` is the ratio of a typical price to a typical total."""

    def __init__(self, limits: Limits, norms: Array, nu: Array, scale: float) -> None:
        self._limits, self._norms, self._scale = limits, norms, scale
        self._middle, self._support = limits.support()
        self._spring, self._damping = FIRST_SPRING * scale, FIRST_DAMPING
        self._strain = np.inf
        self._has_stepped = False
        self.order = self._rest_at(self._support.project(nu), "iterate")

    def advance(self, answer: PriceResponse) -> StepRequest:
        """The next order, given the answer to the last."""
        self.order = self._search(answer) or self._recentre(answer) or self._step(answer)
        return self.order

    def _rest_at(self, nu: Array, centre: Literal["answer", "iterate"]) -> StepRequest:
        self._has_stepped = False
        return StepRequest(nu, np.zeros(len(nu)), np.zeros(0), centre, self._spring)

    def _imbalance(self, totals: Array, nu: Array) -> Array:
        """The dual's gradient, less the part that a limit with no price on it absorbs."""
        limits = self._limits
        return np.where(nu == 0, limits.excess(totals), totals - limits.pressed(nu))

    def _miss(self, answer: PriceResponse) -> float:
        """By how much the answers miss the limits, or 0 if rounding explains it."""
        standing, nu = answer.standing, self.order.nu
        missed = np.linalg.norm(self._imbalance(standing.totals, nu) / self._norms)
        # A slack spring turns rounding in the price into error in x.
        slack = standing.price_size(nu, self._norms) / self._spring
        noise = 1e-15 * (np.linalg.norm(standing.gross / self._norms) + slack)
        return float(missed) if missed > noise else 0.0

    def _recentre(self, answer: PriceResponse) -> StepRequest | None:
        nu = self.order.nu
        prices = answer.standing.price_size(nu, self._norms)
        move, strain = np.sqrt(answer.squared_move), np.sqrt(answer.squared_strain)
        if not (self._has_stepped and strain and self._miss(answer) <= RECENTRE_AT * move):
            return None
        if strain < 1e-13 * prices:
            self._spring = min(100 * self._spring, self._scale)
        elif strain > 1e-3 * self._strain:
            self._spring = max(self._spring / 10, SLACKEST_SPRING * self._scale)
        self._strain = strain
        return self._rest_at(nu, "answer")

    def _step(self, answer: PriceResponse) -> StepRequest:
        nu, totals = self.order.nu, answer.standing.totals
        diagonal = np.where(answer.diagonal > 0, answer.diagonal, 1)
        hessian = symmetric(answer.triangle) + np.diag(self._damping * diagonal)
        landing, direction = minimise_quadratic(hessian, self._middle - totals, nu, self._support)
        self._origin, self._has_stepped, self._refinements = nu, True, 0
        pressed = self._limits.pressed(np.where(nu == 0, direction, nu))
        self._first_slope = float(direction @ (totals - pressed))
        self._share, self._shares = 1.0, FIRST_SHARES
        return StepRequest(landing, direction, FIRST_SHARES - 1, "same", self._spring)

    def _search(self, answer: PriceResponse) -> StepRequest | None:
        """A better share of the step, unless the one just tried is near the line's maximum."""
        direction = self.order.direction
        if not (direction.any() and self._miss(answer)):
            return None
        slope = self._slope(self._share, float(direction @ answer.standing.totals))
        least, most = -0.05 * self._first_slope, 0.25 * self._first_slope
        if not self._refinements:
            factor = 0.01 if slope >= least else 10
            self._damping = min(max(factor * self._damping, LEAST_DAMPING), 1)
            most = np.inf
        if least <= slope <= most or self._first_slope <= 0 or self._refinements == MAX_REFINEMENTS:
            return None
        shares = np.append(0, self._shares)
        slopes = np.array([self._first_slope, *map(self._slope, self._shares, answer.rises)])
        past = int(np.argmax(slopes <= 0)) or len(shares) - 1
        (near, far), (rising, falling) = shares[past - 1 : past + 1], slopes[past - 1 : past + 1]
        self._share = near + (far - near) * rising / max(rising - min(falling, 0), 1e-300)
        self._shares = np.linspace(near, far, REFINED_SHARES)
        self._refinements += 1
        nu = self._support.project(self._origin + self._share * direction)
        return StepRequest(nu, direction, self._shares - self._share, "same", self._spring)

    def _slope(self, share: float, rise: float) -> float:
        """Of the dual function, just short of that share of the step."""
        direction = self.order.direction
        nu = self._support.project(self._origin + (1 - 1e-9) * share * direction)
        return rise - float(direction @ self._limits.pressed(np.where(nu == 0, direction, nu)))
