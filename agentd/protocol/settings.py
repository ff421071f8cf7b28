"""The part of the topology file on which all nodes must agree."""

import hashlib

import msgspec

from agentd.config.topology import Topology

LONGEST_SHOWN = 60


def digest_of(*values: object) -> str:
    return hashlib.blake2b(msgspec.json.encode(values), digest_size=8).hexdigest()


def settings_of(topology: Topology) -> dict[str, str]:
    """Keyed as in the file, so that a difference can be named. Long values become digests."""
    problem = msgspec.structs.asdict(topology.problem)
    del problem["format"]  # how a node reads its own file is its own affair
    values = {
        "name": topology.name,
        "nodes": list(topology.graph),
        "links": topology.graph,
        "network.on_silence": topology.network.on_silence,
        "network.peer_timeout": topology.network.peer_timeout,
        **{f"problem.{key}": value for key, value in problem.items()},
        **{f"solver.{k}": value for k, value in msgspec.structs.asdict(topology.solver).items()},
    }
    return {key: _shown(value) for key, value in values.items() if value not in (None, (), {})}


def difference(name: str, mine: dict[str, str], other: str, theirs: dict[str, str]) -> str:
    """`problem.l1 is 2.0 on hall and 1.0 on roof`, for settings that differ."""
    key = next(key for key in {**mine, **theirs} if mine.get(key) != theirs.get(key))
    here, there = (side.get(key, "unset")[:LONGEST_SHOWN] for side in (mine, theirs))
    return f"{key[:LONGEST_SHOWN]} is {there} on {other} and {here} on {name}"


def _shown(value: object) -> str:
    text = msgspec.json.encode(value).decode()
    if len(text) <= LONGEST_SHOWN:
        return text
    return f"{text[: LONGEST_SHOWN - 24]}… ({digest_of(value)})"
