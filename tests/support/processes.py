"""The installed command as real processes, and deployments of them on loopback."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import msgspec
import yaml
from msgspec.structs import replace

from agentd.config.loader import load_topology
from agentd.config.ports import free_ports
from agentd.monitor.collect.merge import merge_results
from agentd.monitor.collect.poller import Poller
from agentd.protocol.result import Result

AGENTD = Path(sys.executable).with_name("agentd")
# Only a test that fails waits this long, however loaded the machine is.
PATIENCE_S = float(os.environ.get("AGENTD_TEST_PATIENCE_S", 120))
POLL_S = 0.03


def wait_for(condition, patience_s=PATIENCE_S):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {patience_s} s"
        time.sleep(POLL_S)
    return value


def parse_result(text):
    return msgspec.json.decode(text, type=Result)


def is_running(pid):
    """An orphan that has exited stays a zombie where the first process reaps none."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] not in "ZX"
    except (FileNotFoundError, ProcessLookupError):
        return False


class Process:
    """`stdout` and `stderr` hold the lines so far."""

    def __init__(self, command, env=None, stdin=subprocess.DEVNULL, **options):
        self.command, self.stdout, self.stderr = [str(word) for word in command], [], []
        self.popen = popen = subprocess.Popen(
            self.command,
            stdin=stdin,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            env=os.environ | (env or {}),
            **options,
        )
        self.pid, self.signal = popen.pid, popen.send_signal
        self._readers = [
            threading.Thread(target=_collect, args=pair, daemon=True)
            for pair in ((popen.stdout, self.stdout), (popen.stderr, self.stderr))
        ]
        for reader in self._readers:
            reader.start()

    @property
    def is_running(self):
        return self.popen.poll() is None

    @property
    def children(self):
        listed = Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text()
        return [int(pid) for pid in listed.split()]

    def said(self, words):
        return [line for line in self.stderr if words in line]

    def wait_to_say(self, words):
        wait_for(lambda: self.said(words) or not self._readers[1].is_alive())
        assert self.said(words), f"it ended without saying {words!r}"

    def wait_to_print(self, words):
        wait_for(lambda: any(words in line for line in self.stdout))

    def wait(self, patience_s=PATIENCE_S):
        status = self.popen.wait(patience_s)
        for reader in self._readers:
            reader.join(patience_s)
        return status

    def stop(self, number=signal.SIGTERM):
        self.signal(number)
        return self.wait()

    def kill(self):
        self.stop(signal.SIGKILL)

    def result(self, status=0, patience_s=PATIENCE_S):
        assert self.wait(patience_s) == status
        return parse_result(self.stdout[-1])

    def error(self, status):
        """The one line with which the command failed."""
        assert self.wait() == status
        assert self.said("error: ") == self.stderr[-1:] != []
        return self.stderr[-1]


def _collect(stream, lines):
    with stream:
        for line in stream:
            lines.append(line.rstrip("\n"))


class Processes:
    """Starts `agentd ARGUMENTS…`. On leaving, ends each process by its id."""

    def __init__(self):
        self.started = []

    def __call__(self, *arguments, program=AGENTD, **options):
        self.started.append(Process([program, *arguments], **options))
        return self.started[-1]

    def succeed(self, *arguments, **options):
        process = self(*arguments, **options)
        assert process.wait() == 0, "\n".join(process.stderr[-20:])
        return process

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for process in self.started:
            process.signal(signal.SIGKILL)
        for process in self.started:
            process.wait()
            print("$", *process.command[1:], "\n ", "\n  ".join(process.stderr[-40:]))
        assert not [p.command for p in self.started if p.said("Traceback")]


class Deployment:
    """A folder with a topology file. Change `spec`, which is that file's content, and `save`."""

    def __init__(self, agentd, folder, spec):
        self.agentd, self.folder, self.spec = agentd, folder, spec
        self.file = folder / "topology.yaml"
        self.daemons = {}
        for node, port in zip(spec["nodes"].values(), free_ports(len(self.names)), strict=True):
            node["address"] = f"127.0.0.1:{port}"
        self.save()

    @property
    def names(self):
        return list(self.spec["nodes"])

    def save(self, **sections):
        for section, keys in sections.items():
            self.spec.setdefault(section, {}).update(keys)
        scratch = self.folder / "scratch"  # a daemon may be reading the file
        scratch.write_text(yaml.safe_dump(self.spec, sort_keys=False))
        scratch.replace(self.file)
        self.topology = load_topology(self.file)

    def variant(self, **sections):
        """Another topology file, which differs from this one in some keys."""
        changed = {name: self.spec.get(name, {}) | keys for name, keys in sections.items()}
        file = self.folder / "variant.yaml"
        file.write_text(yaml.safe_dump(self.spec | changed, sort_keys=False))
        return file

    def port(self, name):
        spec = self.topology.nodes[name]
        return (spec.listen or spec.address).port

    def dial_out(self, *names):
        """These nodes lose their addresses."""
        for name in names:
            del self.spec["nodes"][name]["address"]
        self.save()

    def divert(self, name, port):
        """The others reach this node through whatever listens on `port`."""
        node = self.spec["nodes"][name]
        node.update(listen=node["address"], address=f"127.0.0.1:{port}")
        self.save()

    def run(self, name, *flags, file=None, **options):
        daemon = self.agentd("run", file or self.file, f"--node={name}", *flags, **options)
        self.daemons[name] = daemon
        return daemon

    def start(self, *names):
        for name in names or self.names:
            self.run(name)

    def reload(self, *names):
        """One device at a time."""
        for name in names or self.names:
            daemon = self.daemons[name]
            daemon.wait_to_say("listening on")
            earlier = len(daemon.said(": reloaded") + daemon.said("reload refused"))
            daemon.signal(signal.SIGHUP)
            wait_for(
                lambda d=daemon, n=earlier: len(d.said(": reloaded") + d.said("reload refused")) > n
            )

    def state_dir(self, name):
        return self.folder / "state" / name

    def model(self, name):
        path = self.state_dir(name) / "model.json"
        return parse_result(path.read_bytes()) if path.exists() else None

    def wait_for_reports(self, condition, names=None):
        """The named nodes' reports, once `condition` holds for the list of them."""
        names, specs = names or self.names, self.topology.nodes
        direct = {name: replace(s, address=s.listen or s.address) for name, s in specs.items()}
        reports = {}

        def look():
            for name in names:
                assert self.daemons[name].is_running, f"{name} has exited"
                poller.ask(name, with_result=True)
            reports.update((report.node, report) for report in poller.receive(POLL_S))
            return len(reports) == len(names) and condition([reports[name] for name in names])

        with Poller(replace(self.topology, nodes=direct), names=names) as poller:
            wait_for(look)
        return [reports[name] for name in names]

    def wait_for_report(self, name, condition=lambda report: True):
        return self.wait_for_reports(lambda reports: condition(reports[0]), [name])[0]

    def wait_for_result(self, condition=lambda result: True, names=None, status="converged"):
        """The whole result of a run that all the named nodes have ended and written down."""

        def has_ended(reports):
            return len({report.run for report in reports}) == 1 and all(
                report.state == status
                and condition(report.result)
                and report.result == self.model(report.node)
                for report in reports
            )

        return merge_results([report.result for report in self.wait_for_reports(has_ended, names)])
