"""Turning one table into shards and a topology file.

The whole table is validated first, and the shards are read back before they are put in place.
So a split that fails leaves the folder's files as they were.
"""

import dataclasses
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from msgspec.structs import replace

from agentd.config.loader import DEFAULT_NAME, load_topology
from agentd.config.names import fold
from agentd.config.topology import Format, Graph, Network, NodeSpec, Problem, Solver, Topology
from agentd.config.writer import dump_topology
from agentd.data.cells import quoted
from agentd.data.derive import reach_of
from agentd.data.schema import Schema, settle
from agentd.data.shard import Shard, shard_from_table
from agentd.data.table import Table
from agentd.data.writer import write_table
from agentd.errors import AgentdError, InputError
from agentd.prepare.split_network import NodePlan
from agentd.prepare.split_reading import read_to_split, with_time_column
from agentd.prepare.split_shards import cut_columns, cut_rows, feature_columns, rows_by_value
from agentd.prepare.survey import Agreement, agree, read_file
from agentd.text import listing, printable

TOPOLOGY_FILE = "topology.yaml"


@dataclass(frozen=True)
class SplitPlan:
    problem: Problem  # its kind says whether rows or columns are shared out
    solver: Solver = field(default_factory=Solver)
    network: Network = field(default_factory=Network)
    nodes: NodePlan = field(default_factory=NodePlan)
    name: str | None = None
    by_value: str | None = None
    shuffle: bool = False
    seed: int = 0
    target_on_all: bool = False


@dataclass(frozen=True)
class Split:
    topology: Topology
    agreement: Agreement
    notices: list[str]


def split_table(data: Path, folder: Path, plan: SplitPlan, *, force: bool = False) -> Split:
    table, derived, problem = read_to_split(data, plan.problem, plan.by_value)
    is_derived_here = plan.problem.derive != problem.derive
    plan = dataclasses.replace(plan, problem=problem)
    problem = _without_grouping_column(plan, table)
    whole = shard_from_table(str(data), replace(problem, kind="rows", window=None), derived)
    if not whole.rows:
        raise InputError("; ".join([f"{data} has no usable row", *whole.notices[-1:]]))
    schema = settle(whole.offer(), whole.problem)
    if problem.kind == "columns" and table.sparse is not None:
        # An index that is 0 in every row will be on no node.
        schema = replace(schema, span=None, used=b"", columns=feature_columns(table, whole))
    graph, holders, shards = _cut(table, whole, plan)
    suffix = "csv" if table.sparse is None else "libsvm"
    files = {name: Path(f"{name}.{suffix}") for name in holders}
    _check_destination(folder, [*files.values(), Path(TOPOLOGY_FILE)], data, force=force)
    addresses = zip(graph, plan.nodes.addresses(len(graph)), strict=True)
    draft = Topology(
        path=Path(TOPOLOGY_FILE),
        name=printable(plan.name or data.stem).strip() or DEFAULT_NAME,
        # Shards are written plainly, and those of columns hold no column that is ignored.
        problem=replace(
            problem, format=Format(), ignore=problem.ignore if problem.kind == "rows" else ()
        ),
        nodes={name: NodeSpec(address, data=files.get(name)) for name, address in addresses},
        graph=graph,
        solver=plan.solver,
        network=plan.network,
    )
    written = (with_time_column(shard, problem) for shard in shards)
    agreement = _write(folder, draft, zip(files.values(), written, strict=True), schema)
    topology = load_topology(folder / TOPOLOGY_FILE)
    notices = whole.warnings + whole.notices + _notices(plan, table, topology)
    if is_derived_here:
        notices.append("the shards hold the derived columns, so `predict` needs them as well")
    return Split(topology, agreement, notices)


def _without_grouping_column(plan: SplitPlan, table: Table) -> Problem:
    """A node's name is no measurement, so it is a feature only if `features` says so."""
    problem = plan.problem
    column = table.find(plan.by_value) if plan.by_value else None
    if column is None or problem.features is not None or table.sparse is not None:
        return problem
    if fold(column.name) in map(fold, (problem.target or "", *problem.ignore)):
        return problem
    return replace(problem, ignore=(*problem.ignore, column.name))


def _cut(table: Table, whole: Shard, plan: SplitPlan) -> tuple[Graph, list[str], Iterable[Table]]:
    """The graph, the nodes that hold data, and their shards."""
    order = np.arange(table.rows)
    if plan.shuffle:
        np.random.default_rng(plan.seed).shuffle(order)
    if plan.by_value:
        groups = rows_by_value(table, plan.by_value, order)
        graph = plan.nodes.for_values(groups, plan.seed)
        spellings = {fold(name): name for name in graph}
        return graph, [spellings[fold(v)] for v in groups], map(table.take, groups.values())
    if plan.problem.kind == "rows":
        graph = plan.nodes.for_parts(whole.rows, "row", plan.seed)
        holders = list(graph)[: whole.rows]
        return graph, holders, cut_rows(table, whole.positions, order, len(holders))
    width = len(feature_columns(table, whole))
    if not width:
        raise InputError(f"{table.path} has no feature column to share out; split it by rows")
    graph = plan.nodes.for_parts(width, "column", plan.seed)
    holders = list(graph)[:width]
    shards = cut_columns(table, whole, order, len(holders), target_on_all=plan.target_on_all)
    return graph, holders, shards


def _check_destination(folder: Path, files: list[Path], data: Path, *, force: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give --out a folder")
    taken = [folder / file for file in files if os.path.lexists(folder / file)]
    for path in taken:
        if path.is_dir() or (path.exists() and path.samefile(data)):
            what = "a folder" if path.is_dir() else "the data itself"
            raise InputError(f"{path} is {what}, and would be replaced; choose another --out")
    if taken and not force:
        raise InputError(
            f"{folder} already holds {listing(path.name for path in taken)}; "
            "choose another --out, or add --force to replace them"
        )


def _write(
    folder: Path, draft: Topology, shards: Iterable[tuple[Path, Table]], schema: Schema
) -> Agreement:
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=folder, prefix=".split-") as name:
        scratch, files = Path(name), []
        for file, shard in shards:
            write_table(shard, scratch / file)
            files.append(file)
        (scratch / draft.path).write_text(dump_topology(draft, scratch), encoding="utf-8")
        agreement = _read_back(load_topology(scratch / draft.path), schema)
        for file in (*files, draft.path):
            (scratch / file).replace(folder / file)
    return agreement


def _read_back(topology: Topology, schema: Schema) -> Agreement:
    readings = [read_file(topology, name) for name, node in topology.nodes.items() if node.data]
    agreement = agree(topology, readings)
    assert agreement is not None
    changed = set(agreement.features) ^ set(schema.features)
    problem = topology.problem
    # With these, which rows a node has depends on where the table was cut.
    may_differ = (
        problem.window or problem.every or problem.min_rows or reach_of(problem.derive.items())
    )
    if not may_differ and (changed or agreement.rows != schema.rows):
        raise AgentdError(
            f"the shards would not read back as the table does ({agreement.rows:,} of "
            f"{schema.rows:,} rows, features that differ: {listing(sorted(changed)) or 'none'}); "
            "name the columns to use with --features"
        )
    return agreement


def _notices(plan: SplitPlan, table: Table, topology: Topology) -> list[str]:
    notices = []
    if len(topology.problem.ignore) > len(plan.problem.ignore):
        notices.append(f"column {quoted(topology.problem.ignore[-1])} names the nodes: left out")
    if relays := [name for name, node in topology.nodes.items() if node.data is None]:
        notices.append(f"there is no data for {listing(relays)}: they only relay")
    if plan.problem.kind == "columns" and table.sparse is not None and not plan.target_on_all:
        notices.append("a LIBSVM line starts with its label, so every node has the target")
    return notices
