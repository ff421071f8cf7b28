"""The rows that `window` keeps, and the few before them that a lag still needs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from agentd.arrays import Mask, Times
from agentd.config.stages import span_of
from agentd.data.table import Table, join_tables


def window_start(times: Times | int, window: int | str | None) -> int:
    """The first row in the window, of rows with these times in order, or of so many rows."""
    rows = times if isinstance(times, int) else len(times)
    if isinstance(window, int):
        return max(0, rows - window)
    if window is None or isinstance(times, int) or not rows:
        return 0
    return int(np.searchsorted(times, times[-1] - np.timedelta64(span_of(window), "us"), "right"))


def still_needed(times: Times, window: int | str, spare: int) -> Mask:
    """Of rows in any order: the window, and `spare` rows before it."""
    order = np.argsort(times, kind="stable")
    # Without its last row, which a daemon leaves out while it may be an unfinished interval.
    start = max(0, window_start(times[order][:-1], window) - spare)
    needed = np.zeros(len(times), dtype=bool)
    needed[order[start:]] = True
    return needed


class Rows:
    """The rows as they come, where none are averaged."""

    def __init__(self) -> None:
        self._parts: list[Table] = []

    def add(self, table: Table) -> None:
        self._parts.append(table)

    def keep(self, wanted: Callable[[Times], Mask]) -> None:
        table = self._joined()
        assert table.times is not None
        if not (kept := wanted(table.times)).all():
            self._parts = [table.take(kept)]

    def keep_last(self, rows: int) -> None:
        if (table := self._joined()).rows > rows:
            # By index, as a slice would hold on to the whole.
            kept = table.take(np.arange(table.rows - rows, table.rows))
            self._parts = [replace(kept, empty_lines=[])]

    def table(self) -> Table:
        table = self._joined()
        if table.times is None or (table.times[1:] >= table.times[:-1]).all():
            return table
        return table.take(np.argsort(table.times, kind="stable"))

    def _joined(self) -> Table:
        self._parts = [join_tables(self._parts)]
        return self._parts[0]
