"""Other projects' solvers, each in a virtual environment of its own. Only files pass between."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from agentd.arrays import Array
from benchmarks.problems import Task

PATIENCE_S = 900
# Ranks talk through shared memory, and give way when they wait, as they outnumber the cores.
MPIRUN = (
    *("mpirun", "--oversubscribe", "--bind-to", "none"),
    *("--mca", "pml", "ob1", "--mca", "btl", "self,vader", "--mca", "oob_tcp_if_include", "lo"),
    *("--mca", "mpi_yield_when_idle", "1"),
    *(("--allow-run-as-root",) if os.getuid() == 0 else ()),
)


class PeerUnavailable(Exception):
    """The peer cannot be made to run, so it gets no figure."""


@dataclass(frozen=True)
class Peer:
    name: str
    version: str
    pins: tuple[str, ...] = ()
    uses_mpi: bool = False

    def __str__(self) -> str:
        return f"{self.name} {self.version}"

    def prepare(self, folder: Path, *, install: bool) -> None:
        if self.uses_mpi and not shutil.which("mpirun"):
            raise PeerUnavailable("it needs Open MPI (on Debian, openmpi-bin and libopenmpi-dev)")
        home = self._home(folder)
        if (home / "installed").exists():
            return
        if not install:
            raise PeerUnavailable(f"it has no environment in {folder}; add --install-peers")
        _call([sys.executable, "-m", "venv", home])
        wanted = [f"{self.name}=={self.version}", *self.pins]
        _call([home / "bin/python", "-m", "pip", "install", "--quiet", *wanted])
        (home / "installed").touch()

    def run(
        self, folder: Path, task: Task, nodes: int, rho: float, iterations: int
    ) -> dict[str, Array]:
        """What its script saves. `iterates` has the shape (iterations, nodes, features)."""
        problem = task.problem
        job: dict[str, Any] = {"nodes": nodes, "rho": rho, "iterations": iterations}
        job |= {"loss": problem.loss, "l1": problem.l1 / nodes, "l2": problem.l2 / nodes}
        for node, (matrix, target) in enumerate(task.by_rows(nodes)):
            job |= {f"matrix{node}": matrix, f"target{node}": target}
        python: list[str | Path] = [self._home(folder) / "bin/python", "-I"]
        if self.uses_mpi:  # under `-m mpi4py`, a rank that fails ends the others
            python = [*MPIRUN, "-n", str(nodes), *python, "-m", "mpi4py"]
        script = Path(__file__).with_name(f"run_{self.name.lower()}.py")
        with tempfile.TemporaryDirectory(prefix="agentd-") as scratch:
            job_path, out_path = Path(scratch, "job.npz"), Path(scratch, "out.npz")
            np.savez(job_path, **job)
            _call([*python, script, job_path, out_path])
            with np.load(out_path) as saved:
                return dict(saved)

    def _home(self, folder: Path) -> Path:
        return folder.absolute() / f"{self.name.lower()}-{self.version}"


TVOPT = Peer("tvopt", "0.2.7")
# It fails with a current cvxpy. With these, which need Python 3.11, it runs unpatched.
DISROPT = Peer(
    "DISROPT",
    "0.1.9",
    ("numpy==1.23.5", "scipy==1.10.1", "cvxpy==1.3.2", "osqp<1", "autograd==1.6.2"),
    uses_mpi=True,
)


def _call(command: Sequence[str | Path]) -> None:
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    ) as process:
        try:
            output = process.communicate(timeout=PATIENCE_S)[0].decode(errors="replace")
        except subprocess.TimeoutExpired:
            raise PeerUnavailable(f"it had not ended after {PATIENCE_S} s") from None
        finally:
            process.terminate()  # mpirun passes this on to its ranks, as it could not a kill
    if process.returncode:
        print(output, file=sys.stderr)
        errors = re.findall(r"^\w+Error: .*", output, re.MULTILINE) or ["see stderr"]
        raise PeerUnavailable(f"it failed ({errors[-1]})")
