"""The root's side of the termination check for `kind: coupled`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from msgspec.structs import replace

from agentd.arrays import Array
from agentd.config.topology import Solver
from agentd.optim.linalg.coordinates import Moments
from agentd.optim.newton.pricing import Pricing
from agentd.optim.newton.response import PointSums, PriceResponse, StepRequest
from agentd.optim.objectives.limits import ConstraintSums, Limits
from agentd.optim.resumable import Resumable
from agentd.optim.termination.coupled_proofs import Assessment, assess, contradiction, dust, is_ray
from agentd.optim.termination.decision import RootDecision
from agentd.optim.termination.gap import (
    RESTING_SHARE,
    CheckResult,
    Patience,
    divergence_advice,
    is_within,
    may_begin_with_newton,
    relative_gap,
)
from agentd.optim.termination.schedule import Tuner
from agentd.optim.termination.sums import Sum
from agentd.text import listing

WARM_NEWTON_STEPS = 10
# Newton steps that have not ended by then start again from the iterate, with three times as long.
FIRST_RESTART = 30
RESTART_GROWTH = 4
# So does one that, after this many iterations, misses the limits by much more than ADMM does.
HEAD_START = 35
OVERTAKEN_AT = 0.2
STIFFNESS = 2.0
MOST_PASSES_SWAMPED = 5
MOST_PASSES_UNSOLVED = 15

BARELY_FEASIBLE = "the constraints may barely hold, or nearly repeat each other; loosen one"
SWAMPED = (
    "floating point cannot show the cost to be within the tolerance: at these prices, the rounding"
    " error of the totals is worth more; raise solver.tolerance, or lower the largest costs"
)
UNSOLVED = (
    "the local solver of {} cannot reach the precision needed; private limits may barely hold,"
    " or numbers differ too much in size; loosen or rescale them"
)
UNBOUNDED = (
    "the problem is unbounded: the cost falls without limit while every constraint holds;"
    " give the variables with a linear cost a `lower` or `upper` bound"
)


class PartialSums(Sum, frozen=True):
    """A part that overflowed on any node is None. So is `answer` when no order was given."""

    iterate: PointSums | None
    answer: PriceResponse | None
    multipliers: Moments
    give: Array


def constraint_fields(limits: Limits, decision: RootDecision[StepRequest]) -> dict[str, Any]:
    """What a result says of the constraints."""

    def by_name(values: Array | None) -> dict[str, float | None]:
        if values is None:
            return dict.fromkeys(limits.names)
        known = [value + 0.0 if math.isfinite(value) else None for value in values.tolist()]
        return dict(zip(limits.names, known, strict=False))

    nu, low, high = decision.multiplier, by_name(limits.low), by_name(limits.high)
    return {
        "violation": decision.check.violation,
        "prices": by_name(None if nu is None else -nu),
        "totals": by_name(decision.totals),
        "limits": {name: (low[name], high[name]) for name in limits.names},
    }


class TerminationCheck(Resumable):
    _tuner: Tuner
    _patience: Patience
    _prices: Pricing
    _newton_point: Assessment
    _passes: int
    _restart_at: int
    _started_at: int
    _scale: float
    _passes_swamped: int
    _passes_unsolved: int
    _was_feasible: bool
    _has_ray: bool

    def __init__(
        self,
        solver: Solver,
        limits: Limits,
        survey: ConstraintSums,
        nodes: int,
        balance: Callable[[], float],
    ) -> None:
        self._solver, self._limits, self._survey = solver, limits, survey
        self._nodes, self._balance = nodes, balance
        self._is_auto = solver.method == "auto"
        self._norms = survey.norms
        self._tuner, self._patience = Tuner(solver), Patience(solver, BARELY_FEASIBLE)
        self._prices = Pricing(limits, self._norms, np.zeros(len(self._norms)), 1.0)
        self._newton_point = Assessment()
        self._passes, self._restart_at, self._started_at = 0, FIRST_RESTART, 0
        self._scale = 0.0
        self._passes_swamped = self._passes_unsolved = 0
        self._was_feasible = self._has_ray = False

    @property
    def _pricing(self) -> Pricing | None:
        return self._prices if self._passes else None

    def rule(self, sums: PartialSums, iterations: int) -> RootDecision[StepRequest]:
        iterate, answer, pricing = sums.iterate, sums.answer, self._pricing
        if reason := self._limits.out_of_reach(self._survey):
            return RootDecision(CheckResult(ending="infeasible", message=reason))
        if iterate is None:
            return RootDecision(
                CheckResult(ending="diverged", message=divergence_advice(self._solver))
            )
        if pricing and answer and (proof := self._weigh(answer, pricing.order)):
            return RootDecision(proof)
        own = self._verdict_on(iterate, sums.multipliers)
        if decision := self._conclude(own, sums.multipliers.mean, iterations):
            is_newton = decision.model == "newton"
            return replace(decision, totals=(self._newton_point if is_newton else iterate).totals)
        tuning = self._tuner.tuning(iterations, lambda: self._tuning(sums)) if pricing else None
        if (
            not pricing
            and sums.multipliers.count
            and may_begin_with_newton(self._solver, iterations)
        ):
            self._tuner.holds = WARM_NEWTON_STEPS
        order = self._next_order(iterate, answer, sums.multipliers, iterations)
        shown = replace(self._leader(own), message=self._patience.crawling(iterations))
        return RootDecision(shown, order, tuning, scale=self._scale)

    def _weigh(self, answer: PriceResponse, order: StepRequest) -> CheckResult | None:
        """Take in an answer. Returns an ending if it shows that no optimum can be had."""
        limits, norms = self._limits, self._norms
        self._newton_point = assess(answer, order.nu, limits, norms, self._solver.tolerance)
        self._was_feasible |= self._newton_point.is_feasible
        self._has_ray |= is_ray(answer, order.nu, limits, norms)
        self._passes_swamped += self._newton_point.is_swamped
        self._passes_unsolved = self._passes_unsolved + 1 if answer.unsolved else 0
        if reason := contradiction(answer, order, limits, norms):
            return CheckResult(ending="infeasible", message=reason)
        if self._was_feasible and self._has_ray:
            return CheckResult(ending="diverged", message=UNBOUNDED)
        if self._passes_unsolved >= MOST_PASSES_UNSOLVED:
            reason = UNSOLVED.format(listing(sorted(answer.unsolved.split())))
            return CheckResult(ending="max_iterations", message=reason)
        return None

    def _verdict_on(self, iterate: PointSums, multipliers: Moments) -> CheckResult:
        newton, gap = self._newton_point, None
        if self._passes_within(newton.check, 1):
            distance = abs(iterate.cost - (newton.check.objective or 0)) + newton.excess
            gap = relative_gap(abs(iterate.cost), distance, self._solver.tolerance, newton.floor)
        spread = float(multipliers.variance.sum())
        violation = self._limits.violation(
            iterate.totals, iterate.gross, dust(iterate, self._norms)
        )
        return CheckResult(iterate.cost, gap, spread, violation)

    def _conclude(
        self, own: CheckResult, mean: Array, iterations: int
    ) -> RootDecision[StepRequest] | None:
        nu = self._pricing.order.nu if self._pricing else mean
        if self._passes_within(self._newton_point.check, 1) and (
            self._tuner.adopts_newton or self._passes_within(own, 1)
        ):
            check = replace(
                self._newton_point.check, consensus_error=own.consensus_error, ending="converged"
            )
            return RootDecision(check, model="newton", multiplier=nu)
        leader = self._leader(own)
        self._patience.observe(iterations, None, _error(self._newton_point.check))
        reason = self._patience.at_limit() if iterations >= self._solver.max_iterations else ""
        if not self._passes_within(self._newton_point.check, 1):
            reason = reason or self._patience.stalled(iterations)
            if self._passes_swamped >= MOST_PASSES_SWAMPED:
                reason = SWAMPED
        if not reason:
            return None
        check = replace(leader, ending="max_iterations", message=reason)
        if leader is own:
            return RootDecision(check, model="iterate", multiplier=mean)
        return RootDecision(check, model="newton", multiplier=nu)

    def _next_order(
        self,
        iterate: PointSums,
        answer: PriceResponse | None,
        multipliers: Moments,
        iterations: int,
    ) -> StepRequest | None:
        if self._passes_within(self._newton_point.check, RESTING_SHARE):
            return None
        is_overtaken = answer and self._is_overtaken(iterate, answer, iterations)
        pricing, self._passes = self._pricing, self._passes + 1
        if pricing and answer and self._passes < self._restart_at and not is_overtaken:
            # Given a ray, all that is left to learn is whether the limits can hold.
            return pricing.advance(answer, keep_centres=self._has_ray)
        if not pricing:
            self._guess_scale(iterate)
        elif not is_overtaken:
            self._restart_at = RESTART_GROWTH * self._passes
        self._started_at = iterations
        self._prices = Pricing(self._limits, self._norms, multipliers.mean, self._scale)
        return self._prices.order

    def _is_overtaken(self, iterate: PointSums, answer: PriceResponse, iterations: int) -> bool:
        """Whether ADMM is much nearer the limits, while Newton still seeks its first prices."""
        assert self._pricing
        if self._pricing.has_recentred or iterations < 2 * self._started_at + HEAD_START:
            return False
        missed = float(np.linalg.norm(self._limits.excess(iterate.totals) / self._norms))
        return missed < OVERTAKEN_AT * self._pricing.miss(answer)

    def _leader(self, own: CheckResult) -> CheckResult:
        """The candidate whose figures stand for the run."""
        newton = self._newton_point.check
        if self._is_auto and _error(newton) is not None:
            return replace(newton, consensus_error=own.consensus_error)
        return own

    def _guess_scale(self, start: PointSums) -> None:
        limits, norms = self._limits, self._norms
        ends = np.nan_to_num(np.array([limits.low, limits.high]), posinf=0, neginf=0)
        size = np.linalg.norm(limits.excess(start.totals) / norms) + math.sqrt(start.squared_size)
        size = size or np.linalg.norm(ends / norms) or 1
        # A geometric mean, so that an option priced out of use does not set the scale.
        typical = math.exp(start.log_prices / max(start.priced, 1))
        self._scale = float(typical * math.sqrt(min(len(norms), start.priced) or 1) / size)

    def _tuning(self, sums: PartialSums) -> Array:
        """P = 2κ·(how far the mean node's totals move per unit of price)."""
        if self._solver.c:
            return np.array([2 * self._solver.c])
        assert sums.iterate
        price = np.linalg.norm(sums.multipliers.mean * self._norms)
        if price and sums.iterate.squared_size:
            # For the next tuning. The geometric mean keeps an early wild ν from leading astray.
            self._scale = math.sqrt(self._scale * price / math.sqrt(sums.iterate.squared_size))
        give = np.where(sums.give > 0, sums.give, sums.give.max(initial=0) or 1)
        tuning: Array = STIFFNESS * self._balance() * give / self._nodes
        return tuning

    def _passes_within(self, check: CheckResult, share: float) -> bool:
        return is_within(_error(check), share * self._solver.tolerance)


def _error(check: CheckResult) -> float | None:
    if check.gap is None or check.violation is None:
        return None
    return max(check.gap, check.violation)
