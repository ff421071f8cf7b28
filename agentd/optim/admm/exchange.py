"""The one exchange that every ADMM method here shares; a method is only a local step.

Node i keeps a vector zᵢⱼ per link. With P the penalty (2c in the paper) and Zᵢ = Σⱼ zᵢⱼ:

    local step    vᵢ from Zᵢ
    send to j     qᵢⱼ = 2P·vᵢ − zᵢⱼ
    on qⱼᵢ        zᵢⱼ ← (1 − α)·zᵢⱼ + α·qⱼᵢ

From z = 0 with α = ½ these are the paper's iterates. Its dual pᵢ, which gains c·Σⱼ(vᵢ − vⱼ) at the
head of each round of all four algorithms, is then implied:

    Zᵢ = c·Σⱼ(vᵢ + vⱼ) − pᵢ

Unlike the pᵢ, which must add to zero over the network, any z is a valid start, so a lost disk
cannot shift the optimum. This is the relaxed ADMM of Bastianello, Carli, Schenato and Todescato.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from agentd.arrays import Array
from agentd.config.topology import Solver
from agentd.optim.resumable import Resumable

PAPER_RELAXATION = 0.5
OVER_RELAXATION = 0.85
INEXACT_STEPS_ALONE, EXACT_STEPS_ALONE = 30, 5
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


class LocalStep(Resumable, ABC):
    relaxation = PAPER_RELAXATION
    steps_alone = INEXACT_STEPS_ALONE

    @abstractmethod
    def prepare(self, metric: Metric, degree: int) -> None:
        """Called before the first step, and whenever the penalty changes."""

    @abstractmethod
    def __call__(self, z: Array, /) -> Array:
        """The new vᵢ, given Zᵢ, which is valid only during the call."""


class Exchange(Resumable, ABC):
    """What the driver runs between neighbours: a `send`, and a `receive` before the next."""

    # How many steps are worth taking on the same news from a neighbour that is absent.
    steps_alone = INEXACT_STEPS_ALONE
    message_size = penalty_size = 0

    shared: Array
    diverged: bool
    # For each link, a part of the message that is sent only when it is replaced.
    penalties: Sequence[Array | None] = ()

    @property
    def duals(self) -> Array:
        """A row per link, for a later run to start from."""
        return np.zeros((0, len(self.shared)))

    def retune(self, metric: Metric) -> None:
        """Only an exchange with one penalty for the whole network is tuned."""

    def receive_penalty(self, link: int, penalty: Array) -> None:
        """Only an exchange with `penalties` gets any."""

    @abstractmethod
    def send(self) -> Sequence[Array]:
        """Take a local step. Item j of the result is for neighbour j."""

    @abstractmethod
    def receive(self, messages: Sequence[Array | None]) -> None:
        """None stands for a neighbour with no news."""


class Consensus(Exchange):
    """One node's side of its links. `duals` are its λᵢⱼ from an earlier run, if it had one."""

    _step: LocalStep
    _z: list[Array]
    _has_sent: bool

    def __init__(
        self,
        step: LocalStep,
        metric: Metric,
        degree: int,
        shared: Array,
        duals: Array | None = None,
    ) -> None:
        self.shared, self.diverged = shared, False
        self.message_size, self.steps_alone = len(shared), step.steps_alone
        self._step, self._has_sent = step, False
        # A node alone is linked to itself, which makes ADMM the proximal point method.
        self._shape, self._is_alone = (max(degree, 1), len(shared)), not degree
        self._tune(metric, duals if duals is not None and degree else np.zeros(self._shape))

    @property
    def duals(self) -> Array:
        """λᵢⱼ = P·vᵢ − zᵢⱼ, a row per link. Unlike z, they outlive a change of penalty."""
        return self.metric.apply(self.shared) - np.array(self._z)

    def retune(self, metric: Metric) -> None:
        self._tune(metric, self.duals)

    def _tune(self, metric: Metric, duals: Array) -> None:
        self.metric = metric
        self._doubled = Metric(2 * metric.weights)
        self._z = list(metric.apply(self.shared) - duals)
        self._step.prepare(metric, self._shape[0])

    def send(self) -> Sequence[Array]:
        self._has_sent = True
        if not self.diverged:
            links = self._z
            shared = self._step(sum(links[1:], links[0]))
            doubled = self._doubled.apply(shared)
            if doubled.dot(doubled) < RUNAWAY**2 and shared.dot(shared) < RUNAWAY**2:
                self.shared, messages = shared, [doubled - z for z in links]
                if self._is_alone:
                    self.receive(messages)
                return messages
        # Neighbours need a finite message until the termination check has told them.
        self.diverged = True
        return list(np.zeros(self._shape))

    def receive(self, messages: Sequence[Array | None]) -> None:
        # At the optimum zᵢⱼ = qⱼᵢ, so a node that has lost its state takes it from its neighbours.
        alpha = self._step.relaxation if self._has_sent else 1.0
        for z, message in zip(self._z, messages, strict=False):
            if message is not None:
                if alpha != PAPER_RELAXATION:
                    z *= (1 - alpha) / alpha
                z += message
                z *= alpha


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
