"""How nodes that hold different columns agree on their rows. Keys travel as 64-bit hashes."""

import hashlib

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from agentd.arrays import Array
from agentd.config.names import fold
from agentd.config.topology import Problem
from agentd.data.cells import Zone, quoted
from agentd.data.schema import Schema, check_names_found
from agentd.data.usable import Shard
from agentd.errors import InputError
from agentd.text import listing

_ID = np.dtype("<u8")


class Holding(Struct, frozen=True, array_like=True):
    features: list[str]
    rows: int
    file_rows: int
    has_target: bool
    found: list[str]
    key_zone: Zone
    has_keys: bool = False


class Holdings(Struct, frozen=True, array_like=True):
    """Of some nodes: what each has, and the rows that all of them have. A relay's is empty."""

    by_node: dict[str, Holding] = {}
    ids: bytes = b""

    def __post_init__(self) -> None:
        if len(self.ids) % _ID.itemsize:
            raise ValueError("the row ids are cut short")


class Alignment(Struct, frozen=True, array_like=True):
    owner: str  # the node whose target is used
    ids: bytes
    unmatched: dict[str, int]

    @property
    def rows(self) -> int:
        return len(self.ids) // _ID.itemsize


def row_ids(shard: Shard) -> NDArray[np.uint64]:
    if shard.keys is None:
        return shard.positions.astype(_ID)
    hashes = (hashlib.blake2b(key.encode(), digest_size=8).digest() for key in shard.keys)
    return np.frombuffer(b"".join(hashes), _ID)


def holdings_of(shard: Shard, schema: Schema) -> Holdings:
    mine = Holding(
        schema.features,
        shard.rows,
        shard.file_rows,
        shard.has_target,
        shard.found,
        shard.key_zone,
        shard.keys is not None,
    )
    return Holdings({shard.node: mine}, np.sort(row_ids(shard)).tobytes())


def merge_holdings(a: Holdings, b: Holdings) -> Holdings:
    if not (a.by_node and b.by_node):
        return a if a.by_node else b
    shared = np.intersect1d(np.frombuffer(a.ids, _ID), np.frombuffer(b.ids, _ID), True)
    return Holdings(a.by_node | b.by_node, shared.tobytes())


def align(holdings: Holdings, problem: Problem, order: list[str]) -> Alignment:
    held = {name: holdings.by_node[name] for name in order if name in holdings.by_node}
    owner = next((name for name, holding in held.items() if holding.has_target), None)
    if owner is None:
        raise InputError(
            f"no node that takes part has the target {quoted(problem.target or '')};"
            " it must be a column in one node's file at least"
        )
    found = (name for holding in held.values() for name in holding.found)
    features = [name for holding in held.values() for name in holding.features]
    check_names_found(found, [name.partition("=")[0] for name in features], problem)
    if not features and not problem.intercept:
        raise InputError("there is no feature and no intercept to fit; check `features`")
    check_compatible(Holdings(held, holdings.ids), problem)
    rows = len(holdings.ids) // _ID.itemsize
    unmatched = {name: holding.rows - rows for name, holding in held.items() if holding.rows > rows}
    return Alignment(owner, holdings.ids, unmatched)


def check_compatible(holdings: Holdings, problem: Problem) -> None:
    """Refuse what no further node could put right."""
    _check_features(holdings.by_node)
    _check_zones(holdings.by_node)
    has_keys = problem.key or any(holding.has_keys for holding in holdings.by_node.values())
    if not has_keys:
        _check_row_counts(holdings.by_node)
    if not holdings.ids:
        raise InputError(
            f"no row is usable on all of {listing(holdings.by_node)}; check that their"
            f" {'keys are written alike' if has_keys else 'missing values leave some rows'}"
            + ("; times that differ by a little need `every`" if has_keys else "")
        )


def target_digest(target: Array) -> str:
    """Of the agreed rows' target. Adding 0 gives -0.0 the bytes of 0.0."""
    return hashlib.sha256((target + 0.0).tobytes()).hexdigest()[:16]


def check_same_target(digests: dict[str, str], owner: str) -> None:
    if others := [node for node, digest in digests.items() if digest != digests[owner]]:
        raise InputError(
            f"the target on {listing(others)} differs from that on {owner} in some row; check"
            " that the rows line up, with any `weights` and `offset`, or keep the target in one"
            " file only"
        )


def rows_in_order(shard: Shard, alignment: Alignment) -> NDArray[np.intp]:
    """The shard's row for each agreed row."""
    ids = row_ids(shard)
    order = np.argsort(ids, kind="stable")
    return order[np.searchsorted(ids, np.frombuffer(alignment.ids, _ID), sorter=order)]


def _check_features(held: dict[str, Holding]) -> None:
    holders: dict[str, str] = {}
    for node, holding in held.items():
        for feature in holding.features:
            if (other := holders.setdefault(fold(feature), node)) != node:
                raise InputError(
                    f"column {quoted(feature)} is a feature on both {other} and {node}; rename or"
                    " remove it on one, or if it names the rows, make it problem.key"
                )


def _check_zones(held: dict[str, Holding]) -> None:
    """A time with no zone counts as UTC, which is a poor guess beside a clock that is local."""
    nodes = {holding.key_zone: node for node, holding in held.items()}
    if "offset" in nodes and "unstated" in nodes:
        raise InputError(
            f"the keys have a time zone on {nodes['offset']} and none on {nodes['unstated']}, so"
            " rows could be paired hours apart; write the zone on every node, or on none"
        )


def _check_row_counts(held: dict[str, Holding]) -> None:
    by_count: dict[int, list[str]] = {}
    for node, holding in held.items():
        by_count.setdefault(holding.file_rows, []).append(node)
    if len(by_count) > 1:
        counts = (f"{count:,} on {listing(nodes, 3)}" for count, nodes in by_count.items())
        raise InputError(
            f"rows align by position, but the files differ in their rows: {'; '.join(counts)};"
            " make them equal, or set problem.key to a column that names each row"
        )
