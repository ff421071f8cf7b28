"""Nodes without an address, and watching through one node."""

import json

import pytest

from agentd.config.topology import MONITOR
from agentd.daemon.keys import create_keys


def star(rooms, **sections):
    net = rooms("habc", **sections)
    net.spec["links"] = "star"
    net.dial_out(*"abc")
    return net


def states(process):
    process.wait()
    return {name: node["state"] for name, node in json.loads(process.stdout[-1])["nodes"].items()}


def test_keyed_nodes_that_dial_out_solve_and_are_watched_through_the_hub(agentd, rooms):
    # No heartbeat is due within the test, so every message must arrive at its first sending.
    net = star(rooms, network={"peer_timeout": 3000})
    create_keys(net.topology, [*net.names, MONITOR])
    net.start()
    first = net.wait_until_right()
    assert agentd("monitor", net.file, "--via=h", "--until-done", "--json").result() == first

    net.daemons["h"].kill()
    net.append("a", 5)
    net.run("h")
    second = net.wait_until_right(first)

    # On its own device a node has only its own secret. Asking does not take its link away.
    secret = net.folder / "keys/monitor.secret"
    secret.rename(net.folder / "away")
    assert states(agentd("status", net.file, "--node=a", "--json", "--timeout=60")) == {
        "a": "converged"
    }
    (net.folder / "away").rename(secret)
    net.append("b", 5)
    net.wait_until_right(second)


@pytest.mark.slow
def test_via_gives_a_model_whose_parts_lie_on_other_nodes(agentd, example):
    net = example("batches")
    net.start()
    whole = net.wait_for_result()
    via = f"--via={net.names[-1]}"
    assert agentd("monitor", net.file, via, "--until-done", "--json").result() == whole


@pytest.mark.slow
def test_with_once_the_hub_stays_until_the_monitor_has_every_result(agentd, rooms):
    net = star(rooms)
    monitor = agentd("monitor", net.file, "--until-done", "--json")
    monitor.wait_to_print("silent")
    daemons = [net.run(name, "--once") for name in net.names]
    net.check(monitor.result())
    assert [daemon.wait() for daemon in daemons] == [0] * 4


@pytest.mark.slow
def test_check_keygen_and_up_understand_them(agentd, rooms):
    net = star(rooms)
    assert any("a, b, c: no address" in line for line in agentd.succeed("check", net.file).stdout)
    assert "made 5 key pairs" in agentd.succeed("keygen", net.file).stdout[0]
    net.check(agentd("up", net.file, "--json").result())
    assert "choose from h" in agentd("status", net.file, "--via=a").error(2)


@pytest.mark.slow
def test_a_node_that_joins_by_dialling_out_is_reached_through_one_that_has_no_file_of_it(
    agentd, rooms
):
    net = rooms("abc")
    net.spec["links"] = "line"
    net.dial_out("c")
    create_keys(net.topology, [*net.names, MONITOR])
    older = net.folder / "older.yaml"
    older.write_text(json.dumps(net.spec | {"nodes": {n: net.spec["nodes"][n] for n in "ab"}}))
    net.run("a", file=older)
    net.start("b", "c")
    net.wait_until_right()
    net.check(agentd("monitor", net.file, "--via=a", "--until-done", "--json").result())
