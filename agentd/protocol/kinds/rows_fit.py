"""One node's part in a run of `kind: rows`: its exchange, its sums, and its result."""

from functools import cached_property
from typing import Any

import numpy as np
from msgspec import UNSET

from agentd.arrays import Array
from agentd.config.stages import reading_fields
from agentd.config.topology import Solver
from agentd.data.scores import summarise
from agentd.data.usable import Shard
from agentd.errors import AgentdError
from agentd.optim.admm.curved import CurvedExchange
from agentd.optim.admm.exchange import Metric
from agentd.optim.admm.methods import Curved, LocalProblem, Network, method_of
from agentd.optim.assessment.baseline import guess_constant
from agentd.optim.linalg.coordinates import Coordinates
from agentd.optim.linalg.design import design_of
from agentd.optim.objectives.cost import ShardCost
from agentd.optim.objectives.named_loss import loss_of
from agentd.optim.objectives.quadratic_model import QuadraticModel, stand_in_cost
from agentd.optim.termination.row_sums import PartialSums, gather
from agentd.optim.termination.rows import RootDecision, TerminationCheck
from agentd.protocol.history import MOST_TRACED_NUMBERS
from agentd.protocol.kinds.assessor import Assessor
from agentd.protocol.kinds.base import Context, Fit, Tuning
from agentd.protocol.kinds.model import model_fields, modest
from agentd.protocol.kinds.node_intercept import SUMS_LENGTH, NodeIntercept
from agentd.protocol.kinds.remembered import (
    MAX_REMEMBERED_COLUMNS,
    Contribution,
    columns_digest,
)
from agentd.protocol.kinds.row_setup import RowOffer, RowTerms, divide
from agentd.protocol.memory import Warm
from agentd.protocol.notes import pack
from agentd.protocol.settings import number_of
from agentd.protocol.wire import PeerError


class RowsFit(Fit[RootDecision, PartialSums]):
    decision_type, sums_type = RootDecision, PartialSums
    builds_on_answers = False

    _termination: TerminationCheck

    def __init__(
        self,
        context: Context,
        shard: Shard | None,
        terms: RowTerms,
        warm: Warm | None,
        offer: RowOffer,
        remembered: list[QuadraticModel],
    ) -> None:
        super().__init__(context)
        self._terms, self._offer, schema = terms, offer, terms.schema
        self._problem, self._solver = context.topology.problem, context.topology.solver
        self._size = len(schema.features) + self._problem.intercept
        # Only the curved exchange can take in the quadratic models of absent nodes.
        method = Curved(Solver()) if terms.remembered else method_of(self._solver, self._size)
        self._method = method
        rescale = self._problem.standardize or not method.is_literal
        self._coordinates = Coordinates.fitted(self._problem, terms.moments, rescale=rescale)
        self._penalty = self._coordinates.penalty()
        rows, self._held_out = divide(shard, schema)
        self._own_intercept = None
        if self._problem.node_intercepts:
            self._own_intercept = NodeIntercept(context, rows, self._coordinates)
            self._cost = self._own_intercept.cost
        else:
            design = design_of(rows.matrix, self._coordinates)
            self._cost = ShardCost(design, rows.target, rows.loss(self._problem))
        if not all(model.fits(self._coordinates) for model in remembered):
            raise AgentdError("what an absent node has left does not fit its columns")
        self._stand_in = stand_in_cost(remembered, self._coordinates) if remembered else None
        means = terms.target_sum / terms.moments.count, terms.offset_sum / terms.moments.count
        guess = guess_constant(str(self._problem.loss), *means)
        self._assessor = Assessor(
            context, shard, schema, self._coordinates, rows, self._cost, guess
        )
        self._signature = context.signature(schema.features, schema.labels)
        self._warm = context.recall(warm, self._signature)
        self._cold = np.zeros(self._size)
        if self._problem.intercept and not method.is_literal:
            count = terms.moments.count
            constant = loss_of(self._problem).best_constant(terms.target_sum / count)
            self._cold[-1] = constant - terms.offset_sum / count
        self._termination = self._new_termination()
        if method.exchanges_first:
            start = self._penalty.project(self._cold) if self._earlier is None else self._earlier
            degree = len(self.tree.neighbours(context.name))
            is_near = self._earlier is not None
            self.exchange = CurvedExchange(
                self._cost, self._penalty, start, degree, self._stand_in, is_near=is_near
            )
            self.exchanges_first = True

    @cached_property
    def _earlier(self) -> Array | None:
        """The model or the iterate that this node remembers."""
        if self._warm is None:
            return None
        return self._penalty.project(self._coordinates.from_raw(self._warm.vectors["y"]))

    def _new_termination(self) -> TerminationCheck:
        context, terms = self.context, self._terms
        network = Network(len(context.view.graph), terms.moments.count, context.balance)
        loss = self._cost.loss
        return TerminationCheck(
            self._solver,
            self._method,
            network,
            self._coordinates,
            loss,
            terms.floor,
            terms.separating_loss,
        )

    def open(self, *, at_once: bool) -> RootDecision | None:
        exchange = self.exchange
        if not isinstance(exchange, CurvedExchange):
            return self._termination.open(self._cold, self._earlier)
        if exchange.has_settled(self._solver.tolerance):
            return self._termination.open_at(exchange.shared)
        if at_once or exchange.has_failed:
            return self._termination.open(self._cold, exchange.shared)
        return None

    def fits(self, decision: RootDecision) -> bool:
        return decision.fits(self._size)

    def answer(self, decision: RootDecision) -> PartialSums:
        assert decision.probe
        sums = gather(self._cost, decision.probe, self.exchange, self._sums_at)
        if self._stand_in:
            sums += gather(self._stand_in, decision.probe, None, lambda y: 0 * self._sums_at(y))
        return self._assessor.with_evidence(sums, decision.probe)

    def _sums_at(self, y: Array) -> Array:
        """The scores, and after them the sums of any node intercepts."""
        own, scores = self._own_intercept, self._scores(y)
        return np.append(scores, own.sums(y)) if own else scores

    def _scores(self, y: Array) -> Array:
        if not self._problem.holdout:
            return np.zeros(0)
        (w, intercept), rows = self._model(y), self._held_out
        return modest(rows.score_sums(self._problem, rows.matrix @ w + intercept))

    def decide(
        self, asked: RootDecision, sums: PartialSums, iterations: int
    ) -> tuple[RootDecision, Tuning | None]:
        assert asked.probe
        decision, penalty = self._termination.rule(asked.probe, sums, iterations)
        if found := self._termination.accepted:
            decision = self._assessor.assessed(decision, found, has_all_rows=not self._stand_in)
        if penalty is None:
            return decision, None
        return decision, Tuning(penalty, *self._termination.start)

    def tune(self, tuning: Tuning, iterations: int) -> None:
        method, coordinates, start = self._method, self._coordinates, tuning.start
        if start is None or (len(tuning.penalty), len(start)) != (
            method.tuning_size(self._size),
            self._size,
        ):
            raise PeerError("shape", "a penalty does not fit the problem")
        metric = Metric(tuning.penalty if len(tuning.penalty) > 1 else float(tuning.penalty[0]))
        if self.exchange:
            self.exchange.retune(metric)
            return
        duals, graph = None, self.context.view.graph
        if self._warm and self._earlier is not None and tuning.is_warm:
            start = start if method.adopts_newton else self._earlier
            duals = self.context.duals_of(self._warm, self._size, coordinates.slope_from_raw)
        elif method.is_literal:
            start = self._cold
        degrees = [len(graph[name]) for name in self.context.neighbours]
        penalty = self._penalty.shared_by(len(graph))
        local = LocalProblem(self._cost, penalty, degrees, start, duals, iterations)
        self.exchange = method.begin(local, metric)

    def objective_terms(self) -> Array | None:
        if not self.exchange or self._solver.method != "auto" or self._size > MOST_TRACED_NUMBERS:
            return None
        y, cost = self.exchange.shared, self._cost
        penalty = self._penalty.value(y) / len(self.context.view.graph)
        return np.array([cost.of_predictions(cost.design.dot(y)) + penalty])

    def result(self, decision: RootDecision) -> dict[str, Any]:
        schema, problem = self._terms.schema, self._problem
        w, intercept = (None, None) if decision.model is None else self._model(decision.model)
        scores = np.zeros(0) if decision.scores is None else decision.scores
        own_fields = self._assessor.fields(decision, self._scores)
        if own := self._own_intercept:
            scores, sums = scores[:-SUMS_LENGTH], scores[-SUMS_LENGTH:]
            oddities = own_fields.get("warnings", [])
            own_fields |= own.fields(decision.model, sums, schema.features)
            own_fields["warnings"] += oddities
        return {
            "rows": self._terms.moments.count,
            "intercept": intercept,
            "target": schema.target,
            "holdout": summarise(str(problem.loss), scores) if len(scores) else UNSET,
            **model_fields(problem, schema, w),
            **reading_fields(self.context.topology),
            **own_fields,
            **self._remembered_fields(decision),
            "penalty_path": choice.as_field(str(problem.auto_penalty))
            if (choice := self._terms.choice)
            else UNSET,
        }

    def _remembered_fields(self, decision: RootDecision) -> dict[str, Any]:
        if not (remembered := self._terms.remembered):
            return {}
        view, check = self.context.view, decision.check
        missing = [name for name in view.missing if name not in remembered]
        status = "partial" if missing else "provisional"
        return {
            "status": status if check.ending == "converged" else check.ending,
            "nodes": [*view.graph, *remembered],
            "missing": missing,
            "remembered": remembered,
            "gap": check.gap if self._cost.loss.is_quadratic else None,
        }

    def contribution(self, ending: RootDecision) -> tuple[int, bytes] | None:
        if ending.check.ending != "converged" or self._size > MAX_REMEMBERED_COLUMNS:
            return None
        assert ending.model is not None
        model = QuadraticModel.of(self._cost, self._coordinates, ending.model)
        columns = columns_digest(self._terms.schema)
        body = pack(Contribution(self._offer, columns, model))
        return number_of(columns, b"" if self._cost.loss.is_quadratic else body), body

    def _model(self, y: Array) -> tuple[Array, float]:
        """As it predicts this node's rows."""
        raw = self._coordinates.to_raw(y)
        if self._own_intercept:
            return raw[:-1], self._own_intercept.at(y) or 0.0
        return (raw[:-1], float(raw[-1])) if self._problem.intercept else (raw, 0.0)

    def warm(self, ending: RootDecision | None) -> Warm | None:
        """The model if there is one, and otherwise the iterate."""
        exchange, coordinates = self.exchange, self._coordinates
        y = ending.model if ending and ending.check.ending == "converged" else None
        duals = self._warm.duals if self._warm else {}
        if exchange and not exchange.diverged:
            rows = map(coordinates.slope_to_raw, exchange.duals)
            duals = dict(zip(self.context.neighbours, rows, strict=False))
            y = exchange.shared if y is None else y
        if y is None:
            return self._warm
        return Warm(self._signature, {"y": coordinates.to_raw(y)}, duals)
