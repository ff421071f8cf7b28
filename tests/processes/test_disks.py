"""No answer depends on the state folder."""

import resource
import shutil

import pytest

from tests.support.problems import own_part
from tests.support.processes import wait_for


@pytest.mark.slow
def test_a_torn_checkpoint_is_reported_and_the_node_rejoins(rooms):
    net = rooms()
    net.start()
    net.wait_until_right()
    checkpoint = net.state_dir("b") / "checkpoint"
    wait_for(checkpoint.exists)
    net.daemons["b"].kill()
    checkpoint.write_bytes(checkpoint.read_bytes()[:-20])
    net.run("b").wait_to_say("is torn or damaged; starting afresh")
    net.wait_until_right()


def test_a_full_disk_warns_and_the_model_is_written_once_there_is_room(rooms):
    net = rooms("a")
    net.start()
    old = net.wait_until_right()
    pid = net.daemons["a"].pid
    usual = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (100, usual[1]))
    net.append("a", 10)
    report = net.wait_for_report("a", lambda r: any("model.json" in w for w in r.warnings))
    net.check(report.result)
    assert net.model("a") == own_part(old, "a"), "a failed write leaves the old file whole"
    resource.prlimit(pid, resource.RLIMIT_FSIZE, usual)
    net.wait_until_right(old)
    net.wait_for_report("a", lambda report: not report.warnings)


def test_a_state_folder_that_cannot_be_made_warns_and_the_solve_goes_on(rooms):
    net = rooms("a")
    daemon = net.run("a", "--once", "--json", "--state-dir", net.path("a") / "under-a-file")
    net.check(daemon.result())
    assert daemon.said("warning: cannot write")


@pytest.mark.slow
def test_a_state_folder_that_is_deleted_under_a_daemon_comes_back(rooms):
    net = rooms("a")
    net.start()
    result = net.wait_until_right()
    wait_for((net.state_dir("a") / "checkpoint").exists)
    shutil.move(net.state_dir("a"), net.folder / "gone")
    assert wait_for(lambda: net.model("a")) == own_part(result, "a")


def test_two_daemons_cannot_share_a_state_folder(rooms):
    net = rooms()
    net.run("a").wait_to_say("listening on")
    second = net.run("b", "--state-dir", net.state_dir("a"))
    assert "another daemon is using the state folder" in second.error(1)
    assert net.wait_for_report("a").state == "waiting"
