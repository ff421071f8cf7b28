"""The constraints on the network's totals, and what a survey of the nodes' tables says of them."""

from dataclasses import dataclass

import numpy as np

from agentd.arrays import Array
from agentd.config.topology import Problem
from agentd.data.variables import Variables
from agentd.errors import InputError
from agentd.optim.admm.exchange import RUNAWAY
from agentd.optim.objectives.penalty import Penalty
from agentd.optim.termination.sums import Sum

# The stop test sums a matrix with a row and a column for each.
MAX_CONSTRAINTS = 2000
# A total is a sum of terms, so it cannot be held closer than about this share of their sizes.
CANCELLATION = 1e-6


class ConstraintSums(Sum, frozen=True):
    """Per constraint, over all variables. An unlimited total is RUNAWAY."""

    variables: int
    squared_norms: Array
    least: Array
    most: Array

    @staticmethod
    def of(variables: Variables) -> "ConstraintSums":
        coupling = variables.coupling
        ends = [np.clip(bound, -RUNAWAY, RUNAWAY) for bound in (variables.lower, variables.upper)]
        terms = np.array([coupling * end for end in ends])
        lows, highs = terms.min(axis=0), terms.max(axis=0)
        # Widened by the rounding of the sum, or 0.1 + 0.2 − 0.3 could not be 0.
        least = (lows - 1e-14 * np.abs(lows)).sum(axis=1)
        most = (highs + 1e-14 * np.abs(highs)).sum(axis=1)
        return ConstraintSums(variables.rows, (coupling**2).sum(axis=1), least, most)

    @property
    def norms(self) -> Array:
        """Dividing each constraint by its norm makes their units alike."""
        return np.sqrt(np.where(self.squared_norms > 0, self.squared_norms, 1))


@dataclass(frozen=True)
class Limits:
    """low ≤ Σ Eᵢxᵢ ≤ high. An absent limit is infinite."""

    names: list[str]
    low: Array
    high: Array

    @staticmethod
    def of(problem: Problem) -> "Limits":
        given = problem.constraints.values()
        if len(given) > MAX_CONSTRAINTS:
            raise InputError(f"problem.constraints: the limit is {MAX_CONSTRAINTS:,}; merge some")
        low = [-np.inf if limit.at_least is None else limit.at_least for limit in given]
        high = [np.inf if limit.at_most is None else limit.at_most for limit in given]
        return Limits(list(problem.constraints), np.array(low, float), np.array(high, float))

    def excess(self, totals: Array) -> Array:
        return totals - np.clip(totals, self.low, self.high)

    def violation(self, totals: Array, gross: Array, norms: Array) -> float:
        """The worst excess, relative to its limit; or for a limit of 0, to the terms' sizes."""
        limit = np.abs(np.clip(totals, self.low, self.high))
        size = np.where(limit > 0, limit, gross)
        size = np.maximum(size, CANCELLATION * norms * (gross / norms).max(initial=0))
        return float(np.max(np.abs(self.excess(totals)) / np.maximum(size, 1e-300), initial=0))

    def pressed(self, nu: Array) -> Array:
        """The limit that each multiplier presses on, and 0 where there is none."""
        return np.where(nu > 0, self.high, np.where(nu < 0, self.low, 0))

    def support(self) -> tuple[Array, Penalty]:
        """σ(ν) = ν·pressed(ν), as a linear term and a Penalty."""
        has_low, has_high = np.isfinite(self.low), np.isfinite(self.high)
        low = np.where(has_low, self.low, np.where(has_high, self.high, 0))
        high = np.where(has_high, self.high, low)
        signs = np.where(has_low, -np.inf, 0), np.where(has_high, np.inf, 0)
        return (low + high) / 2, Penalty((high - low) / 2, np.zeros(len(low)), *signs)

    def out_of_reach(self, survey: ConstraintSums) -> str:
        """Why some constraint cannot hold even on its own, or nothing."""
        for k in np.flatnonzero((self.low > survey.most) | (self.high < survey.least)):
            name = self.names[k]
            if not survey.squared_norms[k]:
                return f"constraint {name} cannot hold: no table has a coefficient in its column"
            if self.low[k] > survey.most[k]:
                return _beyond(
                    name, f"at least {self.low[k]:.10g}", f"at most {survey.most[k]:.10g}"
                )
            return _beyond(
                name, f"at most {self.high[k]:.10g}", f"no less than {survey.least[k]:.10g}"
            )
        return ""


def _beyond(name: str, needed: str, possible: str) -> str:
    return (
        f"constraint {name} needs a total of {needed}, and the variables' bounds allow {possible};"
        " change the constraint or the bounds"
    )
