"""`kind: coupled`: survey the constraints, then seek consensus on their prices."""

from functools import partial

import numpy as np

from agentd.arrays import Array
from agentd.data.variables import Variables
from agentd.errors import InputError
from agentd.optim.consensus import is_literal
from agentd.optim.coordinates import Moments
from agentd.optim.coupled.judge import Evidence, Judge
from agentd.optim.coupled.limits import Limits, Survey
from agentd.optim.coupled.response import Order, Responder
from agentd.optim.design import Dense
from agentd.optim.dual.envelopes import Interval
from agentd.optim.dual.ruling import Ruling
from agentd.optim.dual.steps import DualStep, dual_step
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
    mine = Survey.of(own)
    survey = yield from session.agree(
        mine, own.digest, partial(_merge, mine), lambda survey: survey, Survey
    )
    fit = _Fit(session, own, limits, survey)
    ruling = yield from fit.run()

    x = fit.model(ruling).tolist() if ruling.model else [None] * own.rows
    nu = ruling.multiplier
    prices = [None] * len(limits.names) if nu is None else (0.0 - nu).tolist()
    return session.result(
        ruling.verdict,
        variables={name: dict(zip(own.names, x, strict=True))} if variables else {},
        violation=ruling.verdict.violation,
        prices=dict(zip(limits.names, prices, strict=True)),
        part_of=name,
    )


def _merge(mine: Survey, one: Survey, other: Survey) -> Survey:
    if not (same_shape(mine, one) and same_shape(mine, other)):
        raise InputError("the nodes differ in their constraints; give every node the same file")
    return one + other


def _no_variables(constraints: int) -> Variables:
    none = np.zeros(0)
    return Variables([], none, none, none, none, none, none, np.zeros((constraints, 0)))


class _Fit:
    def __init__(
        self, session: Session, variables: Variables, limits: Limits, survey: Survey
    ) -> None:
        self._session, self._variables, self._limits = session, variables, limits
        self._solver, rounds = session.topology.solver, session.rounds
        self._responder = Responder(variables, survey.norms)
        self._units = (
            np.ones(variables.rows) if is_literal(self._solver) else self._responder.units()
        )
        self._judge = Judge(self._solver, limits, survey, len(rounds.graph), rounds.balance)
        self._signature = session.signature(variables.names, limits.names)
        self._warm = session.recall(self._signature)
        self._iterate = self._warm.vectors["x"] if self._warm else self._responder.cold_start
        self._dual = DualIteration(session, self._make_step, len(limits.names), self._warm)
        self._ruling: Ruling[Order] | None = None

    def run(self) -> Program[Ruling[Order]]:
        session, rounds, size = self._session, self._session.rounds, len(self._limits.names)

        def fits(ruling: Ruling[Order]) -> bool:
            return (
                self._dual.fits(ruling.tuning)
                and (not ruling.order or ruling.order.fits(size))
                and (ruling.multiplier is None or len(ruling.multiplier) == size)
            )

        while True:
            iterations, is_opening = rounds.iterations, self._ruling is None
            rule = partial(self._judge.rule, iterations=iterations)
            ruling: Ruling[Order] = yield from rounds.decide(
                self._gather(), rule, Ruling[Order], fits
            )
            session.observe(ruling.verdict, iterations)
            self._ruling, session.warm_state = ruling, self._warm_state
            if ruling.verdict.ending:
                return ruling
            if ruling.tuning is not None:
                self._dual.tune(ruling.tuning, np.zeros(size))
            if not is_opening:  # it only measures the problem, and updates nothing
                yield from rounds.iterate_between_tests(hurry=ruling.order is not None)

    def model(self, ruling: Ruling[Order]) -> Array:
        return (self._responder.x if ruling.model == "polished" else self._iterate) + 0.0

    def _gather(self) -> Evidence:
        responder, dual, ruling = self._responder, self._dual, self._ruling
        answer = responder.answer(ruling.order, self._iterate) if ruling and ruling.order else None
        self._iterate = dual.step.x * self._units if dual.step else self._iterate
        multipliers = dual.multipliers()
        if not dual.step and self._warm and "nu" in self._warm.vectors:
            multipliers = Moments.of_vector(self._warm.vectors["nu"])
        return Evidence(
            None if dual.has_diverged else responder.standing(self._iterate),
            answer,
            multipliers,
            responder.give(ruling.scale if ruling else 1.0),
        )

    def _make_step(self) -> DualStep:
        nodes, limits = len(self._session.rounds.graph), self._limits
        share = Interval(limits.low / nodes, limits.high / nodes)
        design, cost = Dense(self._variables.coupling * self._units), self._responder.cost
        is_from_zero = self._solver.beta is not None and not self._warm
        start = np.zeros(design.size) if is_from_zero else self._iterate / self._units
        return dual_step(self._solver, design, share, start, cost.in_units(self._units))

    def _warm_state(self) -> Warm | None:
        ruling, vectors = self._ruling, {"x": self._iterate}
        is_polished = self._solver.method == "auto" or not self._dual.step
        if ruling and ruling.multiplier is not None and is_polished:
            vectors = {"x": self.model(ruling), "nu": ruling.multiplier}
        return self._dual.warm_state(self._signature, vectors)
