"""The cost of a few rows appended to a large synthetic log, and the memory of a window on it.

Each reading runs in a fresh process, through the daemon's own feed. Time is CPU time: that of the
first load, and the slowest of five appends. It leaves out the refit, which passes over every row.
Memory is the peak rise in resident memory over the process with its imports done.
"""

import os
import tempfile
import time
from pathlib import Path

import numpy as np

from agentd.config.loader import parse_topology
from agentd.daemon.feed import Feed
from agentd.daemon.state import StateFolder
from benchmarks.options import Options
from benchmarks.processes import in_fresh_process, peak_resident_bytes, resident_bytes
from benchmarks.tables import Row, print_table

ROWS, QUICK_ROWS, APPENDED, APPENDS, BLOCK_ROWS = 1_000_000, 20_000, 100, 5, 10_000
KEYS = (
    "",
    "time: time, derive: {before: 'lag(a, 1)'}",
    "time: time, every: 1min",
    "window: 10000",
    "time: time, window: 3h",
)


def lines(start: int, count: int) -> str:
    """A reading a second."""
    cells = np.char.mod("%.2f", np.random.default_rng(start).normal(20, 5, (count, 4)))
    times = (np.datetime64("2024-01-01T00:00:00") + np.arange(start, start + count)).astype(str)
    return "".join(f"{t}Z,{','.join(row)}\n" for t, row in zip(times, cells.tolist(), strict=True))


def follow(path: Path, keys: str, rows: int) -> tuple[float, float, int]:
    text = f"problem: {{loss: squared, target: y, {keys}}}\nnodes: {{a: {{data: {path.name}}}}}"
    topology = parse_topology(text, path.with_name("topology.yaml"))
    state = StateFolder(path.with_name("state"), "a")
    feed = Feed(topology, "a", state, follows=True)
    size, before, start = path.stat().st_size, resident_bytes(os.getpid()), time.process_time()
    feed.open()
    first, appends = time.process_time() - start, []
    for number in range(APPENDS):
        with path.open("a") as file:
            file.write(lines(rows + number * APPENDED, APPENDED))
        start = time.process_time()
        if not feed.refresh():
            raise RuntimeError(f"the appended rows were not read: {feed.warning}")
        appends.append(time.process_time() - start)
    os.truncate(path, size)
    state.close()
    return first, max(appends), peak_resident_bytes(os.getpid()) - before


def measure(path: Path, keys: str, rows: int) -> Row:
    first, append, peak = in_fresh_process(follow, path, keys, rows)
    return (
        f"`{keys}`" if keys else "None",
        f"{first:.2f} s",
        f"{1000 * append:.0f} ms: 1/{first / append:.0f}",
        f"{peak / 1e6:.0f} MB",
    )


def run(options: Options) -> None:
    rows = QUICK_ROWS if options.quick else ROWS
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        with path.open("w") as file:
            file.write("time,a,b,c,y\n")
            file.writelines(lines(start, BLOCK_ROWS) for start in range(0, rows, BLOCK_ROWS))
        print_table(
            f"{APPENDED} rows appended to a synthetic log of {rows:,}: a time and four numbers.",
            ("Keys", "First load", "Append", "Peak memory"),
            (measure(path, keys, rows) for keys in (KEYS[:1] if options.quick else KEYS)),
        )
