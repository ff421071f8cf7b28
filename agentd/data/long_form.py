"""Long form: one reading a line, named in one column and given in another."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from agentd.config.topology import LongForm
from agentd.data.cells import is_time_name
from agentd.data.table import Table
from agentd.errors import InputError


def series_of(table: Table, long: LongForm) -> Iterator[Table]:
    """A table of one column for each name. Their times bring them together again."""
    names, codes = table.column(long.name).coded()
    values = table.column(long.value)
    bare = replace(table, columns=[])
    yield bare.take(np.arange(0))
    order = np.argsort(codes, kind="stable")
    edges = np.searchsorted(codes[order], np.arange(len(names) + 1)).tolist()
    for code, name in enumerate(names):
        if len(rows := order[edges[code] : edges[code + 1]]):
            column = replace(values.take(rows), name=name, unit="")
            yield replace(bare.take(rows), columns=[column.without(column.missing)])


def only_time_column(table: Table, long: LongForm) -> str:
    """For when `time` is not set."""
    own = table.column(long.name), table.column(long.value)
    others = [column for column in table.columns if column not in own]
    times = [column.name for column in others if column.kind == "time" or is_time_name(column.name)]
    if len(times) != 1:
        raise InputError(
            f"{table.path}: in long form, readings with the same time make a row; "
            "name the column of times in `time`"
        )
    return times[0]
