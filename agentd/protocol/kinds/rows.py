"""`kind: rows`: agree on the columns, survey them, then iterate while stop tests ride along."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from msgspec import UNSET

from agentd.arrays import Array, Matrix
from agentd.config.stages import reading_fields
from agentd.data.schema import Offer, Schema, merge_offers, settle
from agentd.data.scores import score_sums, summarise
from agentd.data.shard import Encoded, Shard
from agentd.optim.admm.methods import METHODS, LocalProblem, Network
from agentd.optim.linalg.coordinates import Coordinates, Moments
from agentd.optim.linalg.design import design_of
from agentd.optim.objectives.cost import ShardCost
from agentd.optim.objectives.named_loss import loss_of
from agentd.optim.termination.resolution import negligible_loss
from agentd.optim.termination.row_sums import gather
from agentd.optim.termination.rows import RootDecision, TerminationCheck, opening_probe
from agentd.optim.termination.sums import Sum
from agentd.protocol.kinds.model import check_fit_is_possible, model_fields
from agentd.protocol.memory import Warm
from agentd.protocol.result import Result
from agentd.protocol.rounds import Program
from agentd.protocol.session import Session


class Survey(Sum, frozen=True):
    features: Moments
    target_sum: float
    floor: float
    remembered: Moments  # of the iterates that nodes kept from an earlier run


@dataclass(frozen=True)
class _Rows:
    matrix: Matrix
    target: Array


def solve(session: Session, shard: Shard | None) -> Program[Result]:
    problem = session.topology.problem
    schema = yield from session.agree(
        shard.offer() if shard else Offer(),
        shard.digest if shard else "",
        merge_offers,
        lambda offer: settle(offer, problem),
        Schema,
    )
    fitted, held_out = _divide(shard.encode(schema) if shard else None, len(schema.features))
    fit = _Fit(session, schema)
    decision = yield from fit.run(fitted)

    w, intercept, holdout = None, None, None
    if decision.model is not None:
        raw = fit.coordinates.to_raw(decision.model)
        w, intercept = raw[: len(schema.features)], float(raw[-1]) if problem.intercept else 0.0
        if problem.holdout:
            sums = score_sums(str(problem.loss), held_out.matrix @ w + intercept, held_out.target)
            holdout = summarise(str(problem.loss), (yield from session.total_scores(sums)))
    return session.result(
        decision.check,
        rows=fit.coordinates.moments.count,
        intercept=intercept,
        target=schema.target,
        holdout=holdout or UNSET,
        **model_fields(problem, schema, w),
        **reading_fields(session.topology),
    )


def _divide(encoded: Encoded | None, width: int) -> tuple[_Rows, _Rows]:
    """The rows to fit, and those held out."""
    none = _Rows(np.empty((0, width)), np.empty(0))
    if encoded is None or encoded.target is None:
        return none, none
    matrix, target, held_out = encoded.matrix, encoded.target, encoded.held_out
    if not held_out.any():
        return _Rows(matrix, target), none
    kept, left = np.flatnonzero(~held_out), np.flatnonzero(held_out)
    return _Rows(matrix[kept], target[kept]), _Rows(matrix[left], target[left])


class _Fit:
    def __init__(self, session: Session, schema: Schema) -> None:
        self._session, self._rounds = session, session.rounds
        self._problem, self._solver = session.topology.problem, session.topology.solver
        self._loss = loss_of(self._problem)
        self._method = METHODS[self._solver.method](self._solver)
        self._size = len(schema.features) + self._problem.intercept
        self._signature = session.signature(schema.features, schema.labels)
        self._warm = session.recall(self._signature)

    def run(self, rows: _Rows) -> Program[RootDecision]:
        rounds, size = self._rounds, self._size
        survey = yield from rounds.total(self._survey(rows))
        check_fit_is_possible(self._problem, survey.features.count, survey.target_sum)
        rescale = self._problem.standardize or not self._method.is_literal
        self.coordinates = Coordinates.fitted(self._problem, survey.features, rescale=rescale)
        cost = ShardCost(design_of(rows.matrix, self.coordinates), rows.target, self._loss)
        network = Network(len(rounds.graph), survey.features.count, rounds.balance)
        termination = TerminationCheck(
            self._solver, self._method, network, self.coordinates, self._loss, survey.floor
        )

        self._cold = self._cold_start(survey)
        earlier = survey.remembered
        warm = self.coordinates.from_raw(earlier.mean) if earlier.count else None
        probe = opening_probe(self.coordinates, self._cold, warm)
        fits = partial(RootDecision.fits, size=size, tuning_size=self._method.tuning_size(size))
        while True:
            iterations = rounds.iterations
            rule = partial(termination.rule, probe, iterations=iterations)
            sums = gather(cost, probe, rounds.iteration)
            decision: RootDecision = yield from rounds.decide(sums, rule, RootDecision, fits)
            self._session.observe(decision.check, iterations)
            if decision.probe is None:
                self._remember(decision.model if decision.check.ending == "converged" else None)
                return decision
            probe = decision.probe
            if decision.tuning is not None:
                self._tune(cost, decision.tuning, decision)
            yield from rounds.iterate_between_tests()

    def _survey(self, rows: _Rows) -> Survey:
        warm = self._warm
        return Survey(
            Moments.of_rows(rows.matrix),
            float(rows.target.sum()),
            negligible_loss(self._loss, rows.target),
            Moments.of_vector(warm.vectors["y"]) if warm else Moments.none(self._size),
        )

    def _cold_start(self, survey: Survey) -> Array:
        start = np.zeros(self._size)
        if self._problem.intercept and not self._method.is_literal:
            start[-1] = self._loss.best_constant(survey.target_sum / survey.features.count)
        return start

    def _tune(self, cost: ShardCost, tuning: Array, decision: RootDecision) -> None:
        rounds, coordinates = self._rounds, self.coordinates
        metric = self._method.metric(tuning, self._size)
        if rounds.iteration:
            rounds.iteration.retune(metric)
            return
        start, duals = self._cold if decision.start is None else decision.start, None
        if self._warm and decision.warm:
            if not self._method.adopts_polish:
                start = coordinates.from_raw(self._warm.vectors["y"])
            duals = self._session.duals_of(self._warm, self._size, coordinates.slope_from_raw)
        penalty = coordinates.penalty().shared_by(len(rounds.graph))
        if not self._method.is_literal:
            start = penalty.project(start)
        degrees = [len(rounds.graph[name]) for name in rounds.neighbours]
        local = LocalProblem(cost, penalty, degrees, start, duals, rounds.iterations)
        rounds.iteration = self._method.begin(local, metric)
        self._remember(None)

    def _remember(self, model: Array | None) -> None:
        """Keep the model if there is one, and otherwise whatever the iterate is when asked."""
        iteration, coordinates, earlier = self._rounds.iteration, self.coordinates, self._warm

        def warm_state() -> Warm | None:
            duals = earlier.duals if earlier else {}
            y = model
            if iteration:
                rows = map(coordinates.slope_to_raw, iteration.duals)
                duals = dict(zip(self._rounds.neighbours, rows, strict=False))
                y = iteration.shared if model is None else model
            return (
                earlier if y is None else Warm(self._signature, {"y": coordinates.to_raw(y)}, duals)
            )

        self._session.warm_state = warm_state
