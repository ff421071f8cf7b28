"""`kind: coupled`: survey the constraints, then seek consensus on their prices."""

from typing import Any

import numpy as np
from msgspec import Struct

from agentd.arrays import Array
from agentd.data.variables import Variables
from agentd.errors import InputError
from agentd.optim.admm.dual import DualStep
from agentd.optim.linalg.coordinates import Moments
from agentd.optim.newton.responders import responder_for
from agentd.optim.newton.response import Responder, StepRequest
from agentd.optim.objectives.limits import ConstraintSums, Limits
from agentd.optim.termination.coupled import PartialSums, TerminationCheck, constraint_fields
from agentd.optim.termination.decision import RootDecision
from agentd.optim.termination.gap import CheckResult
from agentd.protocol.history import MOST_TRACED_NUMBERS
from agentd.protocol.kinds.base import Context, Kind, NeedsMissingNodes, Tuning
from agentd.protocol.kinds.dual import DualFit
from agentd.protocol.memory import Warm
from agentd.protocol.notes import same_shape

Decision = RootDecision[StepRequest]


class CoupledTerms(Struct, frozen=True, array_like=True):
    constraints: ConstraintSums
    rows: int = 0


class CoupledKind(Kind[ConstraintSums, CoupledTerms]):
    terms_type = CoupledTerms

    def __init__(self, context: Context, variables: Variables | None) -> None:
        self._context, self._limits = context, Limits.of(context.topology.problem)
        self._variables = variables or _no_variables(len(self._limits.names))

    def offer(self, terms: CoupledTerms | None) -> ConstraintSums:
        return ConstraintSums.of(self._variables)

    def merge(self, one: ConstraintSums, other: ConstraintSums) -> ConstraintSums:
        if not same_shape(one, other):
            raise InputError("the nodes differ in their constraints; give every node the same file")
        return one + other

    def settle(self, total: ConstraintSums) -> tuple[CoupledTerms, bool]:
        nodes = self._context.topology.nodes
        if any(name not in nodes or nodes[name].data for name in self._context.view.missing):
            raise NeedsMissingNodes(
                "the constraints are on totals over every node, so no part has an answer"
            )
        return CoupledTerms(total), True

    def begin(self, terms: CoupledTerms, warm: Warm | None) -> "CoupledFit":
        return CoupledFit(self._context, self._variables, self._limits, terms.constraints, warm)


def _no_variables(constraints: int) -> Variables:
    none = np.zeros(0)
    return Variables([], none, none, none, none, none, none, np.zeros((constraints, 0)))


class CoupledFit(DualFit[PartialSums]):
    decision_type, sums_type = Decision, PartialSums
    steps_at_once = False

    _iterate: Array  # as of the last answer
    _responder: Responder
    _termination: TerminationCheck

    def __init__(
        self,
        context: Context,
        variables: Variables,
        limits: Limits,
        survey: ConstraintSums,
        warm: Warm | None,
    ) -> None:
        # A new plan in an LP model may have other variables, and still starts at the last prices.
        signature = context.signature([] if variables.private else variables.names, limits.names)
        super().__init__(context, len(limits.names), signature, context.recall(warm, signature))
        self._variables, self._limits, self._survey = variables, limits, survey
        self._responder = responder_for(variables, survey.norms)
        self._iterate = self._responder.cold_start
        if self._warm and len(self._warm.vectors["x"]) == variables.rows:
            self._iterate = self._warm.vectors["x"]
        self._termination = self._new_termination()

    def _new_termination(self) -> TerminationCheck:
        nodes, balance = len(self.context.view.graph), self.context.balance
        return TerminationCheck(self._solver, self._limits, self._survey, nodes, balance)

    def open(self, *, at_once: bool) -> Decision:
        self._termination = self._new_termination()
        return RootDecision(CheckResult())

    def fits(self, decision: Decision) -> bool:
        order, nu = decision.order, decision.multiplier
        return (not order or order.fits(self._size)) and (nu is None or len(nu) == self._size)

    def answer(self, decision: Decision) -> PartialSums:
        responder = self._responder
        answer = responder.answer(decision.order, self._iterate) if decision.order else None
        self._iterate = (
            self._responder.iterate_of(self._solver, self.step) if self.step else self._iterate
        )
        multipliers = self._multipliers()
        if not self.step and self._warm and "nu" in self._warm.vectors:
            multipliers = Moments.of_vector(self._warm.vectors["nu"])
        standing = None if self._has_diverged else responder.standing(self._iterate)
        return PartialSums(
            standing, answer, multipliers, responder.give(self._solver, decision.scale)
        )

    def decide(
        self, asked: Decision, sums: PartialSums, iterations: int
    ) -> tuple[Decision, Tuning | None]:
        return self._split(self._termination.rule(sums, iterations))

    def objective_terms(self) -> Array | None:
        if not self.step or self._solver.method != "auto" or self._size > MOST_TRACED_NUMBERS:
            return None
        standing = self._responder.standing(self._responder.iterate_of(self._solver, self.step))
        return np.array([standing.cost]) if standing else None

    def result(self, decision: Decision) -> dict[str, Any]:
        name, own = self.context.name, self._variables
        x = self._model(decision).tolist() if decision.model else [None] * own.rows
        has_data = self.context.topology.nodes[name].data is not None
        return {
            "variables": {name: dict(zip(own.names, x, strict=True))} if has_data else {},
            **constraint_fields(self._limits, decision),
            "part_of": name,
        }

    def _model(self, decision: Decision) -> Array:
        return (self._responder.x if decision.model == "newton" else self._iterate) + 0.0

    def _make_step(self) -> DualStep:
        nodes, is_warm = len(self.context.view.graph), bool(self._warm)
        return self._responder.local_step(
            self._solver, self._limits, nodes, self._iterate, is_warm=is_warm
        )

    def warm(self, ending: Decision | None) -> Warm | None:
        is_newton = self._solver.method == "auto" or not self.step
        if ending and ending.multiplier is not None and is_newton:
            return self._warm_with({"x": self._model(ending), "nu": ending.multiplier})
        return self._warm_with({"x": self._iterate})
