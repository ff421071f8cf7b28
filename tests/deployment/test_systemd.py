"""Bundles under real systemd, on a host that `with-systemd` in AGENTD_TEST_TOOLS boots."""

import json
import os
import re
from pathlib import Path

import pytest

from tests.deployment.rooms import ROOT, assert_right, rooms
from tests.deployment.shell import run

pytestmark = pytest.mark.deployment


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    """What systemd_host.py observed, by step."""
    tool = Path(os.environ.get("AGENTD_TEST_TOOLS", ""), "with-systemd")
    if not tool.exists():
        pytest.skip("no throwaway systemd host; set AGENTD_TEST_TOOLS")
    script = tmp_path_factory.mktemp("systemd") / "script"
    script.write_text("python3 -m tests.deployment.systemd_host\n")
    done = run(tool.absolute(), script, cwd=ROOT, check=False, timeout_s=900)
    steps, rest = {}, []
    for line in done.stdout.splitlines():
        if line.startswith('{"'):
            steps |= json.loads(line)
        else:
            rest.append(line)

    def seen(step):
        if step not in steps:
            pytest.fail("\n".join([f"the host never finished {step}", *rest, done.stderr[-500:]]))
        return steps[step]

    return seen


def test_three_bundles_install_and_start_while_a_file_is_yet_to_come(seen):
    install = seen("install")
    assert install["active"] == ["active"] * 3
    assert install["enabled"] == ["enabled"] * 3
    assert install["output"].count("Installing agentd") == 1


def test_the_installer_says_why_a_live_file_would_be_out_of_reach(seen):
    install = seen("install")
    assert "$logs does not exist; make it" in install["no_folder"]
    assert "could not read /home/pi/" in install["closed_folder"]
    assert "joins the group pi" in install["output"]


def test_they_converge_under_curve_and_say_so(seen):
    step = seen("converge")
    assert_right(step["models"], rooms(1, 2, 3))
    assert re.fullmatch(r"converged, round \d+, gap \S+", step["status"])
    assert "\nlistening on 127.0.0.1:7401 under CURVE" in step["log"]
    assert step["errors"] == ""
    assert "converged" in step["health"]


def test_the_sandbox_scores_two_or_less_and_hides_other_nodes(seen):
    sandbox = seen("sandbox")
    assert sandbox["score"] <= 2.0
    assert sandbox["verify"] == ""
    assert sandbox["user"] != 0
    assert sandbox["sees"] == ["kitchen"]
    assert "Permission denied" in sandbox["stranger"]


def test_a_live_file_in_a_closed_home_is_followed_when_replaced(seen):
    assert_right(seen("rotate")["models"], rooms(1, 4, 3))


def test_one_group_reads_each_refitted_model_and_can_do_nothing_else(seen):
    step = seen("share")
    assert_right(step["models"], rooms(1, 4, 3))
    assert ["Permission denied" in refusal for refusal in step["refusals"]] == [True] * 5
    assert step["node_sees"] == ["kitchen"]


def test_a_killed_node_is_restarted_and_resumes(seen):
    step = seen("kill")
    assert step["restarts"] == "1"
    assert "resuming from the checkpoint" in step["log"]
    assert_right(step["models"], rooms(1, 4, 3))


def test_the_watchdog_restarts_a_frozen_node(seen):
    step = seen("freeze")
    assert step["shipped"] == "30s"
    assert "Watchdog timeout" in step["log"]
    assert_right(step["models"], rooms(1, 4, 3))


def test_reload_takes_a_good_file_and_survives_a_bad_one(seen):
    step = seen("reload")
    assert step["pids"][0] == step["pids"][1]
    assert_right(step["models"], rooms(1, 4, 3), l1=2)


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ("bad_topology", "did you mean 'solver'"),
        ("bad_data", "'occupied'"),
        ("unreadable_data", "Permission denied"),
        ("no_secret", "kitchen.secret is missing"),
    ],
)
def test_a_bad_file_gets_a_clear_message_and_the_node_comes_back_once_it_is_mended(
    seen, step, words
):
    assert seen(step)["refused"]
    assert words in seen(step)["message"]


def test_a_bad_file_is_tried_at_a_slower_pace_than_a_crash(seen):
    assert seen("bad_topology")["took_s"] >= 15


def test_an_edited_topology_is_kept_until_a_bundle_brings_another_and_then_saved(seen):
    assert "Keeping /etc/agentd/kitchen/topology.yaml" in seen("bad_data")["output"]
    assert "l1: 2" in seen("bad_data")["topology"]
    ((path, content),) = seen("grow")["saved"].items()
    assert content == seen("bad_data")["topology"]
    assert f"The old one is {path}" in seen("grow")["output"]
    assert "topology.yaml, which" not in seen("long_solve")["output"]


def test_the_installer_shows_why_the_node_did_not_start(seen):
    status, message = seen("bad_data")["installer"]
    assert status == 1
    assert seen("bad_data")["message"] in message


def test_reinstalling_adds_a_node_on_an_open_database_changes_a_key_and_keeps_local_rows(seen):
    step = seen("grow")
    assert "room3.csv, which was changed here" in step["output"]
    assert "Installing agentd" not in step["output"]
    assert_right(step["models"], rooms(1, 4, 2, 5))


def test_a_long_solve_does_not_starve_the_watchdog(seen):
    step = seen("long_solve")
    assert step["restarts"] == ["0"] * 3
    assert "in the clear" in step["log"]
    assert_right(step["models"], rooms(1, 4, 2), loss="squared")


def test_a_folder_of_data_holds_the_bundles_files_and_no_others(seen):
    assert seen("long_solve")["data"] == ["data/logs", "data/logs/room1.csv"]
