"""Time and peak memory of loading a synthetic shard, beside pandas.read_csv on the same file.

Each reading runs in a fresh process. Time is CPU time, the least of three. The peak is the rise
in resident memory over the process with its imports done. Our side includes the digest and the
encoded matrix. Both ratios should stay under 3.

    python benchmarks/loading.py
"""

import multiprocessing
import re
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from agentd.config.topology import Address, NodeSpec, Problem, Topology
from agentd.data.schema import settle
from agentd.data.shard import load_shard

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


def memory_bytes(field: str) -> int:
    found = re.search(rf"{field}:\s*(\d+) kB", Path("/proc/self/status").read_text())
    assert found
    return 1024 * int(found[1])


def cost(work: Callable[[], object]) -> tuple[float, int]:
    before, start = memory_bytes("VmRSS"), time.process_time()
    work()
    return time.process_time() - start, memory_bytes("VmHWM") - before


def with_agentd(path: Path, style: str) -> tuple[float, int]:
    def load() -> object:
        problem = Problem(loss="squared", target="y")
        nodes = {"node": NodeSpec(Address("127.0.0.1", 7401), data=path)}
        shard = load_shard(Topology(path, "loading", problem, nodes, {"node": ()}), "node")
        return shard.digest, shard.encode(settle(shard.offer(), problem))

    return cost(load)


def with_pandas(path: Path, style: str) -> tuple[float, int]:
    import pandas as pd

    delimiter, decimal = ";," if style == "untidy" else ",."
    return cost(lambda: pd.read_csv(path, sep=delimiter, decimal=decimal))


def best_of_repeats(
    reader: Callable[[Path, str], tuple[float, int]], path: Path, style: str
) -> tuple[float, int]:
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        return min(pool.submit(reader, path, style).result() for _ in range(REPEATS))


def main() -> None:
    print("| File | Rows | Seconds | pandas | Ratio | Peak, MB | Peak over the array |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for style, rows in CASES:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "shard.csv"
            write_shard(path, style, rows)
            seconds, peak = best_of_repeats(with_agentd, path, style)
            pandas_seconds, _ = best_of_repeats(with_pandas, path, style)
        print(
            f"| {style} | {rows:,} | {seconds:.2f} | {pandas_seconds:.2f} "
            f"| {seconds / pandas_seconds:.2f} | {peak / 1e6:.0f} "
            f"| {peak / (8 * rows * COLUMNS):.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
