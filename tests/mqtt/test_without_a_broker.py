import json
import sys

import numpy as np
import pytest
from click.testing import CliRunner

from agentd.cli import check
from agentd.config.loader import load_topology, parse_topology
from agentd.config.stages import stages_of
from agentd.config.writer import dump_topology
from agentd.daemon.launcher import LocalNetwork
from agentd.daemon.mqtt.bridge import check_can_connect
from agentd.daemon.mqtt.payload import NoReading, column_name, row_of
from agentd.daemon.mqtt.predictions import predictions
from agentd.data import arrivals
from agentd.data.arrivals import Arrivals
from agentd.data.reader import node_reader, read_node_table
from agentd.data.shard import load_shard
from agentd.data.sources.spool import Spool
from agentd.deploy import bundles
from agentd.deploy.package import Wheel
from agentd.deploy.testbed import write_testbed
from agentd.errors import InputError
from agentd.model import Model

URL = "data: 'mqtt://127.0.0.1/air/#'"


@pytest.fixture
def network(tmp_path):
    def load(node=URL, problem="loss: squared, target: y"):
        text = f"problem: {{{problem}}}\nnodes:\n  a: {{address: '127.0.0.1:7401', {node}}}\n"
        (tmp_path / "topology.yaml").write_text(text)
        return load_topology(tmp_path / "topology.yaml")

    return load


def receive(topology, *messages):
    """Each is the second at which it came, a column name and a payload."""
    spec = topology.nodes["a"]
    stages = stages_of(topology.problem, spec)
    rows = [
        row_of(payload.encode(), name, f"2024-06-01T02:00:{second:02}.000Z", stages)
        for second, name, payload in messages
    ]
    Spool(spec.data, 2**20).append(rows, ["ab"] * len(rows))


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("mqtt://host/air/#", "mqtt://host:1883/air/#"),
        ("MQTTS://me@example.org@host/+/t", "mqtts://me@example.org@host:8883/+/t"),
        ("mqtt://[::1]:1884//my room/a@b", "mqtt://[::1]:1884//my room/a@b"),
    ],
)
def test_a_url_is_read_and_written_back(written, meant, network, tmp_path):
    topology = network(f"data: '{written}', every: 1s, spool_mib: 2, publish: 'mqtt://h/out/'")
    assert str(topology.nodes["a"].subscription) == meant
    assert topology.nodes["a"].publish.outputs == ("out/model", "out/prediction")
    assert parse_topology(dump_topology(topology, tmp_path), topology.path) == topology


@pytest.mark.parametrize(
    ("node", "words"),
    [
        ("data: 'mqtt://me:hunter2@host/air'", "holds a password"),
        ("data: 'mqtt://me:hunter2/x@host/air'", "expected mqtt://"),
        ("data: 'mqtt://host'", "expected mqtt://"),
        ("data: 'mqtt://host:99999/air'", "port"),
        ("data: 'mqtt://host/air#'", "whole level"),
        ("data: 'mqtt://host/#/t'", "whole level"),
        ("data: a.csv, publish: 'mqtt://host/out/#'", "one topic"),
        ("data: a.csv, spool_mib: 4", "no mqtt:// subscription"),
        ("data: 'mqtt://me@one/air', publish: 'mqtt://me@two/out'", "one MQTT password"),
    ],
)
def test_a_bad_url_is_refused_without_being_repeated(node, words, network):
    with pytest.raises(InputError, match=words) as error:
        network(node)
    assert "hunter2" not in str(error.value)


def test_kinds_that_a_stream_cannot_serve_are_refused(network):
    with pytest.raises(InputError, match="table of variables"):
        network(problem="kind: coupled, constraints: {power: 1}")
    with pytest.raises(InputError, match="paired by position"):
        network(problem="kind: columns, loss: squared, target: y")


def test_what_the_device_lacks_is_named(network, monkeypatch):
    topology = network("data: 'mqtt://me@127.0.0.1/air'")
    with pytest.raises(InputError, match=r"write it in .*keys/mqtt/a\.secret"):
        check_can_connect(topology, "a")
    monkeypatch.setitem(sys.modules, "paho", None)
    with pytest.raises(InputError, match="pip install paho-mqtt"):
        check_can_connect(topology, "a")


@pytest.mark.parametrize(
    ("wanted", "topic", "name"),
    [
        ("air/#", "air/pm", "pm"),
        ("air/#", "air/roof/pm", "roof/pm"),
        ("air/#", "air", "air"),
        ("dev/+/state", "dev/rh/state", "rh"),
        ("air/t", "air/t", "t"),
    ],
)
def test_a_bare_value_is_named_by_what_the_wildcards_match(wanted, topic, name):
    assert column_name(wanted, topic) == name


@pytest.mark.parametrize("keys", ["", ", time: at", ", format: {long: {name: n, value: v}}"])
def test_bare_values_make_a_row_for_each_interval(keys, network):
    topology = network(f"{URL}, every: 10s{keys}")
    receive(topology, (1, "x", "1"), (2, "y", '"5"'), (3, "x", "3\r\n"))
    receive(topology, (11, "y", "7\0"), (12, "x", "4"))
    shard = load_shard(topology, "a")
    assert (shard.matrix.tolist(), shard.target.numbers.tolist()) == ([[2], [4]], [5, 7])


@pytest.mark.parametrize("keys", ["", ", time: at", ", time: at, every: 1s", ", window: 1d"])
def test_objects_are_rows_and_their_arrival_is_no_feature(keys, network):
    topology = network(URL + keys, "loss: squared, target: y, ignore: [at]")
    payload = '{{\n "at": 171720720{0}, "air": {{"t": {0}}},\n "y": 1}}'
    receive(topology, *((n, "", payload.format(n)) for n in range(3)))
    shard = load_shard(topology, "a")
    assert (shard.columns, shard.matrix.tolist()) == (["air.t"], [[0], [1], [2]])
    assert not shard.warnings


@pytest.mark.parametrize(
    "payload",
    [b'{"y": 1', b"[1, 2]", b"\xff\xfe", b"\1\2", b"online", b"[" * 60_000, b"1" * 70_000],
    ids=lambda payload: repr(payload[:8]),
)
def test_what_is_no_reading_is_refused(payload, network):
    with pytest.raises(NoReading):
        row_of(payload, "x", "", stages_of(network().problem))


def test_a_batch_cut_at_any_byte_is_absent_with_its_receipts(network):
    topology = network()
    folder = topology.nodes["a"].data
    spool = Spool(folder, 2**20)
    spool.append(['{"y":1}'], ["0a"])
    (file,) = folder.iterdir()
    first = file.stat().st_size
    spool.append(['{"y":2}', '{"y":3}'], ["0b", "0c"])
    whole = file.read_bytes()
    for size in range(first, len(whole) + 1):
        file.write_bytes(whole[:size] + b"\0" * (size % 3))
        spool, is_whole = Spool(folder, 2**20), size == len(whole)
        assert [spool.holds(r) for r in ("0a", "0b", "0c")] == [True, is_whole, is_whole]
        found = read_node_table(topology, "a").column("y").numbers.tolist()
        assert found == ([1, 2, 3] if is_whole else [1])


def test_the_spool_keeps_the_newest_rows_and_each_arrives_once(network):
    topology = network()
    folder, limit = topology.nodes["a"].data, 2000
    spool, new, seen = Spool(folder, limit), Arrivals(topology, "a"), []
    for n in range(0, 120, 4):
        rows = [json.dumps({"received": 1717207200 + y, "y": y}) for y in range(n, n + 4)]
        spool.append(rows, ["0a"])
        assert sum(file.stat().st_size for file in folder.iterdir()) <= limit
        seen += new.take().column("y").numbers.tolist()
    assert seen == list(range(120))
    kept = read_node_table(topology, "a").column("y").numbers.tolist()
    assert 40 < len(kept) < 60 and kept == seen[-len(kept) :]


def test_a_fresh_segment_is_followed_without_reading_the_older_ones_again(network):
    topology = network()
    folder = topology.nodes["a"].data
    spool = Spool(folder, 2**16)
    spool.append(['{"x":0,"y":0}'] * 700, ["0a"])
    (reader := node_reader(topology, "a")).read()
    for n in range(1, 4):
        spool.append([json.dumps({"x": n, "y": n})], ["0a"])
        assert reader.read_on(whole_lines_only=True)
    assert len(list(folder.iterdir())) == 2
    assert reader.table().column("y").numbers.tolist() == [0] * 700 + [1, 2, 3]


def test_new_rows_are_told_from_old_in_a_growing_and_rotated_file(network, tmp_path, monkeypatch):
    monkeypatch.setattr(arrivals, "BACKLOG_ROWS", 5)
    file = tmp_path / "a.csv"
    file.write_text("x,y\n" + "1,1\n" * 10)
    new = Arrivals(network("data: a.csv, derive: {before: 'lag(x, 1)'}"), "a")
    assert new.take() is None
    file.write_text(file.read_text() + "1,1\n2,\n3,")
    assert new.take().column("x").numbers.tolist() == [1, 2]
    file.write_text(file.read_text() + "3\n")
    assert new.take().column("before").numbers.tolist() == [2]
    file.write_text("x,y\n7,7\n8,8\n")
    assert new.take().column("x").numbers.tolist() == [7, 8]


def test_a_row_that_the_model_refuses_costs_no_other_its_prediction(network, tmp_path):
    (tmp_path / "a.csv").write_text("x,y\n1,on\noops,on\n,off\n-1,\n2,off\n")
    topology = network("data: a.csv", "loss: logistic, target: y")
    result = dict.fromkeys(("iterations", "rounds", "objective", "gap", "bytes_sent"), 0)
    result |= {"status": "converged", "method": "auto", "consensus_error": 0, "nodes": ["a"]}
    result |= {"loss": "logistic", "target": "y", "labels": ["off", "on"]}
    model = Model.load(result | {"coefficients": {"x": np.log(3).item()}, "intercept": 0})
    answers, fault = predictions(model, read_node_table(topology, "a"))
    assert "line 3" in fault and "oops" in fault
    assert [answer["prediction"] for answer in answers] == ["on", "off", "on"]
    residuals = [answer["residual"] for answer in answers]
    assert residuals == pytest.approx([0.25, np.nan, -0.9], nan_ok=True)


def test_trials_use_the_spool_and_no_broker(network, tmp_path):
    topology = network(f"{URL}, publish: 'mqtt://127.0.0.1/out'")
    for trial in (LocalNetwork, write_testbed, lambda topology, _: load_shard(topology, "a")):
        with pytest.raises(InputError, match=r"no reading from mqtt://.*`agentd run`"):
            trial(topology, tmp_path / "out")
    assert "no reading from" in CliRunner().invoke(check.command, [str(topology.path)]).output
    receive(topology, *((n, "", json.dumps({"x": n, "y": n * n})) for n in range(5)))
    assert "5 rows used" in CliRunner().invoke(check.command, [str(topology.path)]).output
    (tmp_path / "out").mkdir()
    local = load_topology(LocalNetwork(topology, tmp_path / "out").topology.path)
    assert not local.nodes["a"].uses_mqtt
    assert load_shard(local, "a").rows == 5


def test_a_bundle_has_the_extra_and_only_its_own_password(network, tmp_path, monkeypatch):
    monkeypatch.setattr(bundles, "own_wheel", lambda extras: Wheel("w.whl", b"", ",".join(extras)))
    topology = network("data: 'mqtt://me@127.0.0.1/air/#'")
    out = tmp_path / "out"
    assert "put its MQTT password in" in str(bundles.write_bundles(topology, out).notices)
    (tmp_path / "keys/mqtt").mkdir()
    (tmp_path / "keys/mqtt/a.secret").write_text("hunter2")
    receive(topology, (0, "", '{"y": 1}'))
    assert "subscribes to mqtt://me@" in bundles.write_bundles(topology, out).contents["a"]
    holders = [
        path for path in out.rglob("*") if path.is_file() and b"hunter2" in path.read_bytes()
    ]
    assert holders == [out / "a/keys/mqtt/a.secret"]
    assert not list(out.rglob("*.jsonl"))
    assert "extras=mqtt" in (out / "a/install.sh").read_text()
    credential = "LoadCredential=mqtt-password:/etc/agentd/a/keys/mqtt/a.secret"
    assert credential in (out / "a/bundle.conf").read_text()
    shipped = load_topology(out / "a/topology.yaml").nodes["a"]
    assert shipped.subscription == topology.nodes["a"].subscription
