"""`kind: columns`: each node holds some columns. The node with the target is the root."""

import hashlib
from typing import Any

import numpy as np
from msgspec import UNSET

from agentd.arrays import Array
from agentd.config.stages import reading_fields
from agentd.data.cells import quoted
from agentd.data.schema import Schema, settle
from agentd.data.scores import summarise
from agentd.data.usable import Shard
from agentd.optim.admm.dual import DualStep
from agentd.optim.admm.dual_step import Separable, dual_step
from agentd.optim.admm.envelopes import Envelope, Interval, Predictions, SteppedPredictions
from agentd.optim.admm.exchange import is_literal
from agentd.optim.assessment.baseline import scores_with_r2
from agentd.optim.linalg.coordinates import Coordinates, Moments
from agentd.optim.linalg.design import design_of
from agentd.optim.newton.descent import Descent, StepRequest
from agentd.optim.newton.subspace import lanes_for
from agentd.optim.objectives.named_loss import loss_of
from agentd.optim.termination.columns import PartialSums, TerminationCheck
from agentd.optim.termination.decision import RootDecision
from agentd.optim.termination.gap import CheckResult
from agentd.optim.termination.sums import Sum
from agentd.protocol.history import MOST_TRACED_NUMBERS
from agentd.protocol.kinds.alignment import Alignment, Holdings, holdings_of, merge_holdings
from agentd.protocol.kinds.base import Context, Kind, NeedsMissingNodes, Tuning
from agentd.protocol.kinds.column_setup import (
    ColumnOffer,
    ColumnTerms,
    aligned,
    settle_rows,
    target_sums,
)
from agentd.protocol.kinds.dual import DualFit
from agentd.protocol.kinds.model import model_fields, modest
from agentd.protocol.memory import Warm
from agentd.protocol.result import Scores
from agentd.text import counted

Decision = RootDecision[StepRequest]
_ONLY_FOR_ROWS = ("standard_errors", "clustered_errors")


class ColumnsKind(Kind[ColumnOffer, ColumnTerms]):
    terms_type = ColumnTerms

    def __init__(self, context: Context, shard: Shard | None) -> None:
        self._context, self._shard, self._problem = context, shard, context.topology.problem
        self._schema = settle(shard.offer(), self._problem) if shard else Schema()
        self._holdings = holdings_of(shard, self._schema) if shard else Holdings()

    def offer(self, terms: ColumnTerms | None) -> ColumnOffer:
        shard, name = self._shard, self._context.name
        if not (shard and shard.has_target):
            return ColumnOffer(self._holdings, {})
        alignment = terms.alignment if terms else Alignment(name, self._holdings.ids, {})
        return ColumnOffer(self._holdings, {name: target_sums(shard, self._schema, alignment)})

    def merge(self, one: ColumnOffer, other: ColumnOffer) -> ColumnOffer:
        return ColumnOffer(
            merge_holdings(one.holdings, other.holdings), one.targets | other.targets
        )

    def settle(self, total: ColumnOffer) -> tuple[ColumnTerms, bool]:
        view = self._context.view
        if view.missing and not total.targets:
            target = quoted(self._problem.target or "")
            raise NeedsMissingNodes(f"no node that takes part has the target {target}")
        return settle_rows(total, self._problem, list(view.graph))

    def begin(self, terms: ColumnTerms, warm: Warm | None) -> "ColumnsFit":
        if unmatched := terms.alignment.unmatched.get(self._context.name):
            self._context.log(f"left out {counted(unmatched, 'row')} that not every node has")
        return ColumnsFit(self._context, self._shard, self._schema, terms, warm)


class ColumnSums(Sum, frozen=True):
    """For each candidate model: the predictions of the rows held out, and then the intercept."""

    check: PartialSums
    of_iterate: Array
    of_newton: Array


class ColumnsFit(DualFit[ColumnSums]):
    decision_type, sums_type = Decision, ColumnSums

    _iterate: Array  # as of the last answer
    _descent: Descent
    _termination: TerminationCheck | None
    _totals: Array  # at the root: those of ColumnSums, for the model that it has chosen
    _newton_point: Array | None  # at the root: the predictions of Newton's point, as last summed
    _fit: Scores | None  # at the root, once the run has ended

    def __init__(
        self,
        context: Context,
        shard: Shard | None,
        schema: Schema,
        terms: ColumnTerms,
        warm: Warm | None,
    ) -> None:
        problem = self._problem = context.topology.problem
        self._schema, self._alignment, held_out = schema, terms.alignment, terms.held_out_mask()
        signature = context.signature(schema.features, schema.labels)
        warm, self._rows = context.recall(warm, signature), _fingerprint(terms)
        has_same_rows = warm and np.array_equal(warm.vectors["rows"], self._rows)
        super().__init__(
            context, int((~held_out).sum()), signature, warm if has_same_rows else None
        )
        self.tree = context.view.tree_from(terms.alignment.owner)
        matrix, observed = aligned(shard, schema, terms.alignment)
        kept, left = np.flatnonzero(~held_out), np.flatnonzero(held_out)
        self._held_out, matrix = matrix[left], matrix[kept] if len(left) else matrix
        self._target = self._fitted_rows = self._held_out_rows = None
        self._newton_point = self._fit = None
        self._loss, self._is_warm = loss_of(problem), warm is not None
        if observed is not None and context.name == terms.alignment.owner:
            fitted, self._held_out_rows = observed.take(kept), observed.take(left)
            self._target, self._loss = fitted.target, fitted.loss(problem)
            self._fitted_rows = fitted.target, fitted.weights, fitted.offset
        rescale = problem.standardize or not is_literal(self._solver)
        self._coordinates = Coordinates.fitted(problem, Moments.of_rows(matrix), rescale=rescale)
        self._design = design_of(matrix, self._coordinates)
        self._penalty = self._coordinates.penalty()
        # An intercept on every node centres its columns as the curvature weighs the rows.
        # The paper has only one.
        if problem.intercept and is_literal(self._solver) and self._target is None:
            self._penalty.low[-1] = self._penalty.high[-1] = 0
        self._envelope: Envelope = Interval(0.0, 0.0)
        self._iterate, self._totals = self._start(warm), np.zeros(0)
        self._descent, self._termination = self._new_descent(), self._new_termination()

    def open(self, *, at_once: bool) -> Decision:
        self._termination = self._new_termination()
        return RootDecision(CheckResult())

    def fits(self, decision: Decision) -> bool:
        order = decision.order
        return not order or len(order.theta) == len(order.weights) == self._size

    def answer(self, decision: Decision) -> ColumnSums:
        descent, order = self._descent, decision.order
        findings = descent.follow(order, self._iterate) if order else None
        self._iterate = self.step.x if self.step else self._iterate
        iterate = None if self._has_diverged else descent.position_of(self._iterate)
        check = PartialSums(iterate, findings, self._multipliers())
        return ColumnSums(check, self._shares(self._iterate), self._shares(descent.point))

    def _shares(self, x: Array) -> Array:
        """Centring leaves a share of the intercept on every node."""
        raw = self._coordinates.to_raw(x)
        w, share = (raw[:-1], raw[-1]) if self._problem.intercept else (raw, 0.0)
        return modest(np.append(self._held_out @ w, share))

    def decide(
        self, asked: Decision, sums: ColumnSums, iterations: int
    ) -> tuple[Decision, Tuning | None]:
        assert self._termination
        slack = self._envelope.slack if isinstance(self._envelope, Predictions) else None
        decision = self._termination.rule(sums.check, slack, iterations)
        self._totals = sums.of_newton if decision.model == "newton" else sums.of_iterate
        self._score(decision, sums.check)
        is_derived = not is_literal(self._solver)
        return self._split(
            decision, decision.order.theta if decision.order and is_derived else None
        )

    def _score(self, decision: Decision, sums: PartialSums) -> None:
        if sums.findings:
            self._newton_point = sums.findings.position.predictions
        if decision.model and sums.iterate and self._fitted_rows:
            u = self._newton_point if decision.model == "newton" else sums.iterate.predictions
            assert u is not None
            self._fit = scores_with_r2(str(self._problem.loss), u, *self._fitted_rows)

    def objective_terms(self) -> Array | None:
        if not self.step or self._solver.method != "auto" or 2 * self._size > MOST_TRACED_NUMBERS:
            return None
        return np.append(self._design.dot(self.step.x), self._penalty.value(self.step.x))

    def objective(self, terms: Array) -> float:
        assert self._target is not None
        return float(self._loss.value(terms[:-1], self._target).sum() + terms[-1])

    def result(self, decision: Decision) -> dict[str, Any]:
        schema, w = self._schema, None
        if decision.model:
            x = self._descent.point if decision.model == "newton" else self._iterate
            w = self._coordinates.to_raw(x)[: len(schema.features)]
        fields: dict[str, Any] = {}
        if (rows := self._held_out_rows) is not None:
            intercept = float(self._totals[-1]) if decision.model else None
            fields = {"intercept": intercept, "target": schema.target, "fit": self._fit or UNSET}
            if intercept is not None and len(rows.target):
                loss = str(self._problem.loss)
                sums = rows.score_sums(self._problem, self._totals[:-1] + intercept)
                fields["holdout"] = summarise(loss, sums) or UNSET
        return {
            "rows": self._size,
            "unmatched_rows": self._alignment.unmatched,
            "part_of": self.context.name,
            "why_absent": dict.fromkeys(_ONLY_FOR_ROWS, "they are given for `kind: rows` only"),
            **fields,
            **model_fields(self._problem, schema, w),
            **reading_fields(self.context.topology),
        }

    def warm(self, ending: Decision | None) -> Warm | None:
        is_newton = self._solver.method == "auto" or not self.step
        x = self._descent.point if is_newton else self._iterate
        return self._warm_with({"x": self._coordinates.to_raw(x), "rows": self._rows})

    def _start(self, warm: Warm | None) -> Array:
        start = np.zeros(self._design.size)
        if warm:
            start = self._coordinates.from_raw(warm.vectors["x"])
        elif self._problem.intercept and self._target is not None and not is_literal(self._solver):
            start[-1] = self._loss.best_constant(float(self._target.mean()))
        return self._penalty.project(start)

    def _new_descent(self) -> Descent:
        permanent = np.zeros((int(self._problem.intercept), self._design.size))
        permanent[:, -1:] = self._target is not None
        rounding = self._coordinates.rounding_error()
        names = list(self.context.view.graph)
        lanes = lanes_for(len(names), self._size)
        lane = np.eye(lanes)[names.index(self.context.name) % lanes]
        return Descent(self._design, self._penalty, rounding, self._iterate, permanent, lane)

    def _new_termination(self) -> TerminationCheck | None:
        if self._target is None:
            return None
        context, intercept = self.context, self._problem.intercept
        problem = (self._solver, self._loss, self._target, len(context.view.graph), context.balance)
        return TerminationCheck(*problem, intercept=intercept, is_warm=self._is_warm)

    def _make_step(self) -> DualStep:
        if self._target is not None:
            form = Predictions if self._solver.beta is None else SteppedPredictions
            self._envelope = form(self._loss, self._target, np.zeros(self._design.rows))
        cost = Separable(self._penalty, np.zeros(self._design.size))
        return dual_step(self._solver, self._design, self._envelope, self._iterate, cost)


def _fingerprint(terms: ColumnTerms) -> Array:
    digest = hashlib.sha256(terms.alignment.ids + terms.held_out).digest()
    return np.array([float(int.from_bytes(digest[:6]))])
