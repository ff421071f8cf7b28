"""`kind: rows`: a node's part in judging the model. It takes no pass of its own."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from agentd.arrays import Array
from agentd.data.schema import Schema
from agentd.data.scores import score_sums, summarise
from agentd.data.usable import Shard
from agentd.optim.assessment.baseline import baseline_sums, null_deviance, share_explained
from agentd.optim.assessment.evidence import Assessment, Errors, Evidence, Standing
from agentd.optim.assessment.residuals import Residuals
from agentd.optim.assessment.standard_errors import both_absent, errors_of, why_no_errors
from agentd.optim.linalg.coordinates import Coordinates
from agentd.optim.linalg.quadratic import symmetric, upper_triangle
from agentd.optim.objectives.cost import ShardCost
from agentd.optim.objectives.profiled import Profiled
from agentd.optim.termination.gap import are_modest
from agentd.optim.termination.row_sums import Evaluation, PartialSums, Point, Probe
from agentd.optim.termination.rows import RootDecision
from agentd.protocol.kinds.base import Context
from agentd.protocol.kinds.comparison import compared_with_own_model
from agentd.protocol.kinds.observed import Rows
from agentd.protocol.result import NodeFit, intercept_key

# Errors below this share of the target's deviation may be the solver's own.
NEGLIGIBLE = 1e-6


class Assessor:
    def __init__(
        self,
        context: Context,
        shard: Shard | None,
        schema: Schema,
        coordinates: Coordinates,
        rows: Rows,
        cost: ShardCost,
        guess: float,
    ) -> None:
        """`guess` is a constant near the best one, and the same on every node."""
        problem = self._problem = coordinates.problem
        self._context, self._schema, self._coordinates = context, schema, coordinates
        self._shard, self._cost, self._loss = shard, cost, str(problem.loss)
        self._weights, self._offset = rows.weights, rows.offset
        if problem.offset and not len(rows.target):
            self._offset = np.zeros(0)
        self._baseline = baseline_sums(self._loss, guess, rows.target, rows.weights, self._offset)
        self._why_no_errors = why_no_errors(problem, coordinates.size)

    def with_evidence(self, sums: PartialSums, probe: Probe) -> PartialSums:
        evaluations = [
            found and replace(found, evidence=self._evidence(point, found))
            for point, found in zip(probe.points, sums.evaluations, strict=True)
        ]
        return replace(sums, evaluations=evaluations)

    def assessed(
        self, ending: RootDecision, found: Evaluation, *, has_all_rows: bool
    ) -> RootDecision:
        """At the root, from the network's sums at the model."""
        if (evidence := found.evidence) is None:
            return ending
        if self._why_no_errors:
            errors = both_absent(self._why_no_errors)
        elif ending.check.ending != "converged":
            errors = both_absent("the run did not converge")
        elif not has_all_rows:
            errors = both_absent("they need the rows of the nodes that are only remembered")
        elif evidence.gradient_products is None:
            errors = both_absent("the run ended on a trial step; lower solver.tolerance")
        else:
            hessian = found.hessian() if evidence.hessian is None else symmetric(evidence.hessian)
            errors = errors_of(evidence, hessian, self._coordinates, self._schema.features)
        null = null_deviance(self._loss, evidence.baseline)
        assessment = Assessment(evidence.scores, null, evidence.standing, *errors)
        return replace(ending, assessment=assessment)

    def fields(self, decision: RootDecision, held_out: Callable[[Array], Array]) -> dict[str, Any]:
        """Of the result. `held_out` gives a model's score sums on this node's rows held out."""
        found, y, name = decision.assessment, decision.model, self._context.name
        if y is None:
            return {}
        if found is None:
            return {"why_absent": {"fit": "the model's errors overflow"}}
        r2 = share_explained(self._loss, found.scores, found.null_deviance)
        errors = {"standard_errors": found.classical, "clustered_errors": found.clustered}
        reasons = {field: each.reason for field, each in errors.items() if each.reason}
        if r2 is None:
            reasons["r2"] = "the best constant leaves nothing to explain, or was not found"
        fields: dict[str, Any] = {
            "fit": summarise(self._loss, found.scores) | {"r2": r2},
            **{field: self._by_coefficient(each) or UNSET for field, each in errors.items()},
            "why_absent": reasons or UNSET,
            "by_node": {},
        }
        if not len(self._cost.target):
            if self._context.topology.nodes[name].data:
                fields["by_node"][name] = NodeFit(0, None, None, note="it has no rows in the fit")
            return fields
        own = self._residuals(self._predictions(self._cost.design.dot(y)))
        entry = NodeFit(own.rows, own.bias, own.rmse)
        if self._problem.holdout:
            entry = compared_with_own_model(
                entry, held_out(y), self._shard, self._schema, self._problem
            )
        fields["by_node"][name] = entry
        deviation = math.sqrt((found.null_deviance or math.inf) / found.scores[3])
        if oddity := own.oddity(found.standing, NEGLIGIBLE * deviation):
            fields["warnings"] = [f"{name}: {oddity}"]
        return fields

    def _evidence(self, point: Point, found: Evaluation) -> Evidence | None:
        if point.loss_only:
            return None
        cost, rows = self._cost, len(self._cost.target)
        u = cost.design.dot(point.w)
        predictions = self._predictions(u)
        scores = score_sums(self._loss, predictions, cost.target, self._weights)
        standing = self._residuals(predictions).standing() if rows else Standing()
        if not are_modest(scores, self._baseline, standing.squared_bias, standing.spread):
            return None
        evidence = Evidence(int(rows > 0), scores, self._baseline, standing)
        if self._why_no_errors or point.is_trial:
            return evidence
        products, hessian = upper_triangle(np.outer(found.gradient, found.gradient)), None
        if self._loss != "squared" or not point.columns:
            curvature = cost.loss.curvature(u, cost.target)
            hessian = upper_triangle(cost.design.gram(curvature, np.arange(len(point.w))))
        if not are_modest(products, 0.0 if hessian is None else hessian):
            return evidence
        return replace(evidence, hessian=hessian, gradient_products=products)

    def _predictions(self, u: Array) -> Array:
        """With the offset, and any intercept of the node's own."""
        if isinstance(loss := self._cost.loss, Profiled):
            u = u + loss.intercept(u, self._cost.target)
        return u if self._offset is None else u + self._offset

    def _residuals(self, predictions: Array) -> Residuals:
        return Residuals.of(self._loss, predictions, self._cost.target, self._weights)

    def _by_coefficient(self, errors: Errors) -> dict[str, float | None]:
        names = list(self._schema.features)
        if self._problem.intercept and not self._problem.node_intercepts:
            names.append(intercept_key(names))
        return dict(zip(names, errors.values, strict=False))
