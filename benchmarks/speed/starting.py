"""How long `agentd status` takes, and a daemon to be ready, against importing zmq and numpy."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from agentd.config.graph import named_graph
from agentd.config.topology import Solver
from benchmarks.fleet import fleet_of
from benchmarks.options import Options
from benchmarks.problems import node_names, synthetic
from benchmarks.processes import AGENTD
from benchmarks.tables import Row, figure
from benchmarks.turns import in_turns

REPEATS = 15
NODES = 3


def rows(options: Options) -> Iterator[Row]:
    """Each is the least of several tries, under CURVE."""
    task, graph = synthetic(100 * NODES, 13), named_graph("ring", node_names(NODES))

    def start_s() -> float:
        with fleet_of(task, graph, Solver(), curve=True) as fleet:
            return _wall_s(lambda: fleet.start(fleet.names[0]))

    with fleet_of(task, graph, Solver(), curve=True) as idle:
        idle.start()
        idle.result()
        measures: list[Callable[[], float]] = [
            partial(_command_s, [sys.executable, "-c", "import zmq, numpy"]),
            partial(_command_s, [*AGENTD, "status", idle.topology.path]),
            start_s,
        ]
        baseline_s, status_s, ready_s = map(
            min, in_turns(measures, 1 if options.quick else REPEATS)
        )

    def row(measure: str, seconds: float) -> Row:
        ratio = seconds / baseline_s
        return measure, f"{figure(1e3 * seconds)} ms: {ratio:.2f}×"

    yield '`python -c "import zmq, numpy"`', f"{figure(1e3 * baseline_s)} ms"
    yield row(f"… `agentd status` of {NODES} nodes", status_s)
    yield row("… a daemon's start to ready", ready_s)


def _command_s(command: Sequence[str | Path]) -> float:
    return _wall_s(lambda: subprocess.run(command, check=True, stdout=subprocess.DEVNULL))


def _wall_s(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began
