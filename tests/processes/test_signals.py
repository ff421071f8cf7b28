"""Ctrl-C and SIGTERM end every command, and leave nothing behind."""

import re
from signal import SIG_DFL, SIGHUP, SIGINT, SIGKILL, SIGTERM, signal

import pytest

from tests.support.processes import is_running, wait_for

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("number", "flags", "status"),
    [(SIGTERM, [], 0), (SIGINT, ["--once"], 130), pytest.param(SIGINT, [], 0, marks=slow)],
)
def test_a_daemon_ends_with_every_neighbour_down(rooms, number, flags, status):
    daemon = rooms("abc").run("a", *flags)
    daemon.wait_to_say("waiting for b, c")
    assert daemon.stop(number) == status


@pytest.mark.parametrize("env", [{}, {"STALL_IN_C": "1"}], ids=["in Python", "in C"])
def test_a_daemon_ends_in_the_middle_of_a_long_computation(rooms, env):
    net = rooms("a")
    net.stall("a")
    net.run("a", env=env).wait_to_say("stalling")
    assert net.daemons["a"].stop() == 0


@slow
@pytest.mark.parametrize("env", [{}, {"STALL_IN_C": "1"}], ids=["in Python", "in C"])
def test_simulate_ends_in_the_middle_of_a_long_computation(agentd, rooms, env):
    net = rooms()
    net.stall("a")
    simulate = agentd("simulate", net.file, env=env)
    simulate.wait_to_say("stalling")
    assert simulate.stop(SIGINT) == 130


@pytest.mark.parametrize(
    "number", [SIGINT, SIGKILL, *(pytest.param(n, marks=slow) for n in (SIGTERM, SIGHUP))]
)
def test_up_takes_its_nodes_with_it(agentd, rooms, tmp_path, number):
    net, scratch = rooms(), tmp_path / "scratch-space"
    net.stall("a")
    scratch.mkdir()
    inherited = signal(SIGHUP, SIG_DFL)  # the tests themselves may run under nohup
    up = agentd("up", net.file, env={"TMPDIR": str(scratch)})
    signal(SIGHUP, inherited)
    up.wait_to_say("2/2 nodes")
    children = up.children
    assert len(children) == 2
    if number == SIGKILL:
        up.kill()
        wait_for(lambda: not any(map(is_running, children)))
    else:
        assert up.stop(number) == 128 + number
        assert not any(map(is_running, children)) and not list(scratch.iterdir())


def test_the_demo_ends_while_its_nodes_are_starting(agentd, tmp_path):
    demo = agentd("demo", env={"TMPDIR": str(tmp_path)})
    children = wait_for(lambda: demo.children)
    assert demo.stop(SIGINT) == 130
    wait_for(lambda: not any(map(is_running, children)))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("number", [SIGINT, pytest.param(SIGTERM, marks=slow)])
def test_a_monitor_ends_with_every_node_down(agentd, rooms, number):
    monitor = agentd("monitor", rooms().file, "--until-done")
    monitor.wait_to_say("waiting for a, b")
    assert monitor.stop(number) == 128 + number


@slow
def test_up_gives_up_at_its_timeout_and_says_on_whom(agentd, rooms):
    net = rooms("a")
    net.stall("a")
    message = agentd("up", net.file, "--timeout", 2).error(3)
    # On a loaded machine the node may not have started by then.
    assert re.search(r"no result after 2 s: (still at work:|waiting for) a", message)
