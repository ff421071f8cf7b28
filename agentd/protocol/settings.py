"""The part of the topology file on which all nodes must agree."""

import hashlib

import msgspec

from agentd.config.topology import Topology

LONGEST_SHOWN = 60
LOSS_CODE = "loss code"
# A monitor of the first release expects these even when they are off, and no later key that is.
_ALWAYS_SHOWN = ("l1", "l2", "intercept", "standardize", "holdout")


def digest_of(*values: object) -> str:
    return hashlib.blake2b(msgspec.json.encode(values), digest_size=8).hexdigest()


def number_of(*values: object) -> int:
    """A digest of 63 bits."""
    digest = hashlib.blake2b(msgspec.msgpack.encode(values), digest_size=8).digest()
    return int.from_bytes(digest) >> 1


def agreed_settings(topology: Topology) -> dict[str, str]:
    """Nodes and links may differ between files, as each node knows best of its own."""
    # Imported on use, because `agentd status` must start without numpy.
    from agentd.optim.objectives.named_loss import loss_code

    code = loss_code(topology.problem)
    return _settings(topology) | ({LOSS_CODE: code} if code else {})


def settings_of(topology: Topology) -> dict[str, str]:
    """What a monitor compares with its own file."""
    graph = {"nodes": _shown(list(topology.graph)), "links": _shown(topology.graph)}
    return _settings(topology) | graph


def _settings(topology: Topology) -> dict[str, str]:
    """Keyed as in the file, so that a difference can be named. Long values become digests."""
    problem = msgspec.structs.asdict(topology.problem)
    del problem["format"]  # how a node reads its own file is its own affair
    values = {
        "name": topology.name,
        "network.on_silence": topology.network.on_silence,
        "network.peer_timeout": topology.network.peer_timeout,
        **{
            f"problem.{key}": value
            for key, value in problem.items()
            if value or key in _ALWAYS_SHOWN
        },
        **{f"solver.{k}": value for k, value in msgspec.structs.asdict(topology.solver).items()},
    }
    return {key: _shown(value) for key, value in values.items() if value not in (None, (), {})}


def without_graph(settings: dict[str, str]) -> dict[str, str]:
    return {key: value for key, value in settings.items() if key not in ("nodes", "links")}


def differ_only_in_code(mine: dict[str, str], theirs: dict[str, str]) -> bool:
    return mine | {LOSS_CODE: ""} == theirs | {LOSS_CODE: ""}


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
