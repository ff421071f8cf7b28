"""Changing a running network piece by piece, and what the log says of a neighbour that is away."""

import numpy as np
import pytest
from msgspec.structs import replace

from agentd.config.graph import graph_from_links, named_graph
from agentd.config.topology import Network
from agentd.data.shard import shard_from_arrays
from agentd.protocol.status import Failure
from agentd.simulation.faults import Faults
from tests.support.central import true_gap
from tests.support.problems import (
    node_names,
    row_shards,
    rows_problem,
    synthetic,
    topology_of,
    world_of,
)

PROBLEM, (MATRIX, TARGET) = rows_problem("squared", l1=1.0), synthetic("squared", rows=200)
NAMES = node_names(5)
SHARDS = row_shards(PROBLEM, MATRIX, TARGET, 5)
FOUR, FIVE = (topology_of(PROBLEM, named_graph("line", NAMES[:n]), SHARDS) for n in (4, 5))


def running(topology):
    world = world_of(PROBLEM, SHARDS)
    world.topology, world.files = topology, dict.fromkeys(topology.nodes, topology)
    world.solve()
    return world


def test_a_node_joins_and_is_retired_with_the_new_file_on_its_neighbour_alone():
    world = running(FOUR)
    world.topology = FIVE
    world.reload("n3", FIVE)
    world.run_for(30)
    assert world.reports()["n0"].detail == "waiting for n4"
    joined = world.solve()[0]
    assert (joined.nodes, joined.version) == (NAMES, 2)
    assert true_gap(joined, PROBLEM, MATRIX, TARGET) <= 1e-6
    assert "n4" in world.nodes["n0"].graph

    world.topology = FOUR
    world.reload("n3", FOUR)
    world.run_for(60)
    retired = world.reports()["n0"].result
    assert (retired.status, retired.nodes, retired.missing) == ("converged", NAMES[:4], [])
    assert true_gap(retired, PROBLEM, MATRIX[:160], TARGET[:160]) <= 1e-6
    assert world.reports()["n4"].model_version == 2  # it publishes no model of its own rows


def test_moving_a_link_never_gives_a_model_of_part_of_the_network():
    world, models = running(FIVE), []
    world.on_publish = lambda name, result: models.append(result)
    links = [("n0", "n1"), ("n1", "n2"), ("n3", "n4"), ("n0", "n4")]
    world.topology = moved = topology_of(PROBLEM, graph_from_links(NAMES, links), SHARDS)
    for name in ("n2", "n3", "n0", "n4"):
        world.reload(name, moved)
        world.run_for(30)
    assert world.solve()[0].version > 1
    assert {len(model.nodes) for model in models} == {5}


def test_while_settings_differ_each_keeps_its_model_and_the_one_behind_is_named():
    world, models = running(FOUR), []
    world.on_publish = lambda name, result: models.append(result)
    world.topology = changed = replace(FOUR, problem=replace(PROBLEM, l1=2.0))
    for name in NAMES[:3]:
        world.reload(name, changed)
    world.run_for(30)
    assert not models
    assert all("n3 is behind" in report.detail for report in world.reports().values())
    world.reload("n3", changed)
    world.run_for(1)
    assert world.solve()[0].version == 2


def test_a_neighbour_lost_for_long_is_a_warning_and_a_restart_is_not():
    world, said, warnings = running(FOUR), [], []
    world.on_log, world.on_warning = lambda name, text: said.append(text), warnings.append
    world.crash("n3")
    world.run_for(15)
    world.start("n3")
    world.run_for(60)
    assert not warnings
    assert not [text for text in said if "firewall" in text]
    world.crash("n3")
    world.run_for(60)
    assert len(warnings) == 1 and warnings[0].startswith("n3 has not been heard for 3")


def test_an_input_error_ends_a_run_under_continue_although_a_node_is_absent():
    problem = rows_problem("logistic")
    shards = {name: shard_from_arrays(name, problem, MATRIX, np.ones(200)) for name in NAMES[:3]}
    world = world_of(problem, shards, network=Network(on_silence="continue"))
    world.start("n0", "n1")
    world.run_for(60)
    for node in world.nodes.values():
        assert isinstance(node.outcome(), Failure) and "two classes" in node.outcome().message


@pytest.mark.parametrize("columns", [6, 80])
def test_a_thin_link_shows_no_false_silence_and_carries_no_copies(columns):
    problem, table = rows_problem("logistic", l2=1.0), synthetic("logistic", 300, columns)
    quick, thin = (
        world_of(problem, row_shards(problem, *table, 3), "line", faults=faults)
        for faults in (Faults(), Faults(delay_s=0.3, bandwidth_bps=20_000))
    )
    said = []
    thin.on_log = lambda name, text: thin.now > 5 and said.append(text)
    result = thin.solve()[0]
    assert true_gap(result, problem, *table) <= 1e-6
    assert not [text for text in said if "waiting" in text]
    assert result.bytes_sent < 1.3 * quick.solve()[0].bytes_sent
