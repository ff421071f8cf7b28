"""Testbeds on a real Docker engine. BASE_IMAGE may name a local stand-in for the Python image."""

import json
import os
import shutil
import sys
import zipfile
from contextlib import contextmanager

import msgspec
import pytest
import yaml

from agentd.monitor.collect.merge import merge_results
from agentd.protocol.result import Result
from tests.deployment.rooms import AGENTD, EXAMPLE, ROOT, assert_right, rooms, write_network
from tests.deployment.shell import run, wait_for
from tests.processes.examples import CHECKS, EXAMPLES

pytestmark = pytest.mark.deployment

AWKWARD_NAMES = ["Kitchen", 'a "$HOME" ${b}', "-7", "küche 1:2", "localhost"]


@pytest.fixture(scope="module", autouse=True)
def compose_command():
    if not shutil.which("docker") or run("docker", "info", check=False).returncode:
        pytest.skip("no Docker engine is running")
    has_plugin = run("docker", "compose", "version", check=False).returncode == 0
    return ("docker", "compose") if has_plugin else ("docker-compose",)


class Bed:
    def __init__(self, folder, command):
        self.folder, self._command = folder, command
        self.nodes = sorted(p.name for p in (folder / "nodes").iterdir() if p.name != "monitor")

    def compose(self, *arguments, **options):
        return run(*self._command, *arguments, cwd=self.folder, **options)

    def container(self, service):
        labels = [f"service={service}", f"project.working_dir={self.folder}"]
        filters = [f"--filter=label=com.docker.compose.{label}" for label in labels]
        return run("docker", "ps", "--all", "--quiet", *filters).stdout.strip()

    def inspect(self, service):
        return json.loads(run("docker", "inspect", self.container(service)).stdout)[0]

    def inside(self, service, *command):
        return run("docker", "exec", self.container(service), *command, check=False).stdout

    def look(self):
        status = self.inside("monitor", "agentd", "status", "topology.yaml", "--json")
        return json.loads(status or "{}")

    def monitor_status(self):
        return int(run("docker", "wait", self.container("monitor"), timeout_s=90).stdout)

    def models(self):
        return [json.loads(self.inside(n, "cat", "/var/lib/agentd/model.json")) for n in self.nodes]


@pytest.fixture
def bed_of(compose_command, tmp_path):
    @contextmanager
    def bed_of(topology, **options):
        folder = tmp_path / 'it\'s a "$bed"'
        run(*AGENTD, "deploy", "compose", topology, "--out", folder, **options)
        bed = Bed(folder, compose_command)
        try:
            yield bed
        finally:
            print(bed.compose("logs", "--no-color", check=False).stdout)
            bed.compose("down", "--volumes", "--timeout=1")

    return bed_of


def test_the_image_builds_from_a_checkout_and_does_not_run_as_root():
    build = ["docker", "build", "--quiet", "--build-arg=BASE_IMAGE", "--file=deploy/Dockerfile"]
    image = run(*build, ".", cwd=ROOT).stdout.strip()
    try:
        container = ["docker", "run", "--rm", "--network=none"]
        assert "agentd, version" in run(*container, image, "--version").stdout
        assert run(*container, "--entrypoint=id", image, "-u").stdout == "10001\n"
    finally:
        run("docker", "rmi", image)


def test_five_containers_get_over_a_mended_file_and_ic_admm_is_right_and_recorded(bed_of, tmp_path):
    source = shutil.copytree(EXAMPLE, tmp_path / "example") / "topology.yaml"
    document = yaml.safe_load(source.read_text()) | {"solver": {"method": "ic-admm"}}
    del document["nodes"]["room4"]["address"]  # it only dials out
    source.write_text(yaml.safe_dump(document, sort_keys=False))
    with bed_of(source) as bed:
        topology = bed.folder / "nodes/room2/topology.yaml"
        topology.chmod(0o000)
        bed.compose("up", "--detach")
        wait_for(lambda: bed.inspect("room2")["RestartCount"] > 3, "more than a few restarts")
        topology.chmod(0o644)
        assert bed.monitor_status() == 0
        assert_right(bed.models(), rooms(1, 2, 3, 4, 5))
        assert bed.compose("logs", "--no-color").stdout.count("under CURVE") == 5
        private = bed.inside("room2", "find", "/etc/agentd", "-type", "f", "!", "-name", "*.pub")
        assert sorted(os.path.relpath(path, "/etc/agentd") for path in private.split()) == [
            "data/room2.csv",
            "keys/room2.secret",
            "topology.yaml",
        ]
        watch = ["monitor", "topology.yaml", "--until-done", "--record=run.jsonl"]
        bed.compose("run", "--rm", "-T", "monitor", *watch)
        last = (bed.folder / "nodes/monitor/run.jsonl").read_text().splitlines()[-1]
        assert json.loads(last)["state"] == "converged"
        wait_for(lambda: all(_is_healthy(bed, node) for node in bed.nodes), "health")
        bed.compose("stop")
        assert [bed.inspect(node)["State"]["ExitCode"] for node in bed.nodes] == [0] * 5


def test_three_containers_run_the_example_of_idc_admm(bed_of):
    with bed_of(EXAMPLES / "idc-admm/topology.yaml") as bed:
        bed.compose("up", "--detach")
        assert bed.monitor_status() == 0
        CHECKS["idc-admm"](merge_results([msgspec.convert(part, Result) for part in bed.models()]))


def test_a_kill_and_a_disconnection_in_mid_run_leave_the_model_right(bed_of, tmp_path):
    addresses = {name: f"127.0.0.1:{7401 + i}" for i, name in enumerate(AWKWARD_NAMES)}
    topology, shards = write_network(tmp_path / "rooms $1", addresses, slow=True, peer_timeout=3)
    with bed_of(topology) as bed:
        bed.compose("up", "--detach")
        _wait_until_solving(bed)

        run("docker", "kill", bed.container("kitchen"))
        wait_for(lambda: "Kitchen" in bed.look()["waiting_for"], "the dead node to be missed")
        run("docker", "start", bed.container("kitchen"))
        _wait_until_solving(bed)

        service = next(node for node in bed.nodes if node.startswith("kuche"))
        (network,) = bed.inspect(service)["NetworkSettings"]["Networks"]
        run("docker", "network", "disconnect", network, bed.container(service))
        wait_for(lambda: bed.look()["state"] == "waiting", "the cut node to be missed")
        run("docker", "network", "connect", f"--alias={service}", network, bed.container(service))
        _wait_until_solving(bed)

        wait_for(lambda: all(_is_healthy(bed, node) for node in bed.nodes), "health")
        for node in bed.nodes:
            (bed.folder / "nodes" / node / "hurry").touch()
        assert bed.monitor_status() == 0
        assert_right(bed.models(), shards)
        assert bed.models()[0]["nodes"] == AWKWARD_NAMES


def test_the_exit_status_is_the_runs_also_from_an_installed_wheel(bed_of, tmp_path):
    solver = {"method": "ic-admm", "max_iterations": 2}
    topology, _ = write_network(tmp_path / "rooms", {"a": "a:7401", "b": "b:7401"}, solver=solver)
    run(*AGENTD, "deploy", "compose", topology, "--out", tmp_path / "first")
    (wheel,) = (tmp_path / "first" / "image").glob("*.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    elsewhere = {"cwd": tmp_path / "site"}
    origin = run(sys.executable, "-c", "import agentd; print(agentd.__file__)", **elsewhere).stdout
    assert origin.startswith(str(tmp_path))
    with bed_of(topology, **elsewhere) as bed:
        done = bed.compose("up", "--exit-code-from", "monitor", check=False)
        assert done.returncode == 3, done.stdout + done.stderr
        assert "max_iterations" in done.stdout


def _wait_until_solving(bed):
    def is_solving():
        sample = bed.look()
        return sample.get("state") == "solving" and sample["answering"] == 5

    wait_for(is_solving, "all nodes to solve")
    start = bed.look()["round"]
    wait_for(lambda: bed.look()["round"] > start + 5, "rounds to pass")


def _is_healthy(bed, service):
    return bed.inspect(service)["State"]["Health"]["Status"] == "healthy"
