"""What a daemon holds while it iterates and refits, and what it uses while it has nothing to do."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from agentd.config.graph import named_graph
from agentd.config.topology import Solver
from benchmarks.fleet import Fleet, append_rows, fleet_of
from benchmarks.options import Options
from benchmarks.problems import ENDLESS_IC_ADMM, Task, node_names, synthetic
from benchmarks.processes import (
    cpu_s,
    peak_resident_bytes,
    resident_bytes,
    wait_until,
    written_bytes,
)
from benchmarks.tables import MEASURES, Row, print_table

NODES, ROWS_PER_NODE, FEATURES = 3, 1000, 13
# Growth is counted after this share of the work, in which caches fill.
WARM_UP_SHARE = 0.05


@dataclass(frozen=True)
class Plan:
    iterations: int = 100_000
    refits: int = 200
    settling_s: float = 2.0  # the last checkpoint follows the result
    idle_s: float = 15.0


def run(options: Options) -> None:
    plan = Plan(200, 1, 0.2, 0.2) if options.quick else Plan()
    task, graph = synthetic(NODES * ROWS_PER_NODE, FEATURES), named_graph("ring", node_names(NODES))

    def rows() -> Iterator[Row]:
        with fleet_of(task, graph, ENDLESS_IC_ADMM, curve=True) as fleet:
            fleet.start()
            yield from _iterating(fleet, plan.iterations)
        with fleet_of(task, graph, Solver(), curve=True) as fleet:
            fleet.start()
            fleet.result()
            yield from chain(_idling(fleet, plan), _refitting(fleet, task, plan.refits))

    caption = (
        f"The worst of {NODES} daemons under CURVE, each with {ROWS_PER_NODE:,} synthetic rows"
        f" of {FEATURES} features."
    )
    print_table(caption, MEASURES, rows())


def _iterating(fleet: Fleet, iterations: int) -> Iterator[Row]:
    wait_until(lambda: fleet.iterations() >= WARM_UP_SHARE * iterations, "the warm-up")
    before = _resident(fleet)
    wait_until(lambda: fleet.iterations() >= iterations, "the iterations", every_s=0.25)
    yield from _held(fleet, before, f"{iterations:,} iterations of IC-ADMM")


def _refitting(fleet: Fleet, task: Task, refits: int) -> Iterator[Row]:
    """One node's file gains a row as soon as each model is out."""
    before = _resident(fleet)
    for refit in range(refits):
        if refit == int(WARM_UP_SHARE * refits):
            before = _resident(fleet)
        append_rows(fleet.data_path(fleet.names[0]), task.matrix[[refit]], task.target[[refit]])
        fleet.result(version=refit + 2)
    yield from _held(fleet, before, f"{refits} refits of `auto`")


def _resident(fleet: Fleet) -> dict[int, int]:
    return {pid: resident_bytes(pid) for pid in fleet.pids.values()}


def _held(fleet: Fleet, before: dict[int, int], work: str) -> Iterator[Row]:
    peak_mb = max(map(peak_resident_bytes, before)) / 1e6
    growth_mb = max(now - before[pid] for pid, now in _resident(fleet).items()) / 1e6
    yield (
        f"Peak resident memory over {work}",
        f"{peak_mb:.1f} MB",
    )
    yield "… growth after the first 5%", f"{growth_mb:.2f} MB"


def _idling(fleet: Fleet, plan: Plan) -> Iterator[Row]:
    time.sleep(plan.settling_s)
    files, began = _files(fleet.folder), time.monotonic()
    before = {pid: (cpu_s(pid), written_bytes(pid)) for pid in fleet.pids.values()}
    time.sleep(plan.idle_s)
    busy_s = max(cpu_s(pid) - used_s for pid, (used_s, _) in before.items())
    percent = 100 * busy_s / (time.monotonic() - began)
    written = max(written_bytes(pid) - earlier for pid, (_, earlier) in before.items())
    # Linux counts no write to a folder that is kept in memory, so the files are compared too.
    changed = len({path for path, _ in files ^ _files(fleet.folder)})
    yield (
        f"CPU, converged and idle for {plan.idle_s:g} s",
        f"{percent:.2f}% of a core",
    )
    yield (
        "… disk writes, the log included",
        f"{written:,} bytes, {changed} files changed",
    )


def _files(folder: Path) -> set[tuple[Path, int]]:
    return {(path, path.stat().st_mtime_ns) for path in folder.rglob("*") if path.is_file()}
