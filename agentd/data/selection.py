"""Which columns of a table a problem uses, and whether their values suit that use."""

from dataclasses import dataclass, field

from agentd.config.names import fold, suggestion
from agentd.config.topology import NodeSpec, Problem
from agentd.data.cells import is_time_name, quoted
from agentd.data.column import Column
from agentd.data.row_terms import weights_and_offset
from agentd.data.schema import named_columns
from agentd.data.stamps import holds_times
from agentd.data.table import LABEL, Table
from agentd.errors import InputError
from agentd.registry import fits_classes, fits_counts


@dataclass
class Selection:
    target: Column | None
    key: Column | None
    features: list[Column] = field(default_factory=list)  # of LIBSVM, none: they stay sparse
    found: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    weights: Column | None = None
    offset: Column | None = None


def select_columns(table: Table, problem: Problem) -> Selection:
    # Where the rows have times, these stand for a key that was averaged or was the time.
    by_time = table.is_averaged or fold(problem.key or "") in map(fold, table.used_up)
    key = table.column(problem.key) if problem.key and not by_time else None
    chosen = Selection(_target(table, problem), key)
    if chosen.target:
        chosen.weights, chosen.offset = weights_and_offset(table, problem)
    for names in named_columns(problem).values():
        chosen.found += [name for name in names if _has(table, name)]
    if table.sparse is not None:
        return chosen
    ignored = {
        fold(n or "") for n in (*problem.ignore, problem.key, problem.weights, problem.offset)
    }
    for column in _candidates(table, problem):
        if column is chosen.target or fold(column.name) in ignored:
            continue
        if problem.features is None and holds_times(column):
            notice = f"column {quoted(column.name)} holds dates or times: left out"
            if problem.kind == "columns" and problem.key is None and table.times is None:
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
    used = [*chosen.features, *filter(None, [chosen.target])]
    by_name = {fold(column.name): column for column in used}
    if len(by_name) < len(used):
        raise table.named_twice(next(c for c in used if by_name[fold(c.name)] is not c))
    return chosen


def unknown_names(spec: NodeSpec, table: Table) -> list[str]:
    """Warnings, and no errors: in a log that names its values, a column may be yet to come."""
    by_column = spec.missing if isinstance(spec.missing, dict) else {}
    named = {
        "rename": spec.rename,
        "missing": {name: name for name in by_column},
        "valid": {name: name for name in spec.valid},
    }
    return [
        f"`{key}` names the column {quoted(name)}, which is not there; "
        f"{suggestion(name, table.names)}"
        for key, names in named.items()
        for name, shared in names.items()
        if table.rows and not _has(table, shared)
    ]


def _has(table: Table, name: str) -> bool:
    is_index = table.sparse is not None and name.isdecimal()
    return bool(table.find(name)) or is_index or fold(name) in map(fold, table.used_up)


def _candidates(table: Table, problem: Problem) -> list[Column]:
    if problem.features is None:
        return table.columns
    names = {fold(name): name for name in problem.features}.values()
    for name in names:
        if not table.find(name) and _has(table, name) and table.times is not None:
            raise InputError(
                f"{table.path}: column {quoted(name)} is the time, or long form has no use for it; "
                "take it out of `features`"
            )
    return [table.column(name) for name in names if problem.kind == "rows" or table.find(name)]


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
    if fits_classes(loss) and column.kind == "text":
        return
    if column.kind == "text":
        why = f"is not a number, which {loss} loss needs; for two classes use logistic loss"
        table.refuse(column, ~column.missing, why)
    numbers = table.numbers(column)
    if fits_counts(loss):
        why = f"is negative, and {loss} loss needs counts; correct it, or list it under `missing`"
        table.refuse(column, numbers < 0, why)
