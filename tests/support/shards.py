"""Shards loaded from text, as a node would load them."""

from functools import reduce

from agentd.config.loader import parse_topology
from agentd.config.topology import Address, Format, NodeSpec, Problem, Topology
from agentd.data.schema import Offer, merge_offers, settle
from agentd.data.shard import load_shard

# The sensor columns of the public air-quality table.
AIR = (
    "PT08.S1(CO)", "PT08.S2(NMHC)", "PT08.S3(NOx)", "PT08.S4(NO2)", "PT08.S5(O3)", "T", "RH", "AH",
)  # fmt: skip


def one_node(path, node="a", own_format=None, **problem):
    spec = NodeSpec(Address("127.0.0.1", 7401), data=path, format=own_format or Format())
    problem = Problem(**{"loss": "squared", "target": "y", **problem})
    return Topology(path, "test", problem, {node: spec}, {node: ()})


def configured(folder, problem="", node="", data="data"):
    """Node `a`, with keys as a topology file spells them."""
    text = f"problem: {{loss: squared, target: y, {problem}}}\n"
    text += f"nodes: {{a: {{data: '{data}', {node}}}}}"
    return parse_topology(text, folder / "topology.yaml")


def staged(folder, content, problem="", node=""):
    saved(folder, content)
    return load_shard(configured(folder, problem, node), "a")


def values(shard):
    """Each column of numbers, the target's too, as a list."""
    names = [name for name in shard.columns if name not in [c.name for c in shard.text]]
    return dict(zip(names, shard.matrix.T.tolist(), strict=True)) | {
        "y": list(shard.target.numbers)
    }


def saved(folder, content, name="data"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def shard_of(folder, content, node="a", **problem):
    return load_shard(one_node(saved(folder, content, node), node, **problem), node)


def agreed(*shards):
    offer = reduce(merge_offers, [shard.offer() for shard in shards], Offer())
    return settle(offer, shards[0].problem)


def encoded(shard):
    return shard.encode(agreed(shard))
