"""(P2), minimise Σ φᵢ(xᵢ) with Σ Eᵢxᵢ = q, as the in-process solver sees it."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np
from numpy.linalg import norm
from scipy import sparse

from agentd.api.agent import Cost
from agentd.api.challenge import hidden_gain
from agentd.api.duality import DualBound, is_infeasible
from agentd.api.rescaling import Basis, basis_for, constraint_units, squared, unscaled
from agentd.api.termination import Point
from agentd.arrays import Array, Matrix
from agentd.config.topology import Solver
from agentd.optim.admm.dc_admm import ExactDualStep
from agentd.optim.admm.dual import DualStep
from agentd.optim.admm.envelopes import Interval
from agentd.optim.admm.exchange import is_literal
from agentd.optim.admm.idc_admm import InexactDualStep
from agentd.optim.linalg.design import Dense
from agentd.optim.objectives.penalty import Penalty

# A constraint whose terms are all 0 at the optimum is measured against this share of the others.
LEAST_CONSTRAINT_SIZE = 1e-6


class SharedConstraint:
    """The nodes share the multiplier ν of the rescaled constraints."""

    def __init__(
        self, costs: Sequence[Cost], couplings: Sequence[Matrix], q: Array, solver: Solver
    ) -> None:
        self.size, self._given, self._given_q = len(q), costs, q
        self._coupling = sparse.hstack(list(map(sparse.csr_array, couplings)), format="csr")
        norms = np.sqrt(squared(self._coupling).sum(axis=1))
        self._norms = np.where(norms > 0, norms, 1)  # so that every constraint counts alike
        self._units = np.ones(len(q)) if is_literal(solver) else constraint_units(couplings)
        scaled = [sparse.diags_array(self._units, format="csr") @ matrix for matrix in couplings]
        self._bases = [_basis(*own, solver) for own in zip(costs, scaled, strict=True)]
        self._costs = [basis.rescale(cost) for basis, cost in zip(self._bases, costs, strict=True)]
        self._designs = [Dense(b.columns_of(e)) for b, e in zip(self._bases, scaled, strict=True)]
        self._q = self._units * q
        self.steps = [self._step(*o, solver) for o in zip(self._costs, self._designs, strict=True)]
        self._own = [cost.separable_part() for cost in costs]
        fields = zip(*((own.l1, own.l2, own.low, own.high) for own in self._own), strict=True)
        self._penalty = Penalty(*map(np.concatenate, fields))
        self._curvature = self._first_curvature(scaled)
        self._parts = [slice(*ends) for ends in pairwise([0, *accumulate(c.size for c in costs)])]
        self.has_dual = all(cost.has_dual for cost in costs)
        if self.has_dual:
            self._dual = DualBound(costs, self._parts, self._penalty, self._coupling)

    def curvature(self, shared: Array) -> float:
        """The dual's: a typical agent's share of the total, per unit of ν."""
        shares, price = float(np.mean(norm(self._shares(), axis=1))), norm(shared.mean(axis=0))
        if shares and price:
            self._curvature = math.sqrt(self._curvature * shares / price)
        return self._curvature

    def restore(self, shared: Array) -> Array:
        """Each node's ν."""
        return shared * self._units

    def iterates(self, shared: Array) -> list[Array]:
        parts = zip(self._bases, self.steps, self._own, strict=True)
        return [own.project(basis.restore(step.x, own)) for basis, step, own in parts]

    def mean(self, shared: Array) -> Array:
        mean: Array = self.restore(shared).mean(axis=0)
        return mean

    def point(self, shared: Array) -> Point:
        x, q, norms = self.iterates(shared), self._given_q, self._norms
        joined = np.concatenate(x)
        missed = np.abs(self._coupling @ joined - q) / norms
        shares = np.abs(self._shares()).sum(axis=0) / self._units / norms
        size = norm(q / norms) or norm(shares) or 1
        terms = (abs(self._coupling) @ np.abs(joined) + np.abs(q)) / norms
        worst = (missed / np.maximum(terms, LEAST_CONSTRAINT_SIZE * size)).max(initial=0)
        objective = sum(map(Cost.value, self._given, x))
        return Point(x, objective, float(norm(missed) / size), float(worst))

    def infeasibility(self, shared: Array) -> str:
        x = np.concatenate(self.iterates(shared))
        if not is_infeasible(self._coupling, self._given_q, self._penalty, x, self._units**2):
            return ""
        missed = self._coupling @ x - self._given_q
        row = int(np.argmax(np.abs(missed * self._units)))
        return (
            f"no x within the agents' boxes has Σ Eᵢxᵢ = q; row {row} is missed most, by"
            f" {abs(missed[row]):.3g}: change q, or widen a Box"
        )

    def bound(self, shared: Array) -> tuple[float, float]:
        x = np.concatenate(self.iterates(shared))
        missed, stiffness = self._coupling @ x - self._given_q, self._units**2 / self._curvature
        excess = self._dual.excess(x, x, self.mean(shared), stiffness, missed)
        return excess, self._dual.negligible(x)

    def estimate(self, shared: Array) -> float:
        """It supposes that the optimum is no farther from the iterate than that is from 0."""
        nu, x = shared.mean(axis=0), [step.x for step in self.steps]
        parts = zip(self._costs, self._designs, x, strict=True)
        unrest = [cost.subgradient(own) + design.transposed_dot(nu) for cost, design, own in parts]
        price = abs(nu) @ abs(self._shares().sum(axis=0) - self._q)
        return float(norm(np.concatenate(unrest)) * (norm(np.concatenate(x)) or 1) + 2 * price)

    def challenge(self, shared: Array) -> float:
        """On the augmented Lagrangian, whose least value is never above F*."""
        nu, costs, designs = shared.mean(axis=0), self._costs, self._designs

        def split(joined: Array) -> list[Array]:
            return [joined[part] for part in self._parts]

        def missed(joined: Array) -> Array:
            return sum(map(Dense.dot, designs, split(joined)), -self._q)

        def value(joined: Array) -> float:
            miss, cost = missed(joined), sum(map(Cost.value, costs, split(joined)))
            return cost + float((nu + miss / (2 * self._curvature)) @ miss)

        def gradient(joined: Array) -> Array:
            price = nu + missed(joined) / self._curvature
            parts = zip(costs, designs, split(joined), strict=True)
            return np.concatenate([c.gradient(x) + e.transposed_dot(price) for c, e, x in parts])

        return hidden_gain(
            value,
            gradient,
            np.concatenate([step.x for step in self.steps]),
            np.concatenate([cost.last_rough_slope() for cost in costs]),
            np.concatenate([cost.free_coordinates() for cost in costs]),
        )

    def _first_curvature(self, couplings: Sequence[Matrix]) -> float:
        """Retuning takes long to cross decades, so this guess must follow every change of units."""
        share, prices = float(norm(self._q)) / len(couplings), []
        reaches = [math.sqrt(Dense(matrix).gram_norm()) for matrix in couplings]
        agents = zip(self._given, self._costs, self._designs, reaches, strict=True)
        for given, cost, design, raw_reach in agents:
            if reach := math.sqrt(design.gram_norm()):
                zero, weight = np.zeros(cost.size), given.separable_part().l1[0] + given.norm_weight
                slope = norm(cost.gradient(zero)) / reach + weight / raw_reach
                prices.append(cost.curvature_near(zero) / reach**2 + (share and slope / share))
        if usable := [price for price in prices if 0 < price < math.inf]:
            return 1 / float(np.median(usable))
        return float(np.mean(np.square(reaches))) or 1.0

    def _shares(self) -> Array:
        return np.array([d.dot(step.x) for d, step in zip(self._designs, self.steps, strict=True)])

    def _step(self, cost: Cost, design: Dense, solver: Solver) -> DualStep:
        share, smooth = self._q / len(self._costs), None if cost.f is None else cost
        common = (design, Interval(share, share), np.zeros(cost.size), smooth, cost.prox)
        if solver.method == "idc-admm":
            return InexactDualStep(*common, solver.beta)
        return ExactDualStep(*common, solver.inner_tolerance, over_relax=not is_literal(solver))


def _basis(cost: Cost, coupling: Matrix, solver: Solver) -> Basis:
    """The cost and the coupling count alike, since the c that weighs them will change."""
    if is_literal(solver):
        return unscaled(cost.size)
    matrices = [coupling, cost.full_matrix()] if cost.f else [coupling]
    return basis_for([m / (math.sqrt(squared(m).sum()) or 1) for m in matrices], [cost])
