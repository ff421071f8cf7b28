"""The columns that `weights` and `offset` name. They stay beside the target."""

from agentd.config.topology import Problem
from agentd.data.cells import quoted
from agentd.data.column import Column
from agentd.data.table import Table
from agentd.errors import InputError


def weights_and_offset(table: Table, problem: Problem) -> tuple[Column | None, Column | None]:
    weights = _column(table, "weights", problem.weights)
    if weights:
        why = "is negative, and `weights` cannot be; correct it, or list it under `missing`"
        table.refuse(weights, weights.numbers < 0, why)
    return weights, _column(table, "offset", problem.offset)


def _column(table: Table, key: str, name: str | None) -> Column | None:
    if name is None:
        return None
    if table.sparse is not None:
        raise InputError(
            f"{table.path}: a LIBSVM file has no column for problem.{key}; remove the key, or"
            " save the data as a table"
        )
    if table.rows and not table.find(name):
        raise InputError(
            f"{table.path}: there is no column {quoted(name)}, which problem.{key} names; every"
            " node that has the target needs it"
        )
    column = table.column(name)
    if column.kind in ("text", "time"):
        why = f"is not a number, which `{key}` needs; correct it, or list it under `missing`"
        table.refuse(column, ~column.missing, why)
    table.numbers(column)
    return column
