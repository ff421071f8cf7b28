"""Running a whole network on this machine, a process for each node, and leaving nothing behind."""

import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from msgspec.structs import replace

from agentd.config.addresses import is_loopback
from agentd.config.ports import LOOPBACK, free_ports
from agentd.config.topology import MONITOR, Address, Topology
from agentd.config.writer import dump_topology
from agentd.daemon.keys import create_keys, public_path, secret_path, uses_curve
from agentd.daemon.listener import check_can_listen
from agentd.data.sources.spool import NO_BROKERS, without_brokers
from agentd.errors import EXIT_BAD_INPUT, AgentdError, InputError
from agentd.text import listing

MOST_NOTICES = 12


class LocalNetwork:
    """`topology` is the one that the nodes run, which may differ from the user's in addresses."""

    def __init__(self, topology: Topology, folder: Path) -> None:
        self.topology = _made_local(topology, folder)
        self._folder = folder
        self._data_files = {n: spec.data.name for n, spec in topology.nodes.items() if spec.data}
        self._with_brokers = [n for n, spec in topology.nodes.items() if spec.uses_mqtt]
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        # Children import exactly what this process can, a user's loss included.
        self._environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        for meant_for_us in ("NOTIFY_SOCKET", "CREDENTIALS_DIRECTORY", "AGENTD_MODEL_COPY"):
            self._environment.pop(meant_for_us, None)

    def start(self) -> None:
        for name, spec in self.topology.nodes.items():
            assert spec.address
            check_can_listen(name, spec.address)
        for name in self.topology.nodes:
            command = [sys.executable, "-P", "-m", "agentd", "run", str(self.topology.path)]
            command += [f"--node={name}", f"--state-dir={self._state_dir(name)}", "--supervised"]
            with self._log_path(name).open("wb") as log:
                self._processes[name] = subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=log,
                    stderr=log,
                    env=self._environment,
                    start_new_session=True,  # Ctrl-C is for this process, which then ends them
                )

    def check(self) -> None:
        """Raise the last words of a node that has exited."""
        for name, process in self._processes.items():
            if (status := process.poll()) is None:
                continue
            if status < 0:
                raise AgentdError(f"node {name} was ended by {signal.Signals(-status).name}")
            last = (self._log_lines(name) or [f"exit status {status}"])[-1].removeprefix("error: ")
            raise (InputError if status == EXIT_BAD_INPUT else AgentdError)(f"node {name}: {last}")

    def check_result_is_ours(self) -> None:
        """A network that took the ports while ours was starting may have answered in its place."""
        for name, spec in self.topology.nodes.items():
            if not any(line.startswith("listening on ") for line in self._log_lines(name)):
                raise AgentdError(
                    f"another daemon answered for {name} on {spec.address}; stop it, or give the"
                    " node another port"
                )

    def notices(self) -> list[str]:
        """What nodes said about their data files, each remark once."""
        speakers: dict[str, list[str]] = {}
        for name, file in self._data_files.items():
            for line in self._log_lines(name):
                if line.startswith(f"{file}: "):
                    speakers.setdefault(line.removeprefix(f"{file}: "), []).append(name)
        if self._with_brokers:
            speakers[NO_BROKERS] = self._with_brokers
        notices = [f"{listing(names, 3)}: {notice}" for notice, names in speakers.items()]
        if len(notices) > MOST_NOTICES:
            return [*notices[:MOST_NOTICES], "`agentd check` shows more on how the data was read"]
        return notices

    def stop(self) -> None:
        """Their state is thrown away, so nothing is lost by not asking first."""
        for process in self._processes.values():
            process.kill()
        for process in self._processes.values():
            process.communicate()

    def _state_dir(self, name: str) -> Path:
        return self._folder / "state" / name

    def _log_path(self, name: str) -> Path:
        return self._folder / f"{name}.log"

    def _log_lines(self, name: str) -> list[str]:
        return self._log_path(name).read_text(errors="replace").splitlines()


@contextmanager
def running_locally(topology: Topology) -> Iterator[LocalNetwork]:
    with tempfile.TemporaryDirectory(prefix="agentd-") as folder:
        network = LocalNetwork(topology, Path(folder))
        try:
            network.start()
            yield network
        finally:
            network.stop()


def follow_supervisor() -> None:
    """In a child: exit when standard input closes, as it does however the launcher ends."""

    def wait() -> None:
        while os.read(0, 512):
            pass
        os._exit(1)

    threading.Thread(target=wait, name="supervisor", daemon=True).start()


def _made_local(topology: Topology, folder: Path) -> Topology:
    """A loopback address for every node; and where the keys are elsewhere, keys for this run."""
    specs = without_brokers(topology).nodes
    nodes = {name: replace(spec, listen=None) for name, spec in specs.items()}
    remote = [
        name for name, spec in nodes.items() if not (spec.address and is_loopback(spec.address))
    ]
    taken = {spec.address.port for spec in nodes.values() if spec.address}
    ports = (port for port in free_ports(len(remote) + len(taken)) if port not in taken)
    for name, port in zip(remote, ports, strict=False):
        nodes[name] = replace(nodes[name], address=Address(LOOPBACK, port))
    local, names, keys = replace(topology, nodes=nodes), [*nodes, MONITOR], topology.network.keys
    files = (path(keys, name) for name in names for path in (public_path, secret_path))
    if uses_curve(local) and not all(file.exists() for file in files):
        local = replace(local, network=replace(local.network, keys=folder / "keys"))
        create_keys(local, names)
    if local != topology:
        local = replace(local, path=folder / "topology.yaml")
        local.path.write_text(dump_topology(local, folder), encoding="utf-8")
    return local
