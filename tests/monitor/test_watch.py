"""The monitor and `status` against scripted nodes, over real sockets."""

import json
import os
import pty
import signal
import subprocess
import sys

import pytest
import zmq
from click.testing import CliRunner
from msgspec.structs import replace

from agentd.cli import agentd
from agentd.config.ports import free_ports
from agentd.config.topology import MONITOR, Address
from agentd.daemon.keys import create_keys
from agentd.monitor.collect import inquiry, poller
from agentd.monitor.status import look
from agentd.monitor.watch import TimedOutError, watch
from agentd.protocol import wire
from agentd.protocol.report import Progress, Report
from tests.support.fake_nodes import (
    AWKWARD,
    fake_nodes,
    finished,
    line_topology,
    result_of,
    sample_of,
    solving,
)

RESULT = result_of("ab")
PATIENCE_S = 30


@pytest.fixture
def topology():
    return line_topology("ab")


@pytest.fixture
def file(topology, tmp_path):
    nodes = {name: {"address": str(spec.address)} for name, spec in topology.nodes.items()}
    nodes["a"]["data"] = "a.csv"
    problem = {"loss": "squared", "target": "y"}
    path = tmp_path / "topology.yaml"
    path.write_text(json.dumps({"version": 1, "problem": problem, "nodes": nodes, "links": "line"}))
    return str(path)


def test_a_sample_takes_the_newest_figures_of_the_current_run():
    reports = [solving("a", 100), solving("b", 200), solving("c", 900, run="old", missing=["b"])]
    sample = sample_of(line_topology("abcd"), reports)
    assert (sample.run, sample.iteration, sample.gap) == ("r1", 200, pytest.approx(0.01))
    assert (sample.answering, sample.waiting_for, sample.bytes_sent) == (3, ["b", "d"], 120_000)


def test_figures_that_are_not_finite_are_unknown(topology):
    progress = Progress(3, float("inf"), float("nan"), None)
    sample = sample_of(topology, [solving("a", progress=progress)])
    assert (sample.objective, sample.gap) == (None, None)


def test_a_result_is_asked_for_once_and_only_when_it_is_there(topology):
    scripts = {"a": [solving("a"), finished("a", RESULT)]}
    scripts["b"] = [*[solving("b")] * 8, finished("b", RESULT)]
    with fake_nodes(topology, scripts) as received:
        assert watch(topology, until_done=True, timeout_s=PATIENCE_S) == RESULT
    asked = [query.with_result for _, query in received["a"]]
    assert asked[:3] == [False, False, True]
    assert not any(asked[3:])


@pytest.mark.parametrize(
    "answer",
    [
        b"\xc1 not msgpack",
        wire.encode("b", wire.Query()),
        wire.encode("a", wire.Answer(Report(node="a", state="failed"))),
        wire.encode("b", wire.Answer(Report(node="a", state="failed"))),
    ],
)
def test_a_bad_answer_is_dropped_and_the_node_asked_again(topology, answer, monkeypatch):
    monkeypatch.setattr(inquiry, "RESEND_S", 0.05)
    scripts = {"a": [finished("a", RESULT)], "b": [answer, finished("b", RESULT)]}
    with fake_nodes(topology, scripts):
        assert watch(topology, until_done=True, timeout_s=PATIENCE_S) == RESULT


def test_a_silent_node_is_dialled_again(monkeypatch):
    monkeypatch.setattr(poller, "MIN_REDIAL_S", 0.01)
    silent, connections = line_topology("a", peer_timeout=0.02), set()

    def stop_at_third_connection():
        while router.poll(0):
            connections.add(router.recv_multipart()[0])
        if len(connections) >= 3:
            raise KeyError

    with zmq.Context() as context, context.socket(zmq.ROUTER) as router, pytest.raises(KeyError):
        router.bind(f"tcp://{silent.nodes['a'].address}")
        watch(silent, until_done=True, timeout_s=PATIENCE_S, on_poll=stop_at_third_connection)


def test_a_timeout_names_who_was_waited_for(topology):
    with pytest.raises(TimedOutError, match="waiting for a, b") as caught:
        watch(topology, until_done=True, timeout_s=0.05)
    assert caught.value.exit_status == 3
    assert watch(topology, until_done=False, timeout_s=0.05) is None


@pytest.mark.parametrize(("status", "exit_code"), [("converged", 0), ("max_iterations", 3)])
def test_json_gives_samples_and_then_the_result(topology, file, status, exit_code):
    result = result_of("ab", status=status)
    with fake_nodes(topology, {n: [solving(n), solving(n), finished(n, result)] for n in "ab"}):
        ran = CliRunner().invoke(agentd, ["monitor", file, "--json", "--until-done"])
    *samples, last = ran.stdout.splitlines()
    assert (ran.exit_code, last) == (exit_code, result.to_json())
    assert json.loads(samples[-1])["objective"] == result.objective


def test_piped_output_is_plain_lines_and_stdout_only_the_result(topology, file):
    with fake_nodes(topology, {name: [finished(name, RESULT)] for name in "ab"}):
        ran = CliRunner().invoke(agentd, ["monitor", file, "--until-done"])
    assert ran.stdout.startswith("converged: 2 nodes")
    assert "converged  2/2 nodes  objective 12.5  gap 3.0e-07" in ran.stderr


def test_a_signal_ends_the_live_view_and_gives_the_cursor_back(file, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    ours, theirs = pty.openpty()
    with subprocess.Popen(
        [sys.executable, "-m", "agentd", "monitor", file], stderr=theirs
    ) as child:
        os.close(theirs)
        try:
            screen = b""
            while b"never" not in screen:
                screen += os.read(ours, 4096)
            child.send_signal(signal.SIGTERM)
            while b"\x1b[?25h" not in screen:
                screen += os.read(ours, 4096)
            assert child.wait(PATIENCE_S) == 128 + signal.SIGTERM
        finally:
            child.kill()
            os.close(ours)


def test_status_shows_what_is_wrong_and_keeps_it_text(topology, file):
    troubled = solving("a", missing=["b"], warnings=[AWKWARD], dropped={"rate": 7}, model_version=4)
    with fake_nodes(topology, {"a": [troubled]}):
        both = CliRunner().invoke(agentd, ["status", file, "--timeout", "0.5"], color=True)
        one = CliRunner().invoke(agentd, ["status", file, "--node", "a", "--json"])
    assert (both.exit_code, one.exit_code) == (1, 0)
    for expected in ("misses b", "dropped: 7 (rate)", "v4", "\\x1b[2J\\n", "no answer from 127."):
        assert expected in both.stdout
    assert list(json.loads(one.stdout)["nodes"]) == ["a"]


def test_status_imports_nothing_heavy(topology, file):
    with fake_nodes(topology, {name: [solving(name)] for name in "ab"}):
        command = [sys.executable, "-X", "importtime", "-m", "agentd", "status", file]
        ran = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in ran.stderr.splitlines()}
    assert "zmq" in imported
    assert not imported & {"numpy", "rich", "networkx", "prometheus_client"}


def test_status_speaks_as_the_node_where_the_monitor_has_no_secret(tmp_path):
    topology = line_topology("ab", security="curve", keys=tmp_path)
    create_keys(topology, ["a", "b", MONITOR])
    with fake_nodes(topology, {"a": [solving("a")]}) as received:
        assert look(topology, "a", PATIENCE_S).answering == 1
    assert received["a"][0][0] == MONITOR

    (tmp_path / "monitor.secret").unlink()
    behind_nat = replace(topology.nodes["a"], listen=Address("*", *free_ports(1)))
    topology = replace(topology, nodes={**topology.nodes, "a": behind_nat})
    with fake_nodes(topology, {"a": [solving("a")]}) as received:
        assert look(topology, "a", PATIENCE_S).answering == 1
    assert received["a"][0][0] == "a"
