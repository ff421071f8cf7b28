"""`kind: columns`: agree on the rows, then seek consensus on ν while stop tests ride along."""

import hashlib
from functools import partial

import numpy as np
from msgspec import UNSET, Struct

from agentd.arrays import Array, Mask, Matrix
from agentd.config.stages import reading_fields
from agentd.data.schema import Schema, settle
from agentd.data.scores import score_sums, summarise
from agentd.data.shard import Shard
from agentd.optim.admm.dual_step import DualStep, Separable, dual_step
from agentd.optim.admm.envelopes import Envelope, Interval, Predictions, SteppedPredictions
from agentd.optim.admm.exchange import is_literal
from agentd.optim.linalg.coordinates import Coordinates, Moments
from agentd.optim.linalg.design import design_of
from agentd.optim.newton.descent import Descent, StepRequest
from agentd.optim.objectives.named_loss import loss_of
from agentd.optim.termination.columns import PartialSums, TerminationCheck
from agentd.optim.termination.decision import RootDecision
from agentd.protocol.kinds.alignment import (
    Alignment,
    Holdings,
    align,
    check_same_target,
    holdings_of,
    merge_holdings,
    rows_in_order,
    target_digest,
)
from agentd.protocol.kinds.dual import DualIteration
from agentd.protocol.kinds.model import check_fit_is_possible, model_fields
from agentd.protocol.memory import Warm
from agentd.protocol.result import Result
from agentd.protocol.rounds import Program
from agentd.protocol.session import Session
from agentd.text import counted


class Survey(Struct, frozen=True, array_like=True):
    targets: dict[str, str]  # a digest of the agreed rows' target, per node that has one
    is_warm: bool  # every node remembers its coefficients

    def __add__(self, other: "Survey") -> "Survey":
        return Survey(self.targets | other.targets, self.is_warm and other.is_warm)


class Terms(Struct, frozen=True, array_like=True):
    is_warm: bool
    held_out: bytes  # a bit per agreed row, as the root decides it


def solve(session: Session, shard: Shard | None) -> Program[Result]:
    problem, rounds = session.topology.problem, session.rounds
    schema = settle(shard.offer(), problem) if shard else Schema()
    alignment = yield from session.agree(
        holdings_of(shard, schema) if shard else Holdings(),
        shard.digest if shard else "",
        merge_holdings,
        partial(align, problem=problem, order=list(rounds.graph)),
        Alignment,
    )
    rounds.plant(alignment.owner)
    if unmatched := alignment.unmatched.get(rounds.name):
        session.log(f"left out {counted(unmatched, 'row')} that not every node has")

    matrix, target, held_out = _aligned(shard, schema, alignment)
    signature = session.signature(schema.features, schema.labels)
    warm = session.recall(signature)
    terms = yield from _survey(session, target, held_out, is_warm=warm is not None)
    held_out = np.unpackbits(np.frombuffer(terms.held_out, np.uint8), count=alignment.rows) > 0
    kept, left = np.flatnonzero(~held_out), np.flatnonzero(held_out)
    own_target = target[kept] if target is not None and rounds.is_root else None
    fit = _Fit(session, matrix[kept] if len(left) else matrix, own_target, signature)
    decision = yield from fit.run(warm, _fingerprint(alignment.ids + terms.held_out), terms.is_warm)

    w, intercept, holdout = None, None, None
    if decision.model:
        raw = fit.coordinates.to_raw(fit.model(decision))
        w, share = raw[: len(schema.features)], raw[-1] if problem.intercept else 0.0
        # Centring leaves a share of the intercept on every node.
        sums = yield from session.total_scores(np.append(matrix[left] @ w, share))
        intercept = float(sums[-1])
        if len(left) and target is not None:
            loss = str(problem.loss)
            holdout = summarise(loss, score_sums(loss, sums[:-1] + intercept, target[left]))
    return session.result(
        decision.check,
        rows=len(kept),
        unmatched_rows=alignment.unmatched,
        intercept=intercept if rounds.is_root else UNSET,
        target=schema.target if rounds.is_root else UNSET,
        holdout=holdout or UNSET,
        part_of=rounds.name,
        **model_fields(problem, schema, w),
        **reading_fields(session.topology),
    )


def _aligned(
    shard: Shard | None, schema: Schema, alignment: Alignment
) -> tuple[Matrix, Array | None, Mask]:
    """The matrix, the target and the marks of held-out rows, in the agreed order."""
    if shard is None:
        return np.empty((alignment.rows, 0)), None, np.zeros(alignment.rows, dtype=bool)
    encoded, rows = shard.encode(schema), rows_in_order(shard, alignment)
    target = None if encoded.target is None else encoded.target[rows]
    return encoded.matrix[rows], target, encoded.held_out[rows]


def _survey(
    session: Session, target: Array | None, held_out: Mask, *, is_warm: bool
) -> Program[Terms]:
    name = session.rounds.name

    def rule(survey: Survey) -> Terms:
        check_same_target(survey.targets, name)
        assert target is not None
        fitted = target[~held_out]
        check_fit_is_possible(session.topology.problem, len(fitted), float(fitted.sum()))
        return Terms(survey.is_warm, np.packbits(held_out).tobytes())

    mine = Survey({} if target is None else {name: target_digest(target)}, is_warm)
    return session.rounds.decide(mine, rule, Terms, alike=lambda mine, theirs: True)


def _fingerprint(content: bytes) -> Array:
    return np.array([float(int.from_bytes(hashlib.sha256(content).digest()[:6]))])


class _Fit:
    """Only the root is given the target."""

    def __init__(
        self, session: Session, matrix: Matrix, target: Array | None, signature: str
    ) -> None:
        self._session, self._target, self._signature = session, target, signature
        self._problem, self._solver = session.topology.problem, session.topology.solver
        self._loss = loss_of(self._problem)
        rescale = self._problem.standardize or not is_literal(self._solver)
        self.coordinates = Coordinates.fitted(
            self._problem, Moments.of_rows(matrix), rescale=rescale
        )
        self._design = design_of(matrix, self.coordinates)
        self._penalty = self.coordinates.penalty()
        # An intercept on every node centres its columns as the curvature weighs the rows.
        # The paper has only one.
        if self._problem.intercept and is_literal(self._solver) and target is None:
            self._penalty.low[-1] = self._penalty.high[-1] = 0
        self._envelope: Envelope = Interval(0.0, 0.0)

    def run(
        self, warm: Warm | None, rows: Array, is_warm: bool
    ) -> Program[RootDecision[StepRequest]]:
        session, rounds, design = self._session, self._session.rounds, self._design
        self._iterate = self._start(warm if is_warm else None)
        same_rows = warm and is_warm and np.array_equal(warm.vectors["rows"], rows)
        dual = DualIteration(session, self._make_step, design.rows, warm if same_rows else None)
        self._descent = descent = self._new_descent()
        self._termination = self._new_judge(is_warm)

        def fits(decision: RootDecision[StepRequest]) -> bool:
            return dual.fits(decision.tuning) and (
                not decision.order or descent.fits(decision.order)
            )

        def warm_state() -> Warm | None:
            polished = self._solver.method == "auto" or not dual.step
            x = descent.point if polished else self._iterate
            return dual.warm_state(self._signature, {"x": self.coordinates.to_raw(x), "rows": rows})

        order: StepRequest | None = None
        while True:
            findings = descent.follow(order, self._iterate) if order else None
            self._iterate = dual.step.x if dual.step else self._iterate
            iterate = None if dual.has_diverged else descent.position_of(self._iterate)
            sums, iterations = (
                PartialSums(iterate, findings, dual.multipliers()),
                rounds.iterations,
            )
            slack = self._envelope.slack if isinstance(self._envelope, Predictions) else None
            rule = partial(self._rule, slack=slack, iterations=iterations)
            decision: RootDecision[StepRequest] = yield from rounds.decide(
                sums, rule, RootDecision[StepRequest], fits
            )
            session.observe(decision.check, iterations)
            session.warm_state, order = warm_state, decision.order
            if decision.check.ending:
                return decision
            if decision.tuning is not None:
                derived = order and not is_literal(self._solver)
                dual.tune(
                    decision.tuning, order.theta if order and derived else np.zeros(design.rows)
                )
            yield from rounds.iterate_between_tests(hurry=order is not None)

    def model(self, decision: RootDecision[StepRequest]) -> Array:
        return self._descent.point if decision.model == "polished" else self._iterate

    def _rule(
        self, sums: PartialSums, slack: Array | None, iterations: int
    ) -> RootDecision[StepRequest]:
        assert self._termination
        return self._termination.rule(sums, slack, iterations)

    def _start(self, warm: Warm | None) -> Array:
        start = np.zeros(self._design.size)
        if warm:
            start = self.coordinates.from_raw(warm.vectors["x"])
        elif self._problem.intercept and self._target is not None and not is_literal(self._solver):
            start[-1] = self._loss.best_constant(float(self._target.mean()))
        return self._penalty.project(start)

    def _new_descent(self) -> Descent:
        permanent = np.zeros((int(self._problem.intercept), self._design.size))
        permanent[:, -1:] = self._target is not None
        rounding = self.coordinates.rounding_error()
        return Descent(self._design, self._penalty, rounding, self._iterate, permanent)

    def _new_judge(self, is_warm: bool) -> TerminationCheck | None:
        if self._target is None:
            return None
        rounds, intercept = self._session.rounds, self._problem.intercept
        problem = (self._solver, self._loss, self._target, len(rounds.graph), rounds.balance)
        return TerminationCheck(*problem, intercept=intercept, is_warm=is_warm)

    def _make_step(self) -> DualStep:
        if self._target is not None:
            form = Predictions if self._solver.beta is None else SteppedPredictions
            self._envelope = form(self._loss, self._target, np.zeros(self._design.rows))
        cost = Separable(self._penalty, np.zeros(self._design.size))
        return dual_step(self._solver, self._design, self._envelope, self._iterate, cost)
