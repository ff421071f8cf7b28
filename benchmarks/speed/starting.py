"""How long `agentd status` takes, and a daemon to be ready, against importing zmq and numpy."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from agentd.config.graph import named_graph
from agentd.config.topology import Solver
from benchmarks.fleet import fleet_of
from benchmarks.options import Options
from benchmarks.problems import node_names, synthetic
from benchmarks.processes import AGENTD
from benchmarks.tables import NO_TARGET, Row, at_most, figure

REPEATS = 7
NODES = 3


def rows(options: Options) -> Iterator[Row]:
    """Each is the least of several tries, under CURVE."""
    tries = range(1 if options.quick else REPEATS)
    task, graph = synthetic(100 * NODES, 13), named_graph("ring", node_names(NODES))
    baseline_s = min(_command_s([sys.executable, "-c", "import zmq, numpy"]) for _ in tries)
    yield '`python -c "import zmq, numpy"`', f"{figure(1e3 * baseline_s)} ms", *NO_TARGET

    def row(measure: str, seconds: float, limit: float) -> Row:
        ratio = seconds / baseline_s
        return measure, f"{figure(1e3 * seconds)} ms: {ratio:.2f}×", *at_most(ratio, limit, "×")

    def ready_s() -> float:
        with fleet_of(task, graph, Solver(), curve=True) as fleet:
            return _wall_s(lambda: fleet.start(fleet.names[0]))

    with fleet_of(task, graph, Solver(), curve=True) as fleet:
        fleet.start()
        fleet.result()
        status_s = min(_command_s([*AGENTD, "status", fleet.topology.path]) for _ in tries)
    yield row(f"… `agentd status` of {NODES} nodes", status_s, 2)
    yield row("… a daemon's start to ready", min(ready_s() for _ in tries), 3)


def _command_s(command: Sequence[str | Path]) -> float:
    return _wall_s(lambda: subprocess.run(command, check=True, stdout=subprocess.DEVNULL))


def _wall_s(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began
