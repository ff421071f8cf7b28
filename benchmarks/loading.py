"""Time and peak memory of loading a synthetic shard, beside pandas.read_csv on the same file.

Each reading runs in a fresh process. Time is CPU time, the least of three. The peak is the rise
in resident memory over the process with its imports done. Our side includes the digest and the
encoded matrix.
"""

import os
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from agentd.config.topology import Address, NodeSpec, Problem, Topology
from agentd.data.schema import settle
from agentd.data.shard import load_shard
from benchmarks.options import Options
from benchmarks.processes import in_fresh_process, peak_resident_bytes, resident_bytes
from benchmarks.tables import Row, print_table
from benchmarks.turns import in_turns

COLUMNS = 20
BLOCK_ROWS = 10_000
CASES = (("plain", 100_000), ("plain", 1_000_000), ("untidy", 1_000_000))
REPEATS = 3


def write_shard(path: Path, style: str, rows: int) -> None:
    """`untidy` adds a timestamp, and has semicolons, decimal commas and 0.1% empty cells."""
    rng = np.random.default_rng(0)
    cells = np.char.mod("%.6f", rng.normal(size=(BLOCK_ROWS, COLUMNS)) * 100)
    names = [f"x{j}" for j in range(1, COLUMNS)] + ["y"]
    if style == "untidy":
        cells[rng.random(cells.shape) < 0.001] = ""
        names = ["time", *names]
    delimiter, decimal = ";," if style == "untidy" else ",."
    lines = [delimiter.join(row).replace(".", decimal) for row in cells]
    with path.open("w") as file:
        file.write(delimiter.join(names) + "\n")
        for start in range(0, rows, BLOCK_ROWS):
            times = np.datetime64("2024-01-01T00:00:00") + np.arange(start, start + BLOCK_ROWS)
            prefixes = [f"{t};" for t in times.astype(str)] if style == "untidy" else None
            block = map(str.__add__, prefixes, lines) if prefixes else lines
            file.write("\n".join(block) + "\n")


def cost(work: Callable[[], object]) -> tuple[float, int]:
    before, start = resident_bytes(os.getpid()), time.process_time()
    work()
    return time.process_time() - start, peak_resident_bytes(os.getpid()) - before


def with_agentd(path: Path, style: str) -> tuple[float, int]:
    def load() -> object:
        problem = Problem(loss="squared", target="y")
        nodes = {"node": NodeSpec(Address("127.0.0.1", 7401), data=path)}
        shard = load_shard(Topology(path, "loading", problem, nodes, {"node": ()}), "node")
        return shard.digest, shard.encode(settle(shard.offer(), problem))

    return cost(load)


def with_pandas(path: Path, style: str) -> tuple[float, int]:
    import pandas as pd  # type: ignore[import-untyped]

    delimiter, decimal = ";," if style == "untidy" else ",."
    return cost(lambda: pd.read_csv(path, sep=delimiter, decimal=decimal))


def measure(style: str, rows: int, repeats: int) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "shard.csv"
        write_shard(path, style, rows)
        loads = [partial(in_fresh_process, r, path, style) for r in (with_agentd, with_pandas)]
        (seconds, peak), (pandas_seconds, _) = map(min, in_turns(loads, repeats))
    slowness, bulk = seconds / pandas_seconds, peak / (8 * rows * COLUMNS)
    return (
        f"{rows:,} {style} rows",
        f"{seconds:.2f} s against {pandas_seconds:.2f}: {slowness:.2f}×",
        f"{peak / 1e6:.0f} MB: {bulk:.2f}×",
    )


def run(options: Options) -> None:
    cases, repeats = ((("untidy", BLOCK_ROWS),), 1) if options.quick else (CASES, REPEATS)
    print_table(
        f"Loading a synthetic CSV shard of {COLUMNS} columns.",
        ("File", "CPU time, against pandas", "Peak memory, against the array"),
        (measure(style, rows, repeats) for style, rows in cases),
    )
