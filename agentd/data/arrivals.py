"""The rows that a node's data has gained, through all its stages, with or without a target."""

from contextlib import suppress

import numpy as np
from msgspec.structs import replace

from agentd.config.mqtt import RECEIVED
from agentd.config.stages import stages_of
from agentd.config.topology import Topology
from agentd.data.reader import Reader, use_in
from agentd.data.sources import identity
from agentd.data.sources.text import NoDataYet
from agentd.data.table import Table
from agentd.errors import InputError

BACKLOG_ROWS = 10_000


class Arrivals:
    """The rows that are there at the start are not new. Only the newest BACKLOG_ROWS are held."""

    def __init__(self, topology: Topology, node: str) -> None:
        problem, spec = topology.problem, topology.nodes[node]
        assert spec.data is not None
        stages = stages_of(problem, spec)
        time = stages.time or ((RECEIVED,) if spec.subscription else ())
        stages = replace(stages, time=time, window=BACKLOG_ROWS)
        self._data, self._reader = spec.data, Reader(spec.data, stages, use_in(problem, stages))
        self._seen: object = None
        self._has_started = False
        self._last: tuple[int, object] | None = None  # a row's position and content
        with suppress(InputError, OSError):
            self.take()

    def take(self) -> Table | None:
        """Those since the last call, in the order in which they came."""
        if (now := identity(self._data)) == self._seen:
            return None
        self._seen = now
        try:
            table = self._reader.read(whole_lines_only=True, is_growing=True)
        except NoDataYet:
            self._has_started = True
            return None
        had_started, self._has_started = self._has_started, True
        if not table.rows:
            return None
        table = table.take(np.argsort(_positions(table), kind="stable"))
        start = self._first_new(table) if had_started else table.rows
        self._last = int(_positions(table)[-1]), _content(table, table.rows - 1)
        return table.take(np.arange(start, table.rows)) if start < table.rows else None

    def _first_new(self, table: Table) -> int:
        if self._last is None:
            return 0
        position, content = self._last
        after = int(np.searchsorted(_positions(table), position, "right"))
        if table.is_averaged:  # an interval's position is its time
            return after
        # Rotation moves the last row that was seen to an earlier position, or takes it away.
        return next((n for n in range(after, 0, -1) if _content(table, n - 1) == content), 0)


def _positions(table: Table) -> np.ndarray:
    assert table.positions is not None
    return table.positions


def _content(table: Table, row: int) -> object:
    numbers = {column.name: float(column.numbers[row]) for column in table.columns}
    time = None if table.times is None else table.times[row]
    return time, {name: number for name, number in numbers.items() if np.isfinite(number)}
