"""What the first release stored must open whole in every later one. Never edit the samples.

A new version of a format gets a new folder. The recording's sample is with the monitor's tests.
"""

import json
from pathlib import Path

import msgspec
import pytest
from msgspec.structs import replace

from agentd import Model
from agentd.config.loader import load_topology
from agentd.config.topology import Address, Constraint, Format, Network, Problem, Solver
from agentd.daemon.keys import load_keyring
from agentd.monitor.collect.merge import merge_results
from agentd.protocol import wire
from agentd.protocol.checkpoint import decode_checkpoint
from agentd.protocol.result import Result
from agentd.simulation.world import World
from tests.support.surface import public_surface

V1 = Path(__file__).with_name("v1")
EXAMPLES = Path(__file__).parents[2] / "topology"
KINDS = ["heating", "batches", "dispatch"]


def test_topology_files():
    topology = load_topology(V1 / "topology.yaml")
    assert topology.problem == Problem(
        loss="huber",
        huber_delta=2,
        target="kwh",
        ignore=("note",),
        l1=1e-4,
        l2=0.5,
        bounds=(0, None),
        intercept=False,
        standardize=True,
        missing=("-200",),
        format=Format(";", ",", "cp1252", True, 2),
        window=1000,
        holdout=0.2,
    )
    assert topology.solver == Solver("ic-admm", 0.5, 3, tolerance=1e-5, max_iterations=500)
    assert topology.network == Network(4, "continue", "curve", V1 / "secrets")
    assert topology.graph == {"no": ("010",), "010": ("no",)}
    assert topology.nodes["no"].listen == Address("*", 7401)
    columns = load_topology(V1 / "topology-columns.yaml").problem
    assert (columns.key, columns.positive, columns.features) == ("id", "yes", ("a", "b"))
    assert list(load_topology(V1 / "topology-coupled.yaml").problem.constraints.values()) == [
        Constraint(189.2, 189.2),
        Constraint(None, 90),
        Constraint(5, 9),
    ]


@pytest.mark.parametrize("example", KINDS)
def test_a_result_loses_no_field(example):
    text = (V1 / f"{example}.json").read_text()
    read = json.loads(msgspec.json.decode(text, type=Result).to_json())
    assert read.items() >= json.loads(text).items()


def test_a_result_still_predicts():
    stored = json.loads((V1 / "heating.json").read_text())
    row = {name: [2.0] for name in stored["coefficients"]}
    expected = stored["intercept"] + 2 * sum(stored["coefficients"].values())
    assert Model.load(V1 / "heating.json").predict(row) == pytest.approx([expected])


@pytest.mark.parametrize("example", KINDS)
def test_a_network_resumes_from_its_checkpoints(example):
    world, logged = World.from_files(load_topology(EXAMPLES / example / "topology.yaml")), []
    for node in world.topology.nodes:
        world.disks[node] = (V1 / f"{example}-{node}.checkpoint").read_bytes()
        assert decode_checkpoint(node, world.disks[node]).warm
    world.on_log = lambda node, text: logged.append(text)
    result, stored = merge_results(world.solve()), json.loads((V1 / f"{example}.json").read_text())
    assert not [text for text in logged if "afresh" in text]
    assert result.objective == pytest.approx(stored["objective"], rel=1e-6)
    # With a squared loss, `rows` takes as few iterations from any start.
    assert result.iterations < stored["iterations"] / (1 if example == "heating" else 2)


@pytest.mark.parametrize(
    ("example", "method"), list(zip(KINDS, ["ic-admm", "idc-admm", "idc-admm"], strict=True))
)
def test_an_interrupted_run_keeps_its_progress(example, method):
    """The samples were saved 70% of the way through."""
    topology = replace(load_topology(EXAMPLES / example / "topology.yaml"), solver=Solver(method))
    cold, world = merge_results(World.from_files(topology).solve()), World.from_files(topology)
    world.disks = {node: (V1 / f"{example}-{node}.midrun").read_bytes() for node in topology.nodes}
    result = merge_results(world.solve())
    assert result.status == "converged"
    assert result.objective == pytest.approx(cold.objective, rel=2e-6)
    assert result.iterations < 0.7 * cold.iterations


def test_a_checkpoint_of_libsvm_data_with_unused_indices_is_resumed():
    world = World.from_files(load_topology(V1 / "gaps.yaml"))
    world.disks = {node: (V1 / f"gaps-{node}.checkpoint").read_bytes() for node in "ab"}
    result, stored = merge_results(world.solve()), json.loads((V1 / "gaps.json").read_text())
    assert result.coefficients == pytest.approx(stored["coefficients"], abs=0.01)
    assert result.iterations < stored["iterations"] / 4


def test_every_name_argument_and_flag_is_still_there():
    """An argument keeps its place and its default. More may follow it, if they are optional."""
    today = dict(public_surface())
    for name, arguments in json.loads((V1 / "surface.json").read_text()).items():
        assert name in today
        assert today[name][: len(arguments)] == arguments, name
        assert all("=" in added for added in today[name][len(arguments) :]), name


@pytest.mark.parametrize("body", [wire.Query, wire.Answer])
def test_a_monitors_messages_decode_and_keep_their_version(body):
    data = (V1 / f"{body.__name__.lower()}.message").read_bytes()
    sender, decoded = wire.decode(data)
    assert isinstance(decoded, body)
    assert wire.encode(sender, decoded)[:2] == data[:2]  # both may gain fields


@pytest.mark.parametrize("name", ["hello", "frame"])
def test_a_daemon_of_the_first_release_is_told_apart(name):
    with pytest.raises(wire.PeerError, match="speaks version 1 and this node 2; give both the"):
        wire.decode((V1 / f"{name}.message").read_bytes())


def test_keys(tmp_path):
    public, secret = (V1 / "throwaway-keys.txt").read_bytes().splitlines(keepends=True)
    (tmp_path / "no.pub").write_bytes(public)
    (tmp_path / "no.secret").write_bytes(secret)
    topology = load_topology(V1 / "topology.yaml")
    topology = replace(topology, network=replace(topology.network, keys=tmp_path))
    assert load_keyring(topology, "no", []).public == public.strip()
