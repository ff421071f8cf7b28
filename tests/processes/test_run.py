"""Daemons that are started one by one, as on real devices."""

import json
import socket

import pytest

from tests.processes.examples import CHECKS
from tests.support.problems import own_part, shared_part


def test_nodes_start_in_any_order_and_say_whom_they_wait_for(agentd, rooms):
    net = rooms("abc")
    net.run("c", "--once").wait_to_say("waiting for a, b")
    net.run("a", "--once")
    net.wait_for_report("c", lambda report: report.missing == ["b"])
    last = net.run("b", "--once", "--json")
    net.check(last.result())
    for name in "ac":
        assert net.daemons[name].wait() == 0
        assert net.daemons[name].stdout[0].startswith("converged: 3 nodes, 120 rows")
        assert shared_part(net.model(name)) == shared_part(last.result())


@pytest.mark.parametrize("name", ["heating", pytest.param("dispatch", marks=pytest.mark.slow)])
def test_a_monitor_gets_the_result_before_once_nodes_leave(agentd, example, name):
    net = example(name)
    monitor = agentd("monitor", net.file, "--until-done", "--json")
    first, *others = net.names
    net.run(first, "--once")
    monitor.wait_to_print('"answering":1')
    for other in others:
        net.run(other, "--once")
    CHECKS[name](monitor.result())
    assert [daemon.wait() for daemon in net.daemons.values()] == [0] * len(net.names)


@pytest.mark.slow
def test_monitors_come_and_go_without_disturbing_the_daemons(agentd, rooms):
    net = rooms()
    net.start()
    result = agentd("monitor", net.file, "--until-done", "--json").result()
    net.check(result)
    runs = [report.run for report in net.wait_for_reports(all)]
    status = agentd.succeed("status", net.file, "--json", "--timeout", 60)
    assert json.loads(status.stdout[0])["state"] == "converged"
    assert [report.run for report in net.wait_for_reports(all)] == runs
    assert all(net.model(name) == own_part(result, name) for name in "ab")


def test_one_node_alone_fits_its_rows_and_keeps_its_model_where_told(rooms, tmp_path):
    net = rooms("a", model="logistic")
    result = net.run("a", "--once", "--json", "--state-dir", tmp_path / "else/where").result()
    net.check(result)
    assert json.loads((tmp_path / "else/where/model.json").read_text())["rows"] == 40


@pytest.mark.slow
def test_a_node_needs_no_data_but_its_own(rooms):
    net = rooms()
    nodes = net.spec["nodes"]
    net.run("a", "--once", file=net.variant(nodes={"b": nodes["b"] | {"data": "absent.csv"}}))
    net.check(net.run("b", "--once", "--json").result())


def test_a_difference_in_settings_is_named_on_both_nodes(rooms):
    net = rooms()
    net.run("a", "--once")
    net.run("b", "--once", file=net.variant(problem={"l1": 4}))
    for name, daemon in net.daemons.items():
        message = daemon.error(2)
        assert "problem.l1" in message and "3.0 on a" in message and "4.0 on b" in message
        assert net.model(name) is None


def test_a_difference_in_columns_is_named_and_mending_the_file_is_enough(agentd, rooms):
    net = rooms()
    net.path("b").write_text(net.path("b").read_text().replace("x3", "wind"))
    net.start()
    message = agentd("monitor", net.file, "--until-done").error(2)
    assert "wind" in message or "x3" in message
    net.write("b", 40)
    net.wait_until_right()


def test_a_port_in_use_is_one_line(rooms):
    net = rooms()
    with socket.create_server(("127.0.0.1", net.port("a"))):
        daemon = net.run("a")
        assert f"127.0.0.1:{net.port('a')}: the port is in use" in daemon.error(1)
    assert len(daemon.stderr) == 1


def test_a_missing_data_file_is_one_line_with_once(rooms):
    net = rooms()
    net.path("a").unlink()
    daemon = net.run("a", "--once")
    assert "a.csv: there is no such file" in daemon.error(2)


def test_a_missing_topology_file_or_node_is_one_line(agentd, rooms, tmp_path):
    absent = agentd("run", tmp_path / "absent.yaml", "--node", "a")
    unknown = rooms().run("c")
    assert "absent.yaml" in absent.error(2) and "'c'" in unknown.error(2)
    assert len(absent.stderr) == len(unknown.stderr) == 1


def test_json_without_once_is_refused_since_it_would_print_nothing(rooms):
    daemon = rooms().run("a", "--json")
    assert daemon.wait() == 2 and daemon.said("--once")


def test_a_daemon_on_a_plain_table_imports_only_what_it_needs(rooms):
    daemon = rooms("a").run("a", "--once", env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert daemon.wait() == 0
    imported = {line.split("|")[-1].strip() for line in daemon.stderr}
    assert "zmq" in imported
    assert not imported & {"scipy", "networkx", "numpy.random", "numpy.polynomial", "zipfile"}
