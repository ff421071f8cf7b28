"""Which columns of a table a problem uses, and whether their values suit that use."""

from dataclasses import dataclass, field

import numpy as np

from agentd.config.names import fold
from agentd.config.topology import Problem
from agentd.data.cells import is_time_name, quoted
from agentd.data.column import Column
from agentd.data.table import LABEL, Table
from agentd.errors import InputError

# As yyyymmdd, and as seconds, milli-, micro- and nanoseconds since 1970 for the years 2000-2100.
_CLOCK_RANGES = [(19_700_101, 21_001_231), *((9.4e8 * k, 4.2e9 * k) for k in (1, 1e3, 1e6, 1e9))]
_SPREADSHEET_DAYS = (25_569, 73_051)  # 1970 to 2100


@dataclass
class Selection:
    target: Column | None
    key: Column | None
    features: list[Column] = field(default_factory=list)  # of LIBSVM, none: they stay sparse
    found: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


def select_columns(table: Table, problem: Problem) -> Selection:
    key = table.column(problem.key) if problem.key else None
    chosen = Selection(_target(table, problem), key)
    for name in (*(problem.features or ()), *problem.ignore):
        if table.find(name) or (table.sparse is not None and name.isdecimal()):
            chosen.found.append(name)
    if table.sparse is not None:
        return chosen
    ignored = {fold(name) for name in problem.ignore}
    for column in _candidates(table, problem):
        if column is chosen.target or column is key or fold(column.name) in ignored:
            continue
        if problem.features is None and _is_time(column):
            notice = f"column {quoted(column.name)} holds dates or times: left out"
            if problem.kind == "columns" and problem.key is None:
                notice += "; rows align by position, unless you make it problem.key"
            chosen.notices.append(notice)
            continue
        if column.kind == "time":
            why = "is a date or a time, which cannot be fitted; take the column out of `features`"
            table.refuse(column, ~column.missing, why)
        if column.kind == "number" and problem.features is None and is_time_name(column.name):
            chosen.notices.append(
                f"column {quoted(column.name)} holds plain numbers, so it is a feature; "
                "if it is a clock, `ignore` it"
            )
        if column.kind != "text":
            table.numbers(column)
        chosen.features.append(column)
    return chosen


def _candidates(table: Table, problem: Problem) -> list[Column]:
    if problem.features is None:
        return table.columns
    names = {fold(name): name for name in problem.features}.values()
    return [table.column(name) for name in names if problem.kind == "rows" or table.find(name)]


def _is_time(column: Column) -> bool:
    """Numbers count as times only if both the column's name and their range say so."""
    if column.kind != "number" or not is_time_name(column.name):
        return column.kind == "time"
    least, most = np.nanmin(column.numbers), np.nanmax(column.numbers)
    ranges = [*_CLOCK_RANGES, _SPREADSHEET_DAYS] if "date" in fold(column.name) else _CLOCK_RANGES
    return any(low <= least and most <= high for low, high in ranges)


def _target(table: Table, problem: Problem) -> Column | None:
    if table.sparse is not None:
        if problem.target and problem.target.isdecimal():
            raise InputError(
                f"{table.path}: a LIBSVM file's target is the label that starts each line; "
                "remove problem.target"
            )
        column = table.column(LABEL)
    elif problem.target is None:
        raise InputError(
            f"{table.path}: problem.target is not set; name one of the columns, "
            f"such as {quoted(table.names[-1] if table.names else '1')}"
        )
    elif problem.kind == "columns" and not table.find(problem.target):
        return None
    else:
        column = table.column(problem.target)
    check_target(table, column, problem.loss)
    return column


def check_target(table: Table, column: Column, loss: str | None) -> None:
    if loss == "logistic" and column.kind == "text":
        return
    if column.kind == "text":
        why = f"is not a number, which {loss} loss needs; for two classes use logistic loss"
        table.refuse(column, ~column.missing, why)
    numbers = table.numbers(column)
    if loss == "poisson":
        why = "is negative, and poisson loss needs counts; correct it, or list it under `missing`"
        table.refuse(column, numbers < 0, why)
