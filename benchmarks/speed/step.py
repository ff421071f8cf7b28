"""One IC-ADMM iteration on a large shard, against its two matrix-vector products."""

import time
import timeit
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from agentd.arrays import Array
from agentd.optim.admm.exchange import Consensus, Metric
from agentd.optim.admm.ic_admm import InexactStep
from agentd.optim.linalg.coordinates import Coordinates, Moments
from agentd.optim.linalg.design import design_of
from agentd.optim.objectives.cost import ShardCost
from agentd.optim.objectives.named_loss import loss_of
from benchmarks.options import Options
from benchmarks.problems import Task, synthetic
from benchmarks.tables import Row, figure
from benchmarks.turns import in_turns

SHAPES = ((1_000, 10_000), (100_000, 100), (500_000, 20))
REPEATS = 30
DEGREE = 2


def rows(options: Options) -> Iterator[Row]:
    for shape in ((200, 20),) if options.quick else SHAPES:
        task = synthetic(*shape)
        w, theta = np.ones(shape[1]), np.ones(shape[0])
        layouts = (task.matrix, np.asfortranarray(task.matrix))
        works: list[Callable[[], object]] = [iteration_on(task)]
        works += [partial(_products, matrix, w, theta) for matrix in layouts]
        step_s, *bare = map(min, in_turns([partial(_cpu_s, work) for work in works], REPEATS))
        bare_s = min(bare)
        ratio = step_s / bare_s
        yield (
            f"One step on {shape[0]:,} × {shape[1]:,}, against its two products",
            f"{figure(1e3 * step_s)} ms against {figure(1e3 * bare_s)}: {ratio:.2f}×",
        )


def _products(matrix: Array, w: Array, theta: Array) -> tuple[Array, Array]:
    return matrix @ w, theta @ matrix


def iteration_on(task: Task) -> Callable[[], None]:
    """All of a node's arithmetic for one round, with its own messages as the replies."""
    coordinates = Coordinates.fitted(task.problem, Moments.of_rows(task.matrix), rescale=True)
    cost = ShardCost(design_of(task.matrix, coordinates), task.target, loss_of(task.problem))
    start = np.zeros(coordinates.size)
    step = InexactStep(cost, coordinates.penalty().prox, start, beta=None)
    node = Consensus(step, Metric(1.0), DEGREE, start)
    return lambda: node.receive(list(node.send()))


def _cpu_s(work: Callable[[], object]) -> float:
    return timeit.timeit(work, timer=time.process_time, number=1)
