"""Minimising a quadratic plus a Penalty exactly, however ill-conditioned the quadratic is."""

from typing import Protocol

import numpy as np

from agentd.arrays import Array, Indices, Mask
from agentd.optim.objectives.penalty import Penalty

# Relative to the diagonal. It keeps duplicated columns solvable and biases nothing visibly.
RIDGE = 1e-13
PIVOTS_PER_COLUMN = 10


class Curvature(Protocol):
    """A Hessian H, and the penalty's own curvature 2·l2."""

    def times(self, step: Array) -> Array:
        """H·step"""

    def along(self, moves: Array) -> Array:
        """dᵀ(H + 2·l2)d, for each row d."""

    def solve(self, columns: Indices, downhill: Array) -> Array:
        """(H + 2·l2)⁻¹·downhill, on those columns."""


class DenseCurvature:
    def __init__(self, hessian: Array, l2: Array) -> None:
        diagonal = hessian.diagonal() + 2 * l2
        diagonal = np.where(diagonal > 0, diagonal, 1e-30 * (diagonal.max(initial=0) or 1))
        self._hessian, self._curved = hessian, hessian.copy()
        np.fill_diagonal(self._curved, diagonal * (1 + RIDGE))

    def times(self, step: Array) -> Array:
        return self._hessian @ step

    def along(self, moves: Array) -> Array:
        squares: Array = np.einsum("ij,ij->i", moves @ self._curved, moves)
        return squares

    def solve(self, columns: Indices, downhill: Array) -> Array:
        block = self._curved
        if len(columns) < len(block):
            block = block.take(columns, 0).take(columns, 1)
        scale = np.sqrt(block.diagonal())
        step: Array = np.linalg.solve(block / scale / scale[:, None], downhill / scale) / scale
        return step


def minimise_quadratic(
    hessian: Array | Curvature, gradient: Array, start: Array, penalty: Penalty
) -> tuple[Array, Array]:
    """Minimise gradient·d + ½·dᵀ·hessian·d + g(start + d), by an active-set method.

    Returns (start + d, d). The first lies exactly on the corners that it reaches, and the
    second keeps the digits that adding it to `start` would round away.
    """
    curved = DenseCurvature(hessian, penalty.l2) if isinstance(hessian, np.ndarray) else hessian
    if penalty.is_smooth:
        step = curved.solve(np.arange(len(start)), -gradient - 2 * penalty.l2 * start)
        return start + step, step
    point, step = start.copy(), np.zeros(len(start))
    face_solved = True
    for pivot in range(PIVOTS_PER_COLUMN * len(start) + 1):
        slope = gradient + curved.times(step)
        downhill = -(slope + np.clip(-slope, *penalty.slopes(point)))
        free = penalty.is_smooth_at(point)
        # Freeing coordinates only at the best point of a face is what rules out cycling.
        entering = ~free & (np.abs(downhill) > 1e-14 * np.abs(slope)) & face_solved
        if pivot and face_solved and not entering.any():
            break
        direction = newton_direction(curved, downhill, free, entering)
        if pivot and face_solved and not direction[entering].any():
            break
        low, high = face_limits(point, direction, penalty)
        move, face_solved = _best_move(curved, downhill, direction, low - point, high - point)
        point = np.where(
            move == low - point, low, np.where(move == high - point, high, point + move)
        )
        point = np.clip(point, low, high)
        step += move
    return point, step


def newton_direction(curved: Curvature, downhill: Array, free: Mask, entering: Mask) -> Array:
    """Newton's step on the free coordinates, and on those entering that it moves downhill."""
    while True:
        moving = np.flatnonzero(free | entering)
        direction = np.zeros(len(downhill))
        direction[moving] = curved.solve(moving, downhill[moving])
        backward = entering & (direction * downhill <= 0)
        if not backward.any():
            return direction
        entering = entering & ~backward


def face_limits(point: Array, direction: Array, penalty: Penalty) -> tuple[Array, Array]:
    """How far each coordinate can go before the penalty bends."""
    side = np.where(point == 0, direction, point) * (penalty.l1 > 0)
    low = np.where(side > 0, np.maximum(penalty.low, 0), penalty.low)
    high = np.where(side < 0, np.minimum(penalty.high, 0), penalty.high)
    return low, high


def _best_move(
    curved: Curvature, downhill: Array, direction: Array, least: Array, most: Array
) -> tuple[Array, bool]:
    """The best of some points on the clipped path, and whether it is Newton's whole step."""
    blocked = (direction < least) | (direction > most)
    if not blocked.any():
        return direction, True
    room = np.where(direction < 0, least, most)[blocked] / direction[blocked]
    # Going past the first corner can settle many coordinates in one pivot.
    lengths = np.append(np.sort(room)[np.arange(6) * (len(room) - 1) // 5], 1.0) * (1 + 1e-15)
    moves = np.clip(np.outer(lengths, direction), least, most)
    change = curved.along(moves) / 2 - moves @ downhill
    return moves[np.argmin(change)], False


def upper_triangle(matrix: Array) -> Array:
    return matrix[_upper(len(matrix))]


def symmetric(triangle: Array) -> Array:
    size = int(np.sqrt(2 * len(triangle)))
    matrix, upper = np.empty((size, size)), _upper(size)
    matrix[upper] = matrix.T[upper] = triangle
    return matrix


def _upper(size: int) -> Mask:
    order = np.arange(size)
    return order[:, None] <= order
