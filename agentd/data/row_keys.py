"""What pairs a row with other nodes' under `kind: columns`: its key, or its time."""

import numpy as np

from agentd.arrays import Mask
from agentd.config.topology import Problem
from agentd.data.cells import Zone, normal_key, quoted, zone_of
from agentd.data.column import Column
from agentd.data.table import Table
from agentd.errors import InputError


def key_zone(key: Column | None) -> Zone:
    """By the first and the last, as summer time may lie between."""
    ends: list[Zone] = [zone_of(w) for w in key.words[:1] + key.words[-1:]] if key else []
    return next(filter(None, ends), "")


def row_keys(table: Table, problem: Problem, key: Column | None, usable: Mask) -> list[str] | None:
    if key is not None:
        return keys_in(table, key, usable)
    if problem.kind != "columns" or table.times is None:
        return None
    keys = [moment.isoformat(" ") for moment in table.times.tolist()]  # as normal_key spells them
    return _distinct_keys(table, None, keys, usable, "set `every`, which averages such rows")


def keys_in(table: Table, column: Column, usable: Mask) -> list[str]:
    keys = [normal_key(cell) for cell in column.cells()]
    return _distinct_keys(table, column, keys, usable, "give each row its own key")


def _distinct_keys(
    table: Table, column: Column | None, keys: list[str], usable: Mask, fix: str
) -> list[str]:
    first_row: dict[str, int] = {}
    for row, key in enumerate(keys):
        if key and first_row.setdefault(key, row) != row:
            raise InputError(
                f"{table.place(row, column)}: the key {quoted(key)} is also at {table.unit} "
                f"{table.lines[first_row[key]]}; {fix}"
            )
    return [keys[row] for row in np.flatnonzero(usable).tolist()]
