"""Real daemons on loopback, each started as systemd would start it."""

import socket
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from agentd.arrays import Array
from agentd.config.ports import free_ports
from agentd.config.topology import MONITOR, Graph, Network, Solver, Topology
from agentd.config.writer import dump_topology
from agentd.daemon.keys import create_keys
from agentd.errors import AgentdError
from agentd.monitor.collect.poller import Poller
from agentd.protocol.report import Report
from agentd.protocol.result import Result
from benchmarks.problems import TARGET, Task, topology_of
from benchmarks.processes import AGENTD, has_exited, running, wait_until

STEP_S = 0.05


class Fleet:
    def __init__(self, topology: Topology, stack: ExitStack) -> None:
        self.topology = topology
        self.folder = topology.path.parent
        self.names = list(topology.nodes)
        self.pids: dict[str, int] = {}
        self._stack = stack
        self._poller: Poller | None = None

    def data_path(self, name: str) -> Path:
        path = self.topology.nodes[name].data
        assert path
        return path

    def start(self, *names: str) -> None:
        """One after another, each once the last has said READY=1."""
        for name in names or self.names:
            path = str(self.folder / f"{name}.notify")
            notices = self._stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
            notices.bind(path)
            notices.settimeout(STEP_S)
            command = [*AGENTD, "run", str(self.topology.path), f"--node={name}"]
            daemon = running(command, self.folder / f"{name}.log", NOTIFY_SOCKET=path)
            self.pids[name] = self._stack.enter_context(daemon)
            self._await_ready(name, notices)

    def report(self, name: str, *, with_result: bool = False) -> Report:
        poller = self._poller = self._poller or self._stack.enter_context(Poller(self.topology))
        reports: list[Report] = []

        def has_answered() -> bool:
            self._check(name)
            poller.ask(name, with_result=with_result)
            reports.extend(report for report in poller.receive(STEP_S) if report.node == name)
            return bool(reports)

        wait_until(has_answered, f"an answer from {name}", every_s=0)
        if reports[-1].state == "failed":
            raise AgentdError(reports[-1].detail)
        return reports[-1]

    def iterations(self) -> int:
        """So far, in a run that is meant to go on."""
        report = self.report(self.names[0])
        if report.model_version:
            raise AgentdError(f"the run ended too soon, as {report.state}: {report.detail}")
        return report.iterations

    def result(self, version: int = 1, every_s: float = STEP_S) -> Result:
        """Waits until every node has that version of the model."""

        def is_published(name: str) -> bool:
            return (self.report(name).model_version or 0) >= version

        wait_until(lambda: all(map(is_published, self.names)), f"model {version}", every_s)
        result = self.report(self.names[0], with_result=True).result
        assert result
        return result

    def _await_ready(self, name: str, notices: socket.socket) -> None:
        def is_ready() -> bool:
            try:
                return notices.recv(4096) == b"READY=1"
            except TimeoutError:
                self._check(name)
                return False

        wait_until(is_ready, f"{name} to be ready", every_s=0)

    def _check(self, name: str) -> None:
        if has_exited(self.pids[name]):
            last_words = (self.folder / f"{name}.log").read_text(errors="replace")[-500:]
            raise AgentdError(f"node {name} exited: {last_words.strip()}")


@contextmanager
def fleet_of(task: Task, graph: Graph, solver: Solver, *, curve: bool = False) -> Iterator[Fleet]:
    """Its files are written, and its daemons not yet started."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="agentd-")))
        topology = topology_of(task.problem, graph, solver, folder, free_ports(len(graph)))
        network = Network(security="curve" if curve else "none", keys=folder / "keys")
        fleet = Fleet(replace(topology, network=network), stack)
        topology.path.write_text(dump_topology(fleet.topology, folder), encoding="utf-8")
        if curve:
            create_keys(fleet.topology, [*graph, MONITOR])
        header = ",".join([*(f"x{j}" for j in range(task.matrix.shape[1])), TARGET])
        for name, shard in zip(graph, task.by_rows(len(graph)), strict=True):
            fleet.data_path(name).write_text(header + "\n")
            append_rows(fleet.data_path(name), *shard)
        yield fleet


def append_rows(path: Path, matrix: Array, target: Array) -> None:
    with path.open("a") as file:
        np.savetxt(file, np.column_stack([matrix, target]), "%.17g", ",")
