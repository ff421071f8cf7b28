"""Reading the data files that are on this machine, and agreeing on them as the nodes would."""

from dataclasses import dataclass, field
from functools import reduce
from operator import add

from agentd.config.names import fold
from agentd.config.stages import Stages, stages_of
from agentd.config.topology import Problem, Topology
from agentd.data.cells import quoted
from agentd.data.column import Column
from agentd.data.loading import is_program, load_variables
from agentd.data.reader import read_node_table
from agentd.data.schema import Offer, lookalike_notices, merge_offers, settle
from agentd.data.shard import node_shard
from agentd.data.table import Table
from agentd.data.usable import Shard
from agentd.data.variables import variables_from_table
from agentd.data.warnings import summary
from agentd.data.warnings.summary import DataSummary
from agentd.data.withholding import reason_to_withhold
from agentd.optim.objectives.limits import ConstraintSums, Limits
from agentd.protocol.kinds.alignment import (
    align,
    check_compatible,
    check_same_target,
    holdings_of,
    merge_holdings,
    target_digest,
)
from agentd.protocol.kinds.column_setup import aligned
from agentd.text import counted, listing


@dataclass(frozen=True)
class ColumnReading:
    name: str
    role: str
    content: str
    steps: list[str] = field(default_factory=list)  # what the stages did to it


@dataclass(frozen=True)
class FileReading:
    """What one node makes of its file. It keeps values only where they are compared."""

    node: str
    summary: str
    columns: list[ColumnReading]
    notices: list[str]
    file_rows: int
    offer: Offer = field(default_factory=Offer)
    shard: Shard | None = None  # columns only
    survey: ConstraintSums | None = None  # coupled only
    data_summary: DataSummary = field(default_factory=DataSummary)


@dataclass(frozen=True)
class Agreement:
    rows: int
    features: list[str]
    labels: list[str] | None = None
    notices: list[str] = field(default_factory=list)


def read_file(topology: Topology, node: str) -> FileReading:
    path = topology.nodes[node].data
    if topology.problem.kind == "coupled" and path and is_program(path):
        return _read_program(topology, node)
    problem, table = topology.problem, read_node_table(topology, node)
    if problem.kind == "coupled":
        return _read_variables(node, problem, table)
    shard = node_shard(topology, node, table)
    columns = _used_up(table, stages_of(problem, topology.nodes[node]))
    columns += [
        ColumnReading(c.name, _role(c, shard), c.describe(), table.steps.get(c.name, []))
        for c in table.columns
    ]
    if table.sparse is not None:
        indices = table.names[1:]
        content = f"sparse, {counted(table.sparse.nnz, 'value')} in {len(indices):,} of them"
        if indices:
            columns.append(ColumnReading(f"{indices[0]} to {indices[-1]}", "features", content))
    return FileReading(
        node,
        f"{table.describe()}; {_describe_rows(table, shard)}",
        columns,
        shard.notices,
        table.rows,
        Offer() if reason_to_withhold(shard) else shard.offer(),
        shard if problem.kind == "columns" else None,
        data_summary=summary.of(shard),
    )


def _describe_rows(table: Table, shard: Shard) -> str:
    used = f"{counted(shard.rows, 'row')} used, {shard.dropped:,} dropped"
    return used if shard.file_rows == table.rows else f"{shard.file_rows:,} read, {used}"


def _used_up(table: Table, stages: Stages) -> list[ColumnReading]:
    if table.times is None:
        return []
    content = "no times"
    if table.rows:
        first, last = (str(moment)[:19].replace("T", " ") for moment in table.times[[0, -1]])
        content = f"from {first} to {last} UTC"
    steps = [f"read as {stages.timezone} where it has no zone"] if stages.timezone else []
    steps += [f"window of the newest {stages.window}"] if stages.window else []
    return [ColumnReading(", ".join(stages.time) or "time", "time", content, steps)]


def _read_program(topology: Topology, node: str) -> FileReading:
    variables = load_variables(topology, node)
    assert variables.private
    shared, private = int(variables.coupling.any(axis=1).sum()), len(variables.private.low)
    summary = (
        f"an LP model; {counted(variables.rows, 'variable')},"
        f" {counted(shared, 'shared row')} and {counted(private, 'private row')}"
    )
    survey = ConstraintSums.of(variables)
    return FileReading(node, summary, [], variables.notices, variables.rows, survey=survey)


def _read_variables(node: str, problem: Problem, table: Table) -> FileReading:
    variables = variables_from_table(problem, table)
    roles = {"name": "name", "lower": "bound", "upper": "bound"}
    roles |= {fold(name): "constraint" for name in problem.constraints}
    return FileReading(
        node,
        f"{table.describe()}; {counted(variables.rows, 'variable')}",
        [
            ColumnReading(c.name, roles.get(fold(c.name), "cost"), c.describe())
            for c in table.columns
        ],
        variables.notices,
        table.rows,
        survey=ConstraintSums.of(variables),
    )


def _role(column: Column, shard: Shard) -> str:
    if shard.target and column.name == shard.target.name:
        return "target"
    for role in ("key", "weights", "offset"):
        if (name := getattr(shard.problem, role)) and fold(column.name) == fold(name):
            return role
    if column.name not in shard.columns or column.kind == "empty":
        return "left out"
    return "indicators" if column.kind == "text" else "feature"


def agree(topology: Topology, readings: list[FileReading]) -> Agreement | None:
    """Raise if the files disagree. What only all of them can settle is None with fewer."""
    problem = topology.problem
    complete = len(readings) == sum(node.data is not None for node in topology.nodes.values())
    if problem.kind == "coupled":
        return _agree_on_constraints(problem, readings) if complete else None
    if problem.kind == "columns":
        shards = [reading.shard for reading in readings if reading.shard]
        return _agree_on_rows(problem, shards, complete=complete) if shards else None
    offer = reduce(merge_offers, (reading.offer for reading in readings), Offer())
    if not complete:
        return None
    schema = settle(offer, problem)
    told = {notice for reading in readings for notice in reading.notices}
    notices = [n for pair in schema.levels.items() for n in lookalike_notices(*pair)]
    return Agreement(
        schema.rows, schema.features, schema.labels, [n for n in notices if n not in told]
    )


def data_warnings(
    problem: Problem, readings: list[FileReading], agreement: Agreement | None
) -> list[str]:
    """With every node's file, those that a run would give."""
    total = sum((reading.data_summary for reading in readings), DataSummary())
    return summary.warnings(total, problem, agreement.rows if agreement else None)


def _agree_on_constraints(problem: Problem, readings: list[FileReading]) -> Agreement:
    survey = reduce(add, (reading.survey for reading in readings if reading.survey))
    notices = [
        f"no variable has a coefficient in the constraint {quoted(name)}, so its total is 0"
        for name, squared_norm in zip(problem.constraints, survey.squared_norms, strict=True)
        if not squared_norm
    ]
    if reason := Limits.of(problem).out_of_reach(survey):
        notices.append(f"a run will end as infeasible: {reason}")
    return Agreement(sum(reading.file_rows for reading in readings), [], notices=notices)


def _agree_on_rows(problem: Problem, shards: list[Shard], *, complete: bool) -> Agreement | None:
    schemas = {shard.node: settle(shard.offer(), problem) for shard in shards}
    holdings = reduce(merge_holdings, (holdings_of(s, schemas[s.node]) for s in shards))
    if not complete:
        check_compatible(holdings, problem)
        return None
    alignment = align(holdings, problem, list(schemas))
    digests = {
        shard.node: target_digest(rows.per_row())
        for shard in shards
        if (rows := aligned(shard, schemas[shard.node], alignment)[1])
    }
    check_same_target(digests, alignment.owner)
    unmatched = [f"{count:,} on {node}" for node, count in alignment.unmatched.items()]
    return Agreement(
        alignment.rows,
        [name for schema in schemas.values() for name in schema.features],
        schemas[alignment.owner].labels,
        [f"left out rows that not every node has: {listing(unmatched)}"] if unmatched else [],
    )
