"""The one exchange that every ADMM method here shares; a method is only a local step.

Node i keeps a vector zᵢⱼ per link. With P the penalty (2c in the paper) and Zᵢ = Σⱼ zᵢⱼ:

    local step    vᵢ from Zᵢ
    send to j     qᵢⱼ = 2P·vᵢ − zᵢⱼ
    on qⱼᵢ        zᵢⱼ ← (1 − α)·zᵢⱼ + α·qⱼᵢ

From z = 0 with α = ½ these are the paper's iterates. Unlike the paper's summed duals, which must
add to zero over the network, any z is a valid start, so a lost disk cannot shift the optimum.
This is the relaxed ADMM of Bastianello, Carli, Schenato and Todescato.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from agentd.arrays import Array
from agentd.config.topology import Solver

PAPER_RELAXATION = 0.5
OVER_RELAXATION = 0.85
# Past this an iterate can only be diverging, and its square is still finite.
RUNAWAY = 1e100
# A node alone has no disagreement to damp, so its penalty only has to keep steps well posed.
LONE_BALANCE = 0.01


class Metric:
    """The penalty P: a number, a diagonal of shape (K,) or a matrix of shape (K, K)."""

    def __init__(self, weights: Array | float) -> None:
        self.weights = weights
        self.is_full = np.ndim(weights) == 2

    def apply(self, v: Array) -> Array:
        return np.dot(self.weights, v) if self.is_full else self.weights * v


class LocalStep(Protocol):
    relaxation: float

    def prepare(self, metric: Metric, degree: int) -> None:
        """Called before the first step, and whenever the penalty changes."""

    def __call__(self, pull: Array) -> Array:
        """The new vᵢ, given Zᵢ, which is valid only during the call."""


class Iteration(Protocol):
    """What the network layer drives: one `send` and one `receive` a round."""

    shared: Array
    diverged: bool

    @property
    def duals(self) -> Array: ...

    def retune(self, metric: Metric) -> None: ...

    def send(self) -> Array:
        """Take a local step. Row j of the result is for neighbour j."""

    def receive(self, messages: Sequence[Array]) -> None: ...


class Consensus:
    """One node's side of its links. `duals` are its λᵢⱼ from an earlier run, if it had one."""

    def __init__(
        self,
        step: LocalStep,
        metric: Metric,
        degree: int,
        shared: Array,
        duals: Array | None = None,
    ) -> None:
        self.shared = shared
        self.diverged = False
        self._step = step
        # A node alone is linked to itself, which makes ADMM the proximal point method.
        self._shape = (max(degree, 1), len(shared))
        self._tune(metric, duals if duals is not None and degree else np.zeros(self._shape))

    @property
    def duals(self) -> Array:
        """λᵢⱼ = P·vᵢ − zᵢⱼ, a row per link. Unlike z, they outlive a change of penalty."""
        return self.metric.apply(self.shared) - self._z

    def retune(self, metric: Metric) -> None:
        self._tune(metric, self.duals)

    def _tune(self, metric: Metric, duals: Array) -> None:
        self.metric = metric
        self._doubled = Metric(2 * metric.weights)
        self._z = metric.apply(self.shared) - duals
        self._links = list(self._z)  # views of its rows
        self._step.prepare(metric, self._shape[0])

    def send(self) -> Array:
        if not self.diverged:
            links = self._links
            shared = self._step(sum(links[1:], links[0]))
            messages = self._doubled.apply(shared) - self._z
            flat = messages.ravel()
            if flat.dot(flat) < RUNAWAY**2 and shared.dot(shared) < RUNAWAY**2:
                self.shared, self._sent = shared, messages
                return messages
        # Neighbours need a finite message until the stop test has told them.
        self.diverged = True
        self._sent = np.zeros(self._shape)
        return self._sent

    def receive(self, messages: Sequence[Array]) -> None:
        alpha = self._step.relaxation
        if alpha != PAPER_RELAXATION:
            self._z *= (1 - alpha) / alpha
        for z, message in zip(self._links, messages or self._sent, strict=True):
            z += message
        self._z *= alpha


def is_literal(solver: Solver) -> bool:
    """Given penalties mean what the paper means by them: raw data, and a start at zero."""
    return any(value is not None for value in (solver.c, solver.beta, solver.step))


def balance(neighbours: Sequence[Sequence[int]]) -> float:
    """κ = 1/√(λ₂·λmax) of the graph's Laplacian: the c that suits a curvature of 1."""
    if len(neighbours) == 1:
        return LONE_BALANCE
    laplacian = np.diag([float(len(around)) for around in neighbours])
    for node, around in enumerate(neighbours):
        laplacian[node, list(around)] = -1
    spectrum = np.linalg.eigvalsh(laplacian)
    return float(1 / np.sqrt(spectrum[1] * spectrum[-1]))
