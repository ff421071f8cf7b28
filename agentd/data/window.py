"""The rows that `window` keeps, and the few before them that a lag still needs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from agentd.arrays import Mask, Times
from agentd.config.stages import span_of
from agentd.data.table import Table, join_tables

_SMALL_PART_ROWS = 1000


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


class HeldRows:
    """The rows as they come, where none are averaged."""

    def __init__(self) -> None:
        self._parts: list[Table] = []
        self._newest = np.datetime64("NaT", "us")
        self.is_in_order = True  # of their times

    def add(self, table: Table) -> None:
        if table.times is not None and table.rows:
            times = table.times
            is_late = times[0] < self._newest or not (times[1:] >= times[:-1]).all()
            self.is_in_order &= not is_late
            self._newest = np.fmax(self._newest, np.fmax.reduce(times))
        if self._parts and self._parts[-1].rows + table.rows < _SMALL_PART_ROWS:
            table = join_tables([self._parts.pop(), table])
        self._parts.append(table)

    def keep(self, wanted: Callable[[Times], Mask]) -> None:
        table = self._joined()
        assert table.times is not None
        if not (kept := wanted(table.times)).all():
            self._parts = [table.take(kept)]

    def keep_last(self, rows: int) -> None:
        if sum(part.rows for part in self._parts) > rows:
            self._parts = [self.last(rows)]

    def last(self, rows: int) -> Table:
        """A copy of them, as a view would hold on to all the rest."""
        pieces: list[Table] = []
        for part in reversed(self._parts):
            if rows > 0 or not pieces:
                taken = part.take(np.arange(max(0, part.rows - rows), part.rows))
                gaps = [line for line in part.empty_lines if (line > taken.lines[:1]).all()]
                pieces.append(replace(taken, empty_lines=gaps))
            rows -= part.rows
        # The first part, with no rows, keeps each column in its place.
        first = replace(self._parts[0].take(np.arange(0)), empty_lines=[])
        return join_tables([first, *reversed(pieces)])

    def table(self) -> Table:
        table = self._joined()
        if table.times is not None and not self.is_in_order:
            self._parts = [table.take(np.argsort(table.times, kind="stable"))]
            self.is_in_order = not np.isnat(table.times).any()
        return self._parts[0]

    def _joined(self) -> Table:
        self._parts = [join_tables(self._parts)]
        return self._parts[0]
