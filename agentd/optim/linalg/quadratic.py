"""Minimising a quadratic plus a Penalty exactly, however ill-conditioned the quadratic is."""

import numpy as np

from agentd.arrays import Array, Mask
from agentd.optim.objectives.penalty import Penalty

# Relative to the diagonal. It keeps duplicated columns solvable and biases nothing visibly.
RIDGE = 1e-13
PIVOTS_PER_COLUMN = 10


def minimise_quadratic(
    hessian: Array, gradient: Array, start: Array, penalty: Penalty
) -> tuple[Array, Array]:
    """Minimise gradient·d + ½·dᵀ·hessian·d + g(start + d), by an active-set method.

    Returns (start + d, d). The first lies exactly on the corners that it reaches, and the
    second keeps the digits that adding it to `start` would round away.
    """
    diagonal = hessian.diagonal() + 2 * penalty.l2
    diagonal = np.maximum(diagonal, 1e-30 * (diagonal.max(initial=0) or 1))
    curved = hessian.copy()
    np.fill_diagonal(curved, diagonal * (1 + RIDGE))
    if penalty.is_smooth:
        step = _solve_scaled(curved, -gradient - 2 * penalty.l2 * start)
        return start + step, step
    point, step = start.copy(), np.zeros(len(start))
    face_solved = True
    for pivot in range(PIVOTS_PER_COLUMN * len(start) + 1):
        slope = gradient + hessian @ step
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


def newton_direction(hessian: Array, downhill: Array, free: Mask, entering: Mask) -> Array:
    """Newton's step on the free coordinates, and on those entering that it moves downhill."""
    while True:
        moving = np.flatnonzero(free | entering)
        direction = np.zeros(len(downhill))
        direction[moving] = _solve_scaled(hessian.take(moving, 0).take(moving, 1), downhill[moving])
        backward = entering & (direction * downhill <= 0)
        if not backward.any():
            return direction
        entering = entering & ~backward


def _solve_scaled(hessian: Array, downhill: Array) -> Array:
    scale = np.sqrt(hessian.diagonal())
    step: Array = np.linalg.solve(hessian / scale / scale[:, None], downhill / scale) / scale
    return step


def face_limits(point: Array, direction: Array, penalty: Penalty) -> tuple[Array, Array]:
    """How far each coordinate can go before the penalty bends."""
    side = np.where(point == 0, direction, point) * (penalty.l1 > 0)
    low = np.where(side > 0, np.maximum(penalty.low, 0), penalty.low)
    high = np.where(side < 0, np.minimum(penalty.high, 0), penalty.high)
    return low, high


def _best_move(
    hessian: Array, downhill: Array, direction: Array, least: Array, most: Array
) -> tuple[Array, bool]:
    """The best of some points on the clipped path, and whether it is Newton's whole step."""
    blocked = (direction < least) | (direction > most)
    if not blocked.any():
        return direction, True
    room = np.where(direction < 0, least, most)[blocked] / direction[blocked]
    # Going past the first corner can settle many coordinates in one pivot.
    lengths = np.append(np.sort(room)[np.arange(6) * (len(room) - 1) // 5], 1.0) * (1 + 1e-15)
    moves = np.clip(np.outer(lengths, direction), least, most)
    change = np.einsum("ij,ij->i", moves @ hessian / 2 - downhill, moves)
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
