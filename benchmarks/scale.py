"""Growing networks of fixed degree: do they converge, and does a node's burden stay the same?"""

import os
import statistics
from collections.abc import Iterator
from dataclasses import dataclass

from agentd.config.graph import diameter
from agentd.config.topology import Graph, Solver
from agentd.protocol.result import Result
from benchmarks import central, simulated
from benchmarks.fleet import fleet_of
from benchmarks.options import Options
from benchmarks.problems import Task, random_regular_graph, synthetic
from benchmarks.processes import in_fresh_process, peak_resident_bytes, resident_bytes
from benchmarks.tables import Row, figure, print_table

DEGREE, ROWS_PER_NODE, FEATURES = 4, 50, 13
REAL, SIMULATED = (10, 54, 100), (100, 1000, 4096)
HEADER = (
    "Nodes",
    "Diameter",
    "Rounds",
    "True gap",
    "MB a node",
    "Bytes a node and round",
)


@dataclass(frozen=True)
class Burden:
    result: Result
    memory_bytes: float

    @property
    def bytes_per_round(self) -> float:
        return self.result.bytes_sent / self.result.rounds / len(self.result.nodes)


def run(options: Options) -> None:
    caption = (
        f"`auto` on random graphs of degree {DEGREE}, with {ROWS_PER_NODE} synthetic rows of"
        f" {FEATURES} features a node. A simulated node's memory is"
        " its share of what the one process gains."
    )
    real, virtual = ((5,), (6, 12)) if options.quick else (REAL, SIMULATED)

    def rows() -> Iterator[Row]:
        yield from _rows(real, is_real=True)
        yield from _rows(virtual, is_real=False)

    print_table(caption, HEADER, rows())


def _rows(sizes: tuple[int, ...], *, is_real: bool) -> Iterator[Row]:
    for nodes in sizes:
        task, graph = (
            synthetic(nodes * ROWS_PER_NODE, FEATURES),
            random_regular_graph(nodes, DEGREE),
        )
        burden = _real(task, graph) if is_real else in_fresh_process(_simulated, task, graph)
        result = burden.result
        yield (
            f"{nodes:,} {'processes' if is_real else 'simulated'}",
            str(diameter(graph)),
            simulated.count(result, result.rounds),
            f"{central.true_gap(task, result):.0e}",
            figure(burden.memory_bytes / 1e6),
            figure(burden.bytes_per_round),
        )


def _real(task: Task, graph: Graph) -> Burden:
    with fleet_of(task, graph, Solver()) as fleet:
        fleet.start()
        result = fleet.result()
        return Burden(result, statistics.mean(map(peak_resident_bytes, fleet.pids.values())))


def _simulated(task: Task, graph: Graph) -> Burden:
    # A first, small run loads the code and the buffers that all nodes share.
    warm_up = synthetic((DEGREE + 1) * ROWS_PER_NODE, FEATURES)
    simulated.world_of(warm_up, random_regular_graph(DEGREE + 1, DEGREE), Solver()).solve()
    before = resident_bytes(os.getpid())
    result = simulated.solve(simulated.world_of(task, graph, Solver())).result
    return Burden(result, (peak_resident_bytes(os.getpid()) - before) / len(graph))
