"""Markdown output. Rows are printed as they come, since each may take a while."""

import os
import platform
import re
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import TypeAlias

Row: TypeAlias = Sequence[str]

MEASURES = ("Measure", "Measured")


def print_table(caption: str, header: Row, rows: Iterable[Row]) -> None:
    print(f"{caption}\n\n{_line(header)}\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(_line(row), flush=True)
    print()


def _line(cells: Row) -> str:
    return "| " + " | ".join(" ".join(cell.split()).replace("|", "\\|") for cell in cells) + " |"


def figure(value: float) -> str:
    """Three significant digits, or a whole number."""
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"


def hardware() -> str:
    model = re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return (
        f"{model[1] if model else 'Unnamed CPU'} ({platform.machine()}),"
        f" {len(os.sched_getaffinity(0))} cores, {memory / 2**30:.0f} GiB;"
        f" Python {platform.python_version()}, numpy {version('numpy')} on one thread,"
        f" pyzmq {version('pyzmq')}. Load average at the start: {os.getloadavg()[0]:.1f}."
    )
