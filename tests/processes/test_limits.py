"""What the system runs out of: open files, disk and memory."""

import json
import re
import resource
import socket

import numpy as np
import pytest

from agentd.cli import run_command
from agentd.config.ports import free_ports
from tests.support.processes import wait_for


def limited(kind, soft, hard=None):
    most = resource.getrlimit(kind)[1] if hard is None else hard
    return {"preexec_fn": lambda: resource.setrlimit(kind, (soft, most))}


@pytest.fixture
def star(tmp_path):
    """Writes a star whose leaves are absent: their port is held here, and takes no connection."""
    with socket.socket() as held:
        held.bind(("", 0))

        def write(leaves):
            nodes = {"hub": {"address": f"127.0.0.1:{free_ports(1)[0]}", "data": "hub.csv"}}
            for i in range(leaves):
                nodes[f"n{i}"] = {"address": f"127.0.1.{1 + i}:{held.getsockname()[1]}"}
            problem = {"loss": "squared", "target": "y"}
            file = tmp_path / "topology.yaml"
            file.write_text(json.dumps({"problem": problem, "nodes": nodes, "links": "star"}))
            return file

        (tmp_path / "hub.csv").write_text("x,y\n1,2\n2,3\n4,9\n")
        yield write


@pytest.mark.slow
def test_a_hub_and_its_monitor_raise_a_soft_limit_of_open_files(agentd, star):
    file, limit = star(50), limited(resource.RLIMIT_NOFILE, 128)
    hub = agentd("run", file, "--node=hub", **limit)
    hub.wait_to_say("listening on")

    def answering():
        status = agentd("status", file, "--json", **limit)
        status.wait()
        return json.loads(status.stdout[-1])["answering"]

    assert wait_for(answering) == 1
    assert hub.stop() == 0


@pytest.mark.parametrize("command", [("run", "--node=hub"), ("status",)], ids=str)
def test_a_hard_limit_of_open_files_is_refused_with_the_number_needed(agentd, star, command):
    limit = limited(resource.RLIMIT_NOFILE, 128, 128)
    error = agentd(*command, star(50), **limit).error(1)
    assert re.search(r"takes 3\d\d open files, and the limit is 128; raise it", error)


def test_keygen_on_a_full_disk_names_the_file_and_leaves_no_part_of_it(agentd, star, tmp_path):
    file = star(1)
    error = agentd("keygen", file, **limited(resource.RLIMIT_FSIZE, 10)).error(1)
    assert str(tmp_path / "keys" / "hub.secret") in error
    assert not list((tmp_path / "keys").iterdir())
    assert "made 3 key pairs" in agentd.succeed("keygen", file).stdout[0]


def test_running_out_of_memory_is_one_line(monkeypatch, capsys, star):
    monkeypatch.setattr("agentd.config.loader.load_topology", lambda file: np.zeros(2**56))
    monkeypatch.setattr("sys.argv", ["agentd", "check", str(star(1))])
    with pytest.raises(SystemExit, match="1"):
        run_command()
    assert re.fullmatch(r"error: out of memory \(Unable to .*; allow .*\n", capsys.readouterr().err)
