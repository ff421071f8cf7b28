"""Whom a daemon listens to. Every message here goes to a daemon that the test started."""

import stat

import msgpack
import pytest
import zmq

from agentd.config.topology import MONITOR
from agentd.daemon.keys import create_keys
from agentd.protocol import wire
from tests.processes.wiring import Tap, line_to, restart_notice
from tests.support.problems import shared_part
from tests.support.processes import PATIENCE_S, wait_for


def with_keys(net):
    create_keys(net.topology, [*net.names, MONITOR])
    return net


def secret_of(net, name):
    return (net.folder / f"keys/{name}.secret").read_bytes().strip()


def dropped(report):
    return sum(report.dropped.values())


def test_keygen_makes_private_secrets_and_overwrites_none(agentd, rooms):
    net = rooms()
    agentd.succeed("keygen", net.file, umask=0)
    keys = {path.name: path for path in (net.folder / "keys").iterdir()}
    assert set(keys) == {f"{n}.{half}" for n in ("a", "b", MONITOR) for half in ("pub", "secret")}
    secrets = [path for name, path in keys.items() if name.endswith(".secret")]
    assert {stat.S_IMODE(path.stat().st_mode) for path in secrets} == {0o600}
    before = {name: path.read_bytes() for name, path in keys.items()}
    assert len(set(before.values())) == 6
    agentd.succeed("keygen", net.file)
    assert {name: path.read_bytes() for name, path in keys.items()} == before


def test_only_a_neighbour_under_its_own_key_and_name_is_heard(rooms):
    net = with_keys(rooms("abc"))
    net.spec["links"] = "line"
    net.save()
    net.start()
    result = net.wait_until_right()
    attempts = [  # to whom, under which secret, in whose name, and how it is counted
        ("a", zmq.curve_keypair()[1], "b", "key"),
        ("a", secret_of(net, "c"), "c", "key"),
        ("a", secret_of(net, "c"), "b", "key"),
        ("b", secret_of(net, "c"), "a", "sender"),
        ("a", secret_of(net, MONITOR), MONITOR, "sender"),
        ("a", secret_of(net, MONITOR), "b", "sender"),
    ]
    before = net.wait_for_report("c")

    def is_refused_without_a_key():
        # ZeroMQ tells the listener of a failed handshake only if the caller has not hung up first.
        with line_to(net, "c") as line:
            line.send(restart_notice("b"), zmq.DONTWAIT)
            line.poll(100)
            return "handshake" in net.wait_for_report("c").dropped

    wait_for(is_refused_without_a_key)
    assert net.wait_for_report("c").run == before.run
    for to, secret, name, reason in attempts:
        before = net.wait_for_report(to)
        count = before.dropped.get(reason, 0)
        with line_to(net, to, secret) as line:
            line.send(restart_notice(name))
            after = net.wait_for_report(to, lambda r, k=reason, n=count: r.dropped.get(k, 0) > n)
        assert (after.run, shared_part(after.result)) == (before.run, shared_part(result))
    assert net.wait_until_right() == result

    with line_to(net, "a", secret_of(net, MONITOR)) as line:
        line.send(wire.encode(MONITOR, wire.Query(with_result=True)))
        assert line.poll(1000 * PATIENCE_S)
        assert shared_part(wire.decode(line.recv())[1].report.result) == shared_part(result)

    # The same message does have an effect when it comes from the right key.
    with line_to(net, "a", secret_of(net, "b")) as line:
        line.send(restart_notice("b"))
        net.daemons["a"].wait_to_say("different topology files")


@pytest.mark.parametrize("keyed", [True, False])
def test_a_capture_shows_plain_text_only_without_keys(rooms, keyed):
    net = rooms(["kitchen", "hallway"])
    if keyed:
        with_keys(net)
    with Tap(net, "kitchen") as tap:
        net.start()
        net.wait_until_right()
    assert len(tap.captured) > 1000
    assert [word in tap.captured for word in (b"hallway", b"squared")] == [not keyed] * 2


@pytest.mark.slow
def test_a_neighbour_that_runs_without_keys_is_remarked_on(rooms):
    net = with_keys(rooms(network={"peer_timeout": 0.3}))
    net.run("a")
    net.run("b", file=net.variant(network={"security": "none"}))
    net.daemons["a"].wait_to_say("refused a connection without keys")
    net.daemons["b"].wait_to_say("refused a connection that uses keys")
    assert net.model("a") is None and net.model("b") is None


def test_off_loopback_a_daemon_refuses_to_start_without_keys(rooms):
    net = rooms("a")
    net.spec["nodes"]["a"]["listen"] = f"*:{net.port('a')}"
    net.save()
    message = net.run("a").error(2)
    assert "agentd keygen" in message and "security: none" in message


@pytest.mark.slow
def test_up_runs_under_keys_of_its_own_when_secrets_are_on_other_devices(agentd, rooms):
    net = with_keys(rooms())
    (net.folder / "keys/b.secret").unlink()
    net.check(agentd("up", net.file, "--json").result())
    assert not (net.folder / "keys/b.secret").exists()


def test_bad_messages_are_dropped_and_counted_and_logged_once(rooms):
    net = rooms()
    net.start()
    result = net.wait_until_right()
    with line_to(net, "a") as line:
        for _ in range(100):
            line.send(b"\xc1 not msgpack")
        line.send(b"")
        line.send_multipart([restart_notice("b"), b"a second frame"])
        line.send(msgpack.packb([wire.WIRE_VERSION + 1, "b", {"a": "new field"}]))
        line.send(restart_notice("nobody"))
        line.send(bytes(wire.MAX_MESSAGE_BYTES + 1))
        report = net.wait_for_report("a", lambda report: dropped(report) >= 105)
    assert report.dropped == {"malformed": 102, "version": 1, "sender": 1, "oversized": 1}
    assert shared_part(report.result) == shared_part(result)
    net.daemons["a"].wait_to_say("dropped a message (oversized")
    assert len(net.daemons["a"].said("dropped a message")) == 4
    net.append("b", 5)
    net.wait_until_right(result)
