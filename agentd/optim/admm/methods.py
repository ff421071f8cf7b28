"""The methods for `kind: rows`. Each says how it is tuned at the root and begun on a node."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agentd.arrays import Array
from agentd.config.topology import Solver
from agentd.optim.admm.c_admm import ExactStep
from agentd.optim.admm.exchange import Consensus, Exchange, LocalStep, Metric, is_literal
from agentd.optim.admm.ic_admm import InexactStep
from agentd.optim.admm.newton_step import MAX_FULL_COLUMNS, NewtonStep
from agentd.optim.admm.subgradient import Subgradient
from agentd.optim.newton.rows import Candidate
from agentd.optim.objectives.cost import ShardCost
from agentd.optim.objectives.penalty import Penalty
from agentd.optim.resumable import Resumable
from agentd.registry import ROW_METHODS, class_of

# Directions flatter than this share of the mean curvature are treated as this flat.
FLATTEST = 1e-4


@dataclass(frozen=True)
class Network:
    nodes: int
    rows: int
    balance: Callable[[], float]  # κ


@dataclass(frozen=True)
class LocalProblem:
    """What one node brings to the iteration."""

    cost: ShardCost
    penalty: Penalty  # its share
    neighbour_degrees: list[int]
    start: Array
    duals: Array | None
    iterations: int

    def admm(self, step: LocalStep, metric: Metric) -> Consensus:
        return Consensus(step, metric, len(self.neighbour_degrees), self.start, self.duals)


class Method(Resumable):
    # Whether a Newton step's landing may end the run before the iterates are there.
    adopts_newton = False
    # Whether its exchange needs no tuning, and is over when the termination check begins.
    exchanges_first = False

    _correction: float = 1.0  # of the diagonal's estimate of the curvature, by the last Hessian

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self.is_literal = is_literal(solver)

    def tuning_size(self, columns: int) -> int:
        return 1

    def tuning(self, anchor: Candidate, penalty: Penalty, network: Network) -> Array:
        """P = 2c, with c = κ times a curvature that stands for every direction."""
        c = self.solver.c or network.balance() * self._curvature(anchor, penalty, network)
        return np.array([2 * c])

    def observe(self, mean: Candidate, penalty: Penalty) -> None:
        """The root has evaluated the mean of the iterates."""

    def begin(self, local: LocalProblem, metric: Metric) -> Exchange:
        raise NotImplementedError

    def _curvature(self, anchor: Candidate, penalty: Penalty, network: Network) -> float:
        """The mean node's √(least · greatest curvature), or with no Hessian an estimate of it."""
        diagonal, ridge = anchor.evaluation.diagonal, 2 * penalty.l2
        estimate = diagonal.mean() * _concentration(len(diagonal), network) + ridge.mean()
        if estimate and len(anchor.point.columns) == len(diagonal) < network.rows:
            spectrum = np.linalg.eigvalsh(anchor.evaluation.hessian() + np.diag(ridge))
            typical = np.sqrt(spectrum[-1] * max(spectrum[0], FLATTEST * spectrum[-1]))
            self._correction = float(typical / estimate)
        return float(self._correction * estimate or 1) / network.nodes


class InexactAdmm(Method):
    def begin(self, local: LocalProblem, metric: Metric) -> Exchange:
        step = InexactStep(local.cost, local.penalty.prox, local.start, self.solver.beta)
        return local.admm(step, metric)


class ExactAdmm(Method):
    def begin(self, local: LocalProblem, metric: Metric) -> Exchange:
        tolerance, derived = self.solver.inner_tolerance, not self.is_literal
        step = ExactStep(local.cost, local.penalty.prox, local.start, tolerance, over_relax=derived)
        return local.admm(step, metric)


class Curved(Method):
    """`auto` on narrow rows, where a matrix fits in a message."""

    adopts_newton = exchanges_first = True


class DiagonalAdmm(Method):
    """`auto` on wide rows: one proximal Newton step, with a penalty for each column."""

    adopts_newton = True

    _last_mean: Candidate | None = None
    _flatness: float = 1.0  # the curvature along the mean's last move, as a share of the diagonal's

    def observe(self, mean: Candidate, penalty: Penalty) -> None:
        """The iterates soon move only in the slowest direction, which a diagonal does not show."""
        last, self._last_mean = self._last_mean, mean
        if last is None:
            return
        move, now = mean.point.w - last.point.w, mean.evaluation
        curving = (now.gradient - last.evaluation.gradient + 2 * penalty.l2 * move) @ move
        if (expected := now.diagonal @ move**2) > 0:
            self._flatness = min(max(float(curving / expected), FLATTEST), 1.0)

    def tuning_size(self, columns: int) -> int:
        return columns

    def tuning(self, anchor: Candidate, penalty: Penalty, network: Network) -> Array:
        """P = 2κ·H̄, with H̄ the diagonal of the mean node's Hessian."""
        diagonal = anchor.evaluation.diagonal
        extra = 2 * penalty.l2 + FLATTEST * (diagonal.mean() or 1)
        share = _concentration(len(diagonal), network) * np.sqrt(self._flatness)
        curvature: Array = diagonal * share + extra
        return 2 * network.balance() * curvature / network.nodes

    def begin(self, local: LocalProblem, metric: Metric) -> Exchange:
        return local.admm(NewtonStep(local.cost, local.penalty, local.start), metric)


class SubgradientBaseline(Method):
    def tuning(self, anchor: Candidate, penalty: Penalty, network: Network) -> Array:
        """Steps of 1/k converge at their best rate once their scale is a few over the curvature."""
        return np.array([self.solver.step or 10 / self._curvature(anchor, penalty, network)])

    def begin(self, local: LocalProblem, metric: Metric) -> Exchange:
        return Subgradient(
            local.cost,
            local.penalty,
            local.start,
            local.neighbour_degrees,
            float(metric.weights),
            careful=not self.is_literal,
            taken=local.iterations,
        )


def method_of(solver: Solver, columns: int) -> Method:
    is_curved = solver.method == "auto" and columns <= MAX_FULL_COLUMNS
    chosen: type[Method] = Curved if is_curved else class_of(ROW_METHODS[solver.method])
    return chosen(solver)


def _concentration(columns: int, network: Network) -> float:
    """With fewer rows than columns, curvature gathers in few directions, above the diagonal."""
    return float(np.sqrt(max(columns * network.nodes / network.rows, 1)))
