"""Linear algebra that needs only matrix-vector products. scipy has it too, at 50 MB a daemon."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from agentd.arrays import Array

Operator: TypeAlias = Callable[[Array], Array]

LANCZOS_STEPS = 20


def largest_eigenvalue(apply: Operator, size: int) -> float:
    """λmax of a positive semidefinite operator, by Lanczos from a fixed start."""
    # A fixed irregular start: numpy.random would cost a daemon 6 MB.
    vector = np.sin(np.arange(1.0, size + 1) ** 2)
    basis: list[Array] = []
    images: list[Array] = []
    for _ in range(min(size, LANCZOS_STEPS)):
        before = np.linalg.norm(vector)
        for earlier in basis * 2:  # the second sweep removes what rounding left
            vector = vector - (earlier @ vector) * earlier
        if not np.linalg.norm(vector) > 1e-10 * before:
            break
        basis.append(vector / np.linalg.norm(vector))
        vector = apply(basis[-1])
        images.append(vector)
    projected = np.array([[left @ image for image in images] for left in basis])
    if not np.isfinite(projected).all():
        return np.inf
    return float(np.linalg.eigvalsh(projected)[-1]) if basis else 0.0


def conjugate_gradient(apply: Operator, rhs: Array, reduction: float, max_steps: int) -> Array:
    """Solve apply(x) = rhs, for a positive definite operator, until the residual has shrunk."""
    x, residual, direction = np.zeros(len(rhs)), rhs, rhs
    size = residual @ residual
    goal = reduction**2 * size
    for _ in range(max_steps):
        if size <= goal:
            break
        image = apply(direction)
        length = size / (direction @ image)
        x, residual = x + length * direction, residual - length * image
        previous, size = size, residual @ residual
        direction = residual + size / previous * direction
    return x
