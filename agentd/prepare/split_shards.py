"""The three ways to cut one table. Each gives its shards one at a time, to spare memory."""

from collections.abc import Iterator

import numpy as np

from agentd.arrays import Indices
from agentd.config.names import fold, names_fault, plain_name, suggestion
from agentd.data.cells import quoted
from agentd.data.table import Table
from agentd.data.usable import Shard
from agentd.errors import InputError


def cut_rows(table: Table, usable: Indices, order: Indices, count: int) -> Iterator[Table]:
    """Runs of `order` with equally many usable rows. The other rows stay where they fall."""
    places = np.flatnonzero(np.isin(order, usable))
    starts = [run[0] for run in np.array_split(places, count)[1:]]
    return map(table.take, np.split(order, starts))


def cut_columns(
    table: Table, whole: Shard, order: Indices, count: int, *, target_on_all: bool
) -> Iterator[Table]:
    """Every shard gets the same complete rows, so that they align by position."""
    complete = table.take(order[np.isin(order, whole.positions)])
    features = feature_columns(table, whole)
    key = [name for name in [whole.problem.key] if name and table.find(name)]  # not the time
    target = [whole.target.name] if whole.target else []
    target += filter(None, (whole.problem.weights, whole.problem.offset))
    for number, run in enumerate(np.array_split(np.arange(len(features)), count)):
        own = [features[j] for j in run]
        yield complete.select([*key, *own, *(target if target_on_all or number == 0 else [])])


def feature_columns(table: Table, whole: Shard) -> list[str]:
    if table.sparse is None:
        return [name for name in whole.columns if name not in whole.empty]
    filled = np.unique(whole.matrix.indices[whole.matrix.data != 0]).tolist()
    return [str(whole.span[0] + j) if whole.span else whole.columns[j] for j in filled]


def rows_by_value(table: Table, name: str, order: Indices) -> dict[str, Indices]:
    """The rows of each value of a column, under the value's first spelling."""
    if table.find(name) is None:
        raise InputError(
            f"--by takes rows, columns or the name of a column, and {table.path} has no column "
            f"{quoted(name)}; {suggestion(name, ['rows', 'columns', *table.names])}"
        )
    column = table.column(name)
    table.refuse(column, column.missing, "names no node; fill it in, or remove the row")
    cells = list(map(plain_name, column.cells()))
    spellings = {fold(cell): cell for cell in reversed(cells)}
    groups: dict[str, list[int]] = {spellings[fold(cell)]: [] for cell in dict.fromkeys(cells)}
    if fault := names_fault(groups):
        raise InputError(f"{table.path}: split by {quoted(column.name)}, {fault}")
    for row in order.tolist():
        groups[spellings[fold(cells[row])]].append(row)
    return {node: np.array(rows) for node, rows in groups.items()}
