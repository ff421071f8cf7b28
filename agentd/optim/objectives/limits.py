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
from agentd.text import listing

# The termination check sums a matrix with a row and a column for each.
MAX_CONSTRAINTS = 2000
# A sum cannot be held closer than about this share of its terms' sizes.
ROUNDING = 2e-15


class ConstraintSums(Sum, frozen=True):
    """Per constraint, over all variables. An unlimited total is RUNAWAY."""

    variables: int
    squared_norms: Array
    least: Array
    most: Array
    infeasible: str = ""  # the nodes whose own limits cannot hold, each followed by a space

    @staticmethod
    def of(variables: Variables) -> "ConstraintSums":
        coupling, private = variables.coupling, variables.private
        # An LP model keeps its bounds to itself, as it does its rows.
        bounds = (-np.inf, np.inf) if private else (variables.lower, variables.upper)
        ends = [np.clip(bound, -RUNAWAY, RUNAWAY) for bound in bounds]
        terms = np.array([coupling * end for end in ends])
        lows, highs = terms.min(axis=0), terms.max(axis=0)
        # Widened by the rounding of the sum, or 0.1 + 0.2 − 0.3 could not be 0.
        least = (lows - 1e-14 * np.abs(lows)).sum(axis=1)
        most = (highs + 1e-14 * np.abs(highs)).sum(axis=1)
        infeasible = f"{private.node} " if private and not private.can_hold else ""
        return ConstraintSums(variables.rows, (coupling**2).sum(axis=1), least, most, infeasible)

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

    def violation(self, totals: Array, gross: Array, dust: Array) -> float:
        """The worst excess beyond rounding, relative to its limit.

        A limit of 0 has no size, so the terms' sizes stand in. They may all be rounding error
        themselves, and a total within `dust` of such a limit meets it.
        """
        limit = np.abs(np.clip(totals, self.low, self.high))
        excess = np.abs(self.excess(totals)) - ROUNDING * gross - np.where(limit > 0, 0, dust)
        size = np.where(limit > 0, limit, gross)
        return float(np.max(excess / np.maximum(size, 1e-300), initial=0))

    def pressed(self, nu: Array) -> Array:
        """The limit that each multiplier presses on, and 0 where there is none."""
        return np.where(nu > 0, self.high, np.where(nu < 0, self.low, 0))

    def facing(self, nu: Array, totals: Array) -> tuple[Array, Penalty]:
        """One limit for each total, and the signs that its multiplier may then take.

        Of a range, that is the end pressed on, or else the nearer one. Writing both as a middle
        and a half-width would lose the digits of one end to a huge other end.
        """
        is_upper = np.where(nu == 0, self.high - totals < totals - self.low, nu > 0)
        limit, is_equality = np.where(is_upper, self.high, self.low), self.low == self.high
        least = np.where(is_equality | (~is_upper & np.isfinite(limit)), -np.inf, 0)
        most = np.where(is_equality | is_upper, np.inf, 0)
        none = np.zeros(len(nu))
        return np.where(np.isfinite(limit), limit, 0), Penalty(none, none, least, most)

    def admissible(self, nu: Array) -> Array:
        """No multiplier presses on a limit that is absent."""
        return np.where(np.isfinite(self.pressed(nu)), nu, 0)

    def out_of_reach(self, survey: ConstraintSums) -> str:
        """Why some node or constraint is infeasible even on its own, or nothing."""
        if nodes := sorted(survey.infeasible.split()):
            return (
                f"the private limits of {listing(nodes)} cannot hold, whatever the other nodes do;"
                " `agentd check` there names the rows to loosen"
            )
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
