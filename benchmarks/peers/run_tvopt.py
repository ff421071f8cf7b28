"""Drives tvopt's ADMM on a ring. It runs in tvopt's environment: `run_tvopt.py JOB.npz OUT.npz`.

tvopt leaves the local problems to its user. Here they are solved to full precision.
"""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, minimize
from scipy.special import expit
from tvopt import costs, distributed_solvers, networks, sets  # type: ignore[import-not-found]

Array = NDArray[np.float64]


class LocalCost(costs.Cost):  # type: ignore[misc]
    def __init__(self, job: Any, node: int) -> None:
        self.matrix, self.target = job[f"matrix{node}"], job[f"target{node}"]
        self.l1, self.l2, self.is_squared = job["l1"], job["l2"], job["loss"] == "squared"
        self.size = self.matrix.shape[1]
        self.parts = np.zeros(2 * self.size)  # w's positive and negative parts
        self.iterates: list[Array] = []
        super().__init__(sets.R(self.size, 1))

    def proximal(self, x: Array, penalty: float = 1) -> Array:
        self.parts = minimize(
            self._value_and_gradient,
            self.parts,
            args=(x.ravel(), penalty),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(0, np.inf),
            options={"ftol": 1e-15, "gtol": 1e-9},
        ).x
        self.iterates.append(self.parts[: self.size] - self.parts[self.size :])
        return self.iterates[-1].reshape(x.shape)

    def _value_and_gradient(self, parts: Array, centre: Array, step: float) -> tuple[float, Array]:
        w, b = parts[: self.size] - parts[self.size :], self.target
        u, away = self.matrix @ w, w - centre
        if self.is_squared:
            loss, theta = (u - b) @ (u - b), 2 * (u - b)
        else:
            loss, theta = np.logaddexp(0, -b * u).sum(), -b * expit(-b * u)
        value = loss + self.l1 * parts.sum() + self.l2 * (w @ w) + away @ away / (2 * step)
        slope = theta @ self.matrix + 2 * self.l2 * w + away / step
        return value, self.l1 + np.concatenate([slope, -slope])


def main(job_path: str, out_path: str) -> None:
    job = np.load(job_path)
    nodes = int(job["nodes"])
    local = [LocalCost(job, node) for node in range(nodes)]
    following = np.roll(np.eye(nodes), 1, axis=1)
    problem = {
        "f": costs.SeparableCost(local),
        "network": networks.Network(following + following.T),
    }
    distributed_solvers.admm(problem, float(job["rho"]), rel=0.9, num_iter=int(job["iterations"]))
    np.savez(out_path, iterates=np.stack([cost.iterates for cost in local], axis=1))


if __name__ == "__main__":
    main(*sys.argv[1:])
