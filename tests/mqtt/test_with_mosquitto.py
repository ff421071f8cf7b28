"""Daemons and a real broker. The streams are synthetic."""

import json
import shutil
import signal

import numpy as np
import pytest
from paho.mqtt.client import Client

from agentd.config.loader import parse_topology
from agentd.daemon.mqtt.bridge import Bridge
from agentd.data.sources import spool
from tests.mqtt.broker import Broker
from tests.support.processes import Deployment, Processes, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path / "broker") as broker:
        yield broker


@pytest.fixture
def deploy(tmp_path):
    with Processes() as agentd:
        problem = {"loss": "squared", "target": "y"}
        yield lambda **nodes: Deployment(
            agentd, tmp_path, {"problem": problem, "nodes": nodes, "links": "ring"}
        )


@pytest.fixture
def subscribe(tmp_path):
    """A node's MQTT side alone, in this process."""
    bridge = Bridge("a", None, subscribes=True)

    def connect(url):
        text = f"problem: {{loss: squared, target: y}}\nnodes: {{a: {{data: '{url}'}}}}"
        bridge.connect(parse_topology(text, tmp_path / "topology.yaml"))
        return bridge

    yield connect
    bridge.close()


def readings(rng, count, slope=2.0):
    inputs = rng.normal(size=(count, 2))
    targets = inputs @ [slope, -1.0] + 0.5 + rng.normal(0, 0.3, count)
    return [{"u": u, "v": v, "y": y} for (u, v), y in zip(inputs.tolist(), targets, strict=True)]


def least_squares(rows):
    design = [[row["u"], row["v"], 1] for row in rows]
    return np.linalg.lstsq(design, [row["y"] for row in rows])[0]


def check_model(net, rows):
    result = net.wait_for_result(lambda result: result.rows >= len(rows))
    assert result.rows == len(rows)
    found = [result.coefficients["u"], result.coefficients["v"], result.intercept]
    assert found == pytest.approx(least_squares(rows), abs=1e-6)
    return result


def spooled(folder):
    files = sorted((folder / "state/a/spool").glob("*.jsonl"))
    lines = [line for file in files for line in file.read_text().splitlines(keepends=True)]
    return [json.loads(line)["y"] for line in lines if line.endswith("}\n")]


def wait_until_subscribed(caplog, times=1):
    wait_for(lambda: caplog.text.count("subscribed to") >= times)


def test_three_daemons_follow_a_stream_through_restarts(broker, deploy):
    rng, sent = np.random.default_rng(1), []
    net = deploy(**{name: {"data": broker.url(f"air/{name}/#")} for name in "abc"})

    def stream(count):
        for name in net.names:
            sent.extend(rows := readings(rng, count))
            sensor.send(f"air/{name}/reading", *rows)

    net.start()
    net.daemons["a"].wait_to_say("cannot reach")
    net.daemons["a"].wait_to_say(f"waiting for readings from {broker.url('air/a/#')}")
    assert not net.daemons["a"].said("spool")
    broker.start()
    for daemon in net.daemons.values():
        daemon.wait_to_say("subscribed to")
    sensor = broker.client()
    stream(30)
    check_model(net, sent)

    stream(100)
    sensor.close()
    broker.stop()
    net.wait_for_report("a", lambda report: "trying again" in str(report.warnings))
    broker.start()
    sensor = broker.client()
    stream(100)

    net.daemons["b"].kill()
    stream(100)
    net.start("b")
    stream(10)
    check_model(net, sent)
    net.wait_for_reports(lambda reports: not any(report.warnings for report in reports))


def test_a_reading_comes_back_corrected_by_the_latest_model(broker, deploy):
    rng = np.random.default_rng(2)
    broker.start()
    # The subscription covers the node's own output, which must not be taken for readings.
    net = deploy(a={"data": broker.url("air/#"), "publish": broker.url("air/out")})
    net.start()
    net.daemons["a"].wait_to_say("subscribed to")
    sensor = broker.client("air/out/#")

    def corrected(reading, rows):
        version = check_model(net, rows).version
        wait_for(lambda: version in [model["version"] for model in sensor.heard("air/out/model")])
        sensor.send("air/in", reading)
        expected = least_squares(rows) @ [reading["u"], reading["v"], 1]

        def answers():
            heard = sensor.heard("air/out/prediction")
            return [a for a in heard if a["prediction"] == pytest.approx(expected, abs=1e-4)]

        (answer,) = wait_for(answers)
        assert (answer["version"], answer["status"]) == (version, "converged")
        return answer

    sensor.send("air/in", *(rows := readings(rng, 100)))
    first = corrected({"u": 50, "v": 1}, rows)
    assert first["residual"] is None
    sensor.send("air/in", *(more := readings(rng, 100, slope=4.0)))
    rows += more
    second = corrected({"u": 50, "v": 1}, rows)
    assert second["prediction"] > first["prediction"] + 30

    late = broker.client("air/out/model")
    assert wait_for(lambda: late.heard("air/out/model"))[0]["rows"] == len(rows)
    assert late.messages[0].retain
    sensor.send("air/in", {"u": 0, "v": 0, "y": 1000})
    last = wait_for(
        lambda: [a for a in sensor.heard("air/out/prediction") if (a["residual"] or 0) > 900]
    )
    assert last[0]["residual"] == pytest.approx(1000 - last[0]["prediction"])


def test_a_frozen_or_absent_broker_holds_up_no_refit(broker, deploy, tmp_path):
    rng, rows = np.random.default_rng(3), []
    broker.start()
    net = deploy(a={"data": "a.jsonl", "publish": broker.url("out")})

    def append(count):
        rows.extend(more := readings(rng, count))
        with (tmp_path / "a.jsonl").open("a") as file:
            file.writelines(f"{json.dumps(row)}\n" for row in more)

    append(20)
    net.start()
    check_model(net, rows)
    net.daemons["a"].wait_to_say("publishing to")
    broker.process.signal(signal.SIGSTOP)
    append(500)
    check_model(net, rows)
    broker.process.kill()
    append(20)
    result = check_model(net, rows)
    net.daemons["a"].signal(signal.SIGSTOP)  # until someone listens
    broker.start()
    listener = broker.client("out/#")
    net.daemons["a"].signal(signal.SIGCONT)
    wait_for(lambda: len(listener.heard("out/prediction")) >= 520)
    targets = [a["prediction"] + a["residual"] for a in listener.heard("out/prediction")]
    assert targets == pytest.approx([row["y"] for row in rows[20:]])
    assert [model["version"] for model in listener.heard("out/model")] == [result.version]
    assert net.daemons["a"].stop() == 0


def test_a_lost_acknowledgement_repeats_no_row(broker, subscribe, tmp_path, caplog, monkeypatch):
    caplog.set_level("INFO")
    broker.start()
    sensor = broker.client()
    sensor.send("air", {"y": 0}, retain=True)
    with monkeypatch.context() as patch:
        patch.setattr(Client, "ack", lambda *_: None)
        bridge = subscribe(broker.url("air"))
        wait_until_subscribed(caplog)
        sensor.send("air", {"y": 1}, {"y": 1}, {"y": 2})
        wait_for(lambda: len(spooled(tmp_path)) == 3)
        bridge.close()
    sensor.close()
    broker.stop()
    broker.start()
    subscribe(broker.url("air"))
    broker.client().send("air", {"y": 1}, b"\xff", {"y": 3})
    wait_for(lambda: 3 in spooled(tmp_path))
    assert spooled(tmp_path) == [1, 1, 2, 1, 3]
    assert "skipped a message on air" in bridge.warnings[0]


def test_readings_wait_at_the_broker_while_the_disk_is_full(
    broker, subscribe, tmp_path, caplog, monkeypatch
):
    def refuse(*_):
        raise OSError(28, "No space left on device")

    caplog.set_level("INFO")
    broker.start()
    subscribe(broker.url("air"))
    wait_until_subscribed(caplog)
    sensor = broker.client()
    sensor.send("air", {"y": 1})
    wait_for(lambda: spooled(tmp_path))
    with monkeypatch.context() as patch:
        patch.setattr(spool.os, "fsync", refuse)
        sensor.send("air", {"y": 2}, {"y": 3})
        wait_for(lambda: "No space left" in caplog.text)
    sensor.send("air", {"y": 4})
    wait_for(lambda: 4 in spooled(tmp_path))
    assert spooled(tmp_path) == [1, 2, 3, 4]


def test_tls_and_a_password(broker, subscribe, tmp_path, caplog, monkeypatch):
    caplog.set_level("INFO")
    certificate = broker.secure("roof", "pässword 1")
    broker.start()
    (keys := tmp_path / "keys/mqtt").mkdir(parents=True)
    (keys / "a.secret").write_text("wrong\n")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    bridge = subscribe(f"mqtts://roof@127.0.0.1:{broker.secure_port}/air")
    wait_for(lambda: "is not trusted" in str(bridge.warnings))
    shutil.copy(certificate, keys / "ca.pem")
    wait_for(lambda: "refused the connection (Not authorized)" in str(bridge.warnings))
    (tmp_path / "mqtt-password").write_text("pässword 1\n", encoding="utf-8")
    wait_until_subscribed(caplog)
    broker.client().send("air", *({"y": y} for y in range(300)))
    wait_for(lambda: spooled(tmp_path) == list(range(300)))
    assert not bridge.warnings
    assert "pässword" not in caplog.text
