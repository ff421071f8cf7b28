"""Nodes are killed, frozen and cut off, and the network still ends on the right model."""

import shutil
import signal
from contextlib import contextmanager

import pytest

from tests.processes.examples import CHECKS
from tests.processes.wiring import Dam
from tests.support.problems import own_part
from tests.support.processes import wait_for

slow = pytest.mark.slow
QUICK_TO_NOTICE = {"peer_timeout": 1}


@contextmanager
def held_in_mid_run(net, from_round=12):
    """Inside, every node has iterated and saved a checkpoint, and none can finish."""
    net.save(network=QUICK_TO_NOTICE)
    with Dam(net, net.names[-1], from_round) as dam:
        net.start()
        wait_for(lambda: all((net.state_dir(n) / "checkpoint").exists() for n in net.names))
        assert not any(map(net.model, net.names))
        yield dam


def restart(net, *names, wipe=False):
    for name in names:
        net.daemons[name].kill()
    for name in names:
        if wipe:
            shutil.rmtree(net.state_dir(name))
        net.run(name).wait_to_say("starting afresh" if wipe else "resuming from the checkpoint")


@pytest.mark.parametrize(
    ("victims", "wipe"),
    [
        ("b", False),
        ("a", True),
        pytest.param("abc", False, marks=slow),
        pytest.param("a", False, marks=slow),
        pytest.param("b", True, marks=slow),
        pytest.param("c", False, marks=slow),
        pytest.param("c", True, marks=slow),
        pytest.param("abc", True, marks=slow),
    ],
)
def test_kill_9_in_mid_run(rooms, victims, wipe):
    net = rooms("abc", model="logistic", solver={"method": "ic-admm"})
    net.spec["links"] = "line"
    with held_in_mid_run(net) as dam:
        restart(net, *victims, wipe=wipe)
        dam.open()
        net.wait_until_right()


@slow
@pytest.mark.parametrize("wipe", [False, True])
@pytest.mark.parametrize(("name", "victim"), [("batches", "lab"), ("dispatch", "coal")])
def test_kill_9_in_mid_run_of_the_other_kinds(example, name, victim, wipe):
    net = example(name)
    with held_in_mid_run(net, from_round=4) as dam:  # `auto` needs few steps
        restart(net, victim, wipe=wipe)
        dam.open()
        CHECKS[name](net.wait_for_result())


@slow
def test_restarts_after_convergence_keep_the_model_and_its_version(rooms):
    net = rooms()
    net.start()
    first = net.wait_until_right()
    wait_for(lambda: (net.state_dir("a") / "checkpoint").exists())
    restart(net, "a")
    assert net.wait_until_right().version == first.version
    restart(net, "b", wipe=True)
    assert net.wait_until_right().version == first.version


@slow
def test_a_node_frozen_past_the_timeout_is_named_by_all_and_then_carries_on(rooms):
    net = rooms("abc", model="logistic", solver={"method": "ic-admm"})
    net.spec["links"] = "line"
    with held_in_mid_run(net) as dam:
        net.daemons["a"].signal(signal.SIGSTOP)
        dam.open()
        net.wait_for_reports(lambda both: all(r.detail == "waiting for a" for r in both), "bc")
        net.daemons["b"].wait_to_say("waiting for a")
        assert not any(map(net.model, "abc"))
        net.daemons["a"].signal(signal.SIGCONT)
        net.wait_until_right()


@pytest.mark.parametrize("lost", ["a", pytest.param("b", marks=slow)])
@pytest.mark.parametrize("how", ["killed", pytest.param("frozen", marks=slow)])
def test_continue_solves_without_a_lost_node_and_takes_it_back(rooms, lost, how):
    net = rooms("abc", network=QUICK_TO_NOTICE | {"on_silence": "continue"})
    net.start()
    whole = net.wait_until_right()
    net.daemons[lost].signal(signal.SIGKILL if how == "killed" else signal.SIGSTOP)
    partial = net.wait_until_right(whole, names="abc".replace(lost, ""), status="partial")
    assert partial.missing == [lost]
    if how == "killed":
        net.daemons[lost].wait()
        net.run(lost)
    else:
        net.daemons[lost].signal(signal.SIGCONT)
    assert net.wait_until_right(partial).missing == []


@slow
def test_continue_waits_where_a_partial_answer_has_no_meaning(example):
    net = example("dispatch")
    net.save(network=QUICK_TO_NOTICE | {"on_silence": "continue"})
    net.start("coal", "gas", "hydro")
    net.wait_for_report("gas", lambda report: report.detail.startswith("waiting for biogas: "))
    assert not any(map(net.model, net.names))
    net.start("biogas")
    CHECKS["dispatch"](net.wait_for_result())


@slow
def test_a_slow_local_solve_is_not_a_death(rooms):
    timeout_s = 2
    net = rooms(network={"peer_timeout": timeout_s, "on_silence": "continue"})
    net.allow_stalls()
    net.start()
    earlier = net.wait_until_right()
    net.stall("a")
    net.append("a", 5)
    net.daemons["a"].wait_to_say("stalling")
    busy_s = net.wait_for_report("a").busy_s
    net.wait_for_report("a", lambda report: report.busy_s > busy_s + 2 * timeout_s)
    assert net.wait_for_report("b").missing == [] and net.model("b") == own_part(earlier, "b")
    net.release("a")
    net.wait_until_right(earlier)
