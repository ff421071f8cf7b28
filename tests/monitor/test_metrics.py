import http.client
import re
import socket
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from agentd.config.ports import free_ports
from agentd.config.topology import Address
from agentd.errors import AgentdError, InputError
from agentd.monitor.collect.board import Board
from agentd.monitor.collect.sample import take_sample
from agentd.monitor.metrics import metrics_address, serve_metrics
from agentd.protocol.report import Progress
from agentd.protocol.result import NodeFit
from tests.support.fake_nodes import AWKWARD, finished, line_topology, result_of, solving

ROOT = Path(__file__).parents[2]
RULES = ROOT / "deploy" / "alerts.yml"
MANUAL = ROOT / "docs" / "monitoring.md"


@pytest.fixture(scope="module")
def scraped():
    topology = line_topology([AWKWARD, "down"])
    report = solving(
        AWKWARD, 200, progress=Progress(200, 1, 0.01, 0, 0), dropped={"rate": 3}, model_version=2
    )
    scores = {"fit": {"r2": 0.75}, "holdout": {"rmse": 2.5}}
    earlier = result_of([AWKWARD], by_node={AWKWARD: NodeFit(9, -0.4, 2.1)}, **scores)
    board = Board(topology, 0.0)
    for each in (finished(AWKWARD, earlier, "r0"), report):
        board.post(each, 0.0)
    (port,) = free_ports(1)
    with (
        serve_metrics(topology, str(port)) as publish,
        closing(http.client.HTTPConnection("127.0.0.1", port)) as client,
    ):
        publish(take_sample(board, 0.0, 1.7e9, lambda name: ""))
        client.request("GET", "/metrics")
        return client.getresponse().read().decode()


def test_metrics_hold_the_sample_with_names_intact(scraped):
    values = {
        (sample.name, sample.labels.get("node")): sample.value
        for family in text_string_to_metric_families(scraped)
        for sample in family.samples
    }
    assert values["agentd_gap_ratio", None] == 0.01
    assert (values["agentd_node_up", AWKWARD], values["agentd_node_up", "down"]) == (1, 0)
    assert values["agentd_node_sent_bytes_total", AWKWARD] == 20_000
    assert (values["agentd_fit_score", None], values["agentd_node_bias", AWKWARD]) == (0.75, -0.4)
    assert ("agentd_node_round", "down") not in values


def test_the_first_releases_metrics_keep_their_names(scraped):
    released = (ROOT / "tests/formats/v1/metrics.txt").read_text().split()
    assert set(released) <= set(re.findall(r"^agentd_\w+", scraped, re.M))


def test_a_counter_of_drops_is_there_before_its_first_drop(scraped):
    drops = {
        sample.labels["reason"]: sample.value
        for family in text_string_to_metric_families(scraped)
        for sample in family.samples
        if sample.name == "agentd_node_dropped_messages_total"
    }
    assert drops.pop("rate") == 3
    assert {"malformed", "sender", "key", "handshake"} <= set(drops)
    assert set(drops.values()) == {0}


def test_the_rules_use_only_metrics_that_exist(scraped):
    used = set(re.findall(r"agentd_\w+", RULES.read_text()))
    assert used
    assert used <= set(re.findall(r"^agentd_\w+", scraped, re.MULTILINE))


def test_the_manual_lists_exactly_the_metrics_that_exist(scraped):
    listed = re.findall(r"`(agentd_\w+[a-z])`", MANUAL.read_text().partition("## Prometheus")[2])
    assert set(listed) == set(re.findall(r"^agentd_\w+", scraped, re.MULTILINE))


def test_metrics_stay_on_loopback_unless_a_host_is_given():
    assert metrics_address("9464") == metrics_address(":9464") == Address("127.0.0.1", 9464)
    assert metrics_address("*:9464") == Address("0.0.0.0", 9464)
    with pytest.raises(InputError, match="not an address"):
        metrics_address("metrics")


def test_a_port_in_use_is_one_clear_error():
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(AgentdError, match="cannot serve metrics on 127"),
        serve_metrics(line_topology("a"), str(taken.getsockname()[1])),
    ):
        pass


def promtool(*arguments, text=None):
    ran = subprocess.run(["promtool", *arguments], input=text, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout + ran.stderr


@pytest.mark.deployment
def test_promtool_accepts_the_metrics_and_the_rules(scraped):
    promtool("check", "metrics", text=scraped)
    promtool("check", "rules", str(RULES))


@pytest.mark.deployment
def test_only_a_network_that_is_stuck_counts_as_stalled(tmp_path):
    networks = {"stuck": ("waiting", 0), "moving": ("solving", 9), "done": ("converged", 0)}
    series = []
    for network, (state, step) in networks.items():
        series += [
            {"series": f'agentd_round{{network="{network}"}}', "values": f"5+{step}x20"},
            {"series": f'agentd_state{{network="{network}",state="{state}"}}', "values": "1+0x20"},
        ]
    alert = {
        "exp_labels": {"network": "stuck", "severity": "critical"},
        "exp_annotations": {"summary": "stuck has a run open and completes no rounds."},
    }
    check = {"eval_time": "15m", "alertname": "AgentdStalled", "exp_alerts": [alert]}
    test = {"interval": "1m", "input_series": series, "alert_rule_test": [check]}
    (tmp_path / "test.yml").write_text(yaml.dump({"rule_files": [str(RULES)], "tests": [test]}))
    promtool("test", "rules", str(tmp_path / "test.yml"))


@pytest.mark.deployment
def test_only_the_sensor_that_drifts_raises_the_alert(tmp_path):
    nodes = {"a": ("0.5+0x150", "1.1+0x150"), "b": ("0.4+0x150", "1+0x150")}
    nodes["c"] = ("0-0.03x150", "1+0.03x150")
    series = [
        {"series": f'agentd_node_{metric}{{network="net",node="{node}"}}', "values": values}
        for node, figures in nodes.items()
        for metric, values in zip(("bias", "rmse"), figures, strict=True)
    ]
    summary = "c is off by more than a usual node's error; check its sensor."
    alert = {
        "exp_labels": {"network": "net", "node": "c", "severity": "warning"},
        "exp_annotations": {"summary": summary},
    }
    checks = [
        {"eval_time": time, "alertname": "AgentdSensorDrift", "exp_alerts": alerts}
        for time, alerts in (("70m", []), ("140m", [alert]))
    ]
    test = {"interval": "1m", "input_series": series, "alert_rule_test": checks}
    (tmp_path / "test.yml").write_text(yaml.dump({"rule_files": [str(RULES)], "tests": [test]}))
    promtool("test", "rules", str(tmp_path / "test.yml"))
