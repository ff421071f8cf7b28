"""SIGHUP rereads the topology file, one device at a time."""

import socket

import pytest

from agentd.config.ports import free_ports
from agentd.config.topology import MONITOR
from agentd.daemon.keys import create_keys
from tests.processes.wiring import line_to, restart_notice
from tests.support.problems import own_part


def test_a_node_is_added_and_then_another_removed(rooms):
    net = rooms()
    net.start()
    two = net.wait_until_right()
    net.write("c", 30)
    net.save(nodes={"c": {"address": f"127.0.0.1:{free_ports(1)[0]}", "data": "c.csv"}})
    net.start("c")
    net.reload("a", "b")
    three = net.wait_until_right(two)
    assert three.nodes == ["a", "b", "c"]
    del net.spec["nodes"]["a"]
    net.save()
    net.reload("c", "b")
    assert net.wait_until_right(three).nodes == ["b", "c"], "though a is still running"


def test_a_penalty_is_changed_and_no_model_comes_of_the_mixture(rooms):
    net = rooms()
    net.start()
    old = net.wait_until_right()
    net.save(problem={"l1": 40})
    net.reload("a")
    net.wait_for_reports(lambda reports: all("problem.l1" in r.detail for r in reports))
    assert all(net.model(name) == own_part(old, name) for name in "ab")
    net.reload("b")
    assert net.wait_until_right(old).objective > 1.1 * old.objective


@pytest.mark.slow
def test_a_key_is_replaced_and_the_old_one_stops_working(rooms):
    net = rooms()
    create_keys(net.topology, ["a", "b", MONITOR])
    net.start()
    first = net.wait_until_right()
    old_secret = (net.folder / "keys/b.secret").read_bytes().strip()
    for half in ("pub", "secret"):
        (net.folder / f"keys/b.{half}").unlink()
    create_keys(net.topology, ["b"])
    net.reload("b", "a")
    net.append("b", 5)
    second = net.wait_until_right(first)
    refused = net.wait_for_report("a").dropped.get("key", 0)
    with line_to(net, "a", old_secret) as line:
        line.send(restart_notice("b"))
        report = net.wait_for_report("a", lambda report: report.dropped.get("key", 0) > refused)
    assert report.result == own_part(second, "a")


@pytest.mark.slow
def test_a_file_that_cannot_be_used_is_refused_and_the_old_one_stays(rooms):
    net = rooms()
    net.start()
    result, good = net.wait_until_right(), net.file.read_text()
    with socket.create_server(("127.0.0.1", 0)) as holder:
        taken = holder.getsockname()[1]
        refusals = {
            "did you mean 'target'": good.replace("target:", "traget:"),
            "absent": good.replace("target: y", "target: absent"),
            "a.secret is missing": good + "network: {security: curve}\n",
            "the port is in use": good.replace(f":{net.port('a')}", f":{taken}"),
        }
        for words, text in refusals.items():
            net.file.write_text(text)
            net.reload("a")
            assert words in str(net.wait_for_report("a").warnings)
            net.append("a", 1)
            result = net.wait_until_right(result)
    net.file.write_text(good)
    net.reload("a")
    report = net.wait_for_report("a")
    assert (report.warnings, report.result) == ([], own_part(result, report.node))


def test_nodes_with_different_code_for_a_loss_give_no_model_until_all_have_restarted(rooms):
    net = rooms()
    net.allow_stalls()
    net.start()
    old = net.wait_until_right()
    with (net.folder / "stalling.py").open("a") as code:
        code.write("Stalling.smoothness = 3.0\n")
    net.reload("a")
    assert "restart the node" in str(net.wait_for_report("a").warnings)
    net.daemons["a"].stop()
    net.run("a")
    net.wait_for_reports(lambda both: all("different code for the loss" in r.detail for r in both))
    assert all(net.model(name) == own_part(old, name) for name in "ab")
    net.daemons["b"].stop()
    net.run("b")
    net.wait_until_right(old)


def test_a_reload_that_met_a_bad_row_takes_effect_once_the_row_is_corrected(rooms):
    net = rooms()
    net.start()
    old, good = net.wait_until_right(), net.path("b").read_text()
    net.append_text("b", "1,2,oops,4,5\n")
    net.save(problem={"l1": 40})
    net.reload("a", "b")
    assert "until the data file is corrected" in str(net.wait_for_report("b").warnings)
    net.path("b").write_text(good)
    assert net.wait_until_right(old).objective > 1.1 * old.objective
    net.wait_for_report("b", lambda report: not report.warnings)


def test_timeouts_that_differ_are_named(rooms):
    net = rooms()
    net.run("a")
    net.run("b", file=net.variant(network={"peer_timeout": 3}))
    net.wait_for_reports(lambda both: all("network.peer_timeout" in r.detail for r in both))
