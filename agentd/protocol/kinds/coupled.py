"""`kind: coupled`: survey the constraints, then seek consensus on their prices."""

from functools import partial

import numpy as np

from agentd.arrays import Array
from agentd.data.variables import Variables
from agentd.errors import InputError
from agentd.optim.admm.dual_step import DualStep
from agentd.optim.linalg.coordinates import Moments
from agentd.optim.newton.responders import responder_for
from agentd.optim.newton.response import StepRequest
from agentd.optim.objectives.limits import ConstraintSums, Limits
from agentd.optim.termination.coupled import PartialSums, TerminationCheck, constraint_fields
from agentd.optim.termination.decision import RootDecision
from agentd.protocol.kinds.dual import DualIteration
from agentd.protocol.memory import Warm
from agentd.protocol.notes import same_shape
from agentd.protocol.result import Result
from agentd.protocol.rounds import Program
from agentd.protocol.session import Session


def solve(session: Session, variables: Variables | None) -> Program[Result]:
    topology, name = session.topology, session.rounds.name
    if any(topology.nodes[absent].data for absent in session.missing):
        raise InputError("the constraints are on totals over every node, so no part has an answer")
    limits = Limits.of(topology.problem)
    own = variables or _no_variables(len(limits.names))
    mine = ConstraintSums.of(own)
    survey = yield from session.agree(
        mine, own.digest, partial(_merge, mine), lambda survey: survey, ConstraintSums
    )
    fit = _Fit(session, own, limits, survey)
    decision = yield from fit.run()

    x = fit.model(decision).tolist() if decision.model else [None] * own.rows
    return session.result(
        decision.check,
        variables={name: dict(zip(own.names, x, strict=True))} if variables else {},
        part_of=name,
        **constraint_fields(limits, decision),
    )


def _merge(mine: ConstraintSums, one: ConstraintSums, other: ConstraintSums) -> ConstraintSums:
    if not (same_shape(mine, one) and same_shape(mine, other)):
        raise InputError("the nodes differ in their constraints; give every node the same file")
    return one + other


def _no_variables(constraints: int) -> Variables:
    none = np.zeros(0)
    return Variables([], none, none, none, none, none, none, np.zeros((constraints, 0)))


class _Fit:
    def __init__(
        self, session: Session, variables: Variables, limits: Limits, survey: ConstraintSums
    ) -> None:
        self._session, self._variables, self._limits = session, variables, limits
        self._solver, rounds = session.topology.solver, session.rounds
        self._responder = responder_for(variables, survey.norms)
        self._termination = TerminationCheck(
            self._solver, limits, survey, len(rounds.graph), rounds.balance
        )
        self._signature = session.signature(variables.names, limits.names)
        self._warm = session.recall(self._signature)
        self._iterate = self._warm.vectors["x"] if self._warm else self._responder.cold_start
        self._dual = DualIteration(session, self._make_step, len(limits.names), self._warm)
        self._decision: RootDecision[StepRequest] | None = None

    def run(self) -> Program[RootDecision[StepRequest]]:
        session, rounds, size = self._session, self._session.rounds, len(self._limits.names)

        def fits(decision: RootDecision[StepRequest]) -> bool:
            return (
                self._dual.fits(decision.tuning)
                and (not decision.order or decision.order.fits(size))
                and (decision.multiplier is None or len(decision.multiplier) == size)
            )

        while True:
            iterations, is_opening = rounds.iterations, self._decision is None
            rule = partial(self._termination.rule, iterations=iterations)
            decision: RootDecision[StepRequest] = yield from rounds.decide(
                self._gather(), rule, RootDecision[StepRequest], fits
            )
            session.observe(decision.check, iterations)
            self._decision, session.warm_state = decision, self._warm_state
            if decision.check.ending:
                return decision
            if decision.tuning is not None:
                self._dual.tune(decision.tuning, np.zeros(size))
            if not is_opening:  # it only measures the problem, and updates nothing
                yield from rounds.iterate_between_tests(hurry=decision.order is not None)

    def model(self, decision: RootDecision[StepRequest]) -> Array:
        return (self._responder.x if decision.model == "polished" else self._iterate) + 0.0

    def _gather(self) -> PartialSums:
        responder, dual, decision = self._responder, self._dual, self._decision
        answer = (
            responder.answer(decision.order, self._iterate) if decision and decision.order else None
        )
        self._iterate = (
            responder.iterate_of(self._solver, dual.step) if dual.step else self._iterate
        )
        multipliers = dual.multipliers()
        if not dual.step and self._warm and "nu" in self._warm.vectors:
            multipliers = Moments.of_vector(self._warm.vectors["nu"])
        return PartialSums(
            None if dual.has_diverged else responder.standing(self._iterate),
            answer,
            multipliers,
            responder.give(decision.scale if decision else 1.0),
        )

    def _make_step(self) -> DualStep:
        nodes, is_warm = len(self._session.rounds.graph), bool(self._warm)
        return self._responder.local_step(
            self._solver, self._limits, nodes, self._iterate, is_warm=is_warm
        )

    def _warm_state(self) -> Warm | None:
        decision, vectors = self._decision, {"x": self._iterate}
        is_polished = self._solver.method == "auto" or not self._dual.step
        if decision and decision.multiplier is not None and is_polished:
            vectors = {"x": self.model(decision), "nu": decision.multiplier}
        return self._dual.warm_state(self._signature, vectors)
