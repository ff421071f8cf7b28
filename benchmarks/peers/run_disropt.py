"""Drives DISROPT's ADMM on a ring. MPI runs it in DISROPT's environment, once for each node.

`run_disropt.py JOB.npz OUT.npz` saves every node's iterates, and when each iteration had ended
on all nodes. The clock starts once all have their problem and their imports.
"""

import importlib
import sys
import time
from typing import Any

import numpy as np
from disropt import agents, algorithms, functions, problems  # type: ignore[import-not-found]
from mpi4py import MPI  # type: ignore[import-not-found]


def local_cost(job: Any, node: int) -> Any:
    matrix, target = job[f"matrix{node}"], job[f"target{node}"][:, None]
    w = functions.Variable(matrix.shape[1])
    # In DISROPT, M @ w stands for Mᵀw.
    if job["loss"] == "squared":
        residual = matrix.T @ w - target
        cost = residual @ residual
    else:
        cost = np.ones_like(target) @ functions.Logistic((-target * matrix).T @ w)
    if job["l1"]:
        cost += float(job["l1"]) * functions.Norm(w, order=1)
    if job["l2"]:
        cost += float(job["l2"]) * (w @ w)
    return cost


def main(job_path: str, out_path: str) -> None:
    job, world = np.load(job_path), MPI.COMM_WORLD
    node, rho = world.rank, float(job["rho"])
    around = [(node - 1) % world.size, (node + 1) % world.size]
    agent = agents.Agent(in_neighbors=around, out_neighbors=around)
    agent.set_problem(problems.Problem(local_cost(job, node)))
    shape = (job[f"matrix{node}"].shape[1], 1)
    admm = algorithms.ADMM(agent, {j: np.zeros(shape) for j in [*around, node]}, np.zeros(shape))
    importlib.import_module("cvxpy")  # or the first iteration would pay for it

    world.Barrier()
    began, iterates, seconds = time.monotonic(), [], []
    admm.initialize_algorithm()
    for _ in range(int(job["iterations"])):
        admm.iterate_run(rho=rho)
        iterates.append(admm.get_result()[0].ravel())
        seconds.append(time.monotonic() - began)
    all_iterates, all_seconds = world.gather(iterates), world.gather(seconds)
    if node == 0:
        np.savez(out_path, iterates=np.stack(all_iterates, axis=1), seconds=np.max(all_seconds, 0))


if __name__ == "__main__":
    main(*sys.argv[1:])
