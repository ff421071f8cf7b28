"""Proximal gradient steps, and FISTA, the inner solver of the paper's exact methods."""

import math
from collections.abc import Callable
from typing import TypeAlias

from agentd.arrays import Array

Gradient: TypeAlias = Callable[[Array], Array]
Prox: TypeAlias = Callable[[Array, float], Array]  # (v, step) ↦ argmin g(x) + ‖x − v‖²/(2·step)

MAX_FISTA_STEPS = 5000
MAX_BACKTRACKS = 200
# Restarts that bring no lower residue mean that only rounding error is left.
MAX_IDLE_RESTARTS = 3
# Over-relaxation is safe only if each solve is close to exact, whatever the data's scale.
INNER_REDUCTION = 0.01
# A move this small, relative to the point, is rounding error and says nothing about curvature.
NEGLIGIBLE_MOVE = 1e-13


def is_too_long(move: Array, gradient_change: Array, lipschitz: float, point: Array) -> bool:
    """Whether the function curved more along `move` than `lipschitz` allowed for."""
    length = move.dot(move)
    curving = gradient_change.dot(move)
    if curving <= 1.001 * lipschitz * length:
        return False
    return not math.isfinite(curving) or bool(length > NEGLIGIBLE_MOVE**2 * (point @ point))


class Fista:
    """Minimises smooth + g from a warm start, with the paper's momentum and adaptive restarts.

    With `backtrack`, `lipschitz` is only a guess; it is raised as needed and kept between solves.
    """

    def __init__(self, prox: Prox, lipschitz: float, *, backtrack: bool) -> None:
        self.max_steps = MAX_FISTA_STEPS  # in one solve
        self.lipschitz = lipschitz
        self.steps = 0  # over all solves
        self._prox = prox
        self._backtrack = backtrack

    @property
    def lipschitz(self) -> float:
        return 1 / self._step

    @lipschitz.setter
    def lipschitz(self, value: float) -> None:
        self._step = 1 / value

    def solve(
        self, gradient: Gradient, start: Array, tolerance: float, reduction: float = 1.0
    ) -> Array:
        """Stop once the paper's residue pgr is below `tolerance` and has shrunk by `reduction`."""
        x = ahead = start
        run, least_residue, idle_restarts = 0, math.inf, 0
        for step in range(self.max_steps):
            previous, x = x, self._descend(gradient, ahead)
            self.steps += 1
            move = x - ahead
            length = math.sqrt(move.dot(move))
            residue = length * self.lipschitz / math.sqrt(max(len(x), 1))
            if step == 0:
                tolerance = min(tolerance, reduction * residue)
            if not residue > tolerance or length <= NEGLIGIBLE_MOVE * math.sqrt(x.dot(x)):
                break
            travelled = x - previous
            run = run + 1 if move.dot(travelled) > 0 else 1
            idle_restarts = 0 if residue < least_residue else idle_restarts + (run == 1)
            least_residue = min(least_residue, residue)
            if idle_restarts == MAX_IDLE_RESTARTS:
                break
            ahead = x + (run - 1) / (run + 2) * travelled
        return x

    def _descend(self, gradient: Gradient, point: Array) -> Array:
        slope = gradient(point)
        for _ in range(MAX_BACKTRACKS):
            x = self._prox(point - slope * self._step, self._step)
            if not self._backtrack or not is_too_long(
                x - point, gradient(x) - slope, self.lipschitz, point
            ):
                break
            self.lipschitz *= 2
        return x
