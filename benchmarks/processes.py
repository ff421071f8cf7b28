"""Child processes, and what Linux says that a process has used."""

import multiprocessing
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from agentd.errors import AgentdError

T = TypeVar("T")

AGENTD = (sys.executable, "-m", "agentd")
SPAWN = multiprocessing.get_context("spawn")
PATIENCE_S = 300.0


@contextmanager
def running(command: Sequence[str | Path], log: Path, **environment: str) -> Iterator[int]:
    """Yields the id of a process that lasts no longer than the block."""
    with log.open("wb") as output:
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=os.environ | environment,
        )
    try:
        yield process.pid
    finally:
        process.kill()
        process.wait()


def in_fresh_process(function: Callable[..., T], *arguments: Any) -> T:
    """For readings of memory, which whatever ran before would spoil."""
    with ProcessPoolExecutor(1, SPAWN) as pool:
        return pool.submit(function, *arguments).result()


def wait_until(condition: Callable[[], object], what: str, every_s: float = 0.05) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        if time.monotonic() > deadline:
            raise AgentdError(f"waited {PATIENCE_S:.0f} s in vain for {what}")
        time.sleep(every_s)


def has_exited(pid: int) -> bool:
    """Of a child that has not been waited for."""
    return os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) is not None


def resident_bytes(pid: int) -> int:
    return 1024 * _field(pid, "status", "VmRSS")


def peak_resident_bytes(pid: int) -> int:
    return 1024 * _field(pid, "status", "VmHWM")


def written_bytes(pid: int) -> int:
    """To storage; pipes and sockets do not count."""
    return _field(pid, "io", "write_bytes")


def cpu_s(pid: int) -> float:
    """Of all its threads. The clock's id is the one that clock_getcpuclockid(3) would give."""
    return time.clock_gettime(~pid << 3 | 2)


def _field(pid: int, file: str, name: str) -> int:
    found = re.search(rf"^{name}:\s*(\d+)", Path(f"/proc/{pid}/{file}").read_text(), re.MULTILINE)
    if not found:
        raise AgentdError(f"process {pid} has no {name}; it may have exited")
    return int(found[1])
