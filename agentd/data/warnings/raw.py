"""What warnings need of the rows as they were read, before a window or a mean hides it."""

from collections.abc import Callable, Collection, Iterator

import numpy as np

from agentd.arrays import Array
from agentd.config.names import fold
from agentd.config.stages import Stages
from agentd.data.cells import is_time_name, parse_number, quoted
from agentd.data.stamps import Stamps, holds_times
from agentd.data.table import Table
from agentd.data.time.spelling import DAY, UNKNOWN, read_numbers, read_words
from agentd.data.warnings.values import VALUES_AT_EACH_END

_FIRST_ROWS = 20


class FirstTimes:
    """The first cells of the columns that hold times, whether or not a key names them."""

    def __init__(self, stages: Stages, key: Collection[str]) -> None:
        self._stages = stages
        self._named = [fold(name) for name in stages.time or key]
        self._cells: dict[str, list[str]] = {}
        self._rows = 0

    def see(self, table: Table, renamed: Callable[[Table], Table]) -> None:
        if self._rows >= _FIRST_ROWS or not table.rows:
            return
        first = slice(_FIRST_ROWS - self._rows)
        for column in renamed(table).columns:
            is_named = bool(self._stages.time) and fold(column.name) in self._named
            may_be_times = column.codes is not None or is_time_name(column.name)
            if column.name in self._cells:
                self._cells[column.name] += column.take(first).cells()
            elif not self._rows and (may_be_times or is_named):
                head = column.take(first)
                if holds_times(head) or is_named:
                    self._cells[column.name] = head.cells()
        self._rows += table.rows

    def stamps(self) -> Stamps | None:
        names = sorted(self._cells, key=lambda name: fold(name) not in self._named)
        if len(self._stages.time) > 2:  # year, month, day and so on, which state no zone
            return Stamps(names[0], 0, 0, bool(self._stages.timezone)) if names else None
        # A date and a clock may each have a column.
        spellings = (names[:count] for count in (2, 1) if len(names) >= count)
        return next(filter(None, map(self._read, spellings)), None)

    def warnings(self, rows: int) -> Iterator[str]:
        window = self._stages.window
        is_cut = isinstance(window, int) and rows > window and not self._stages.time
        if is_cut and (stamps := self.stamps()) and stamps.step < 0:
            yield (
                f"column {quoted(stamps.column)} has the newest row first, so `window` keeps the "
                "oldest rows; name that column under `time`, which orders them"
            )

    def _read(self, names: list[str]) -> Stamps | None:
        rows = zip(*(self._cells[name] for name in names), strict=False)
        words = [" ".join(cells) for cells in rows if all(cells)]
        if len(words) < 2:
            return None
        numbers = [parse_number(word) for word in words]
        written = None if None in numbers else read_numbers(np.array(numbers, dtype=float))
        written = written or read_words(words)
        readable = [times for times in written.by_order.values() if (times != UNKNOWN).all()]
        if not readable:
            return None
        times = min(readable, key=np.ptp)  # read the wrong way round, a day's step is a month's
        # `timezone` is for the column that `time` names, and for no other.
        has_zone = bool(written.has_zone.all() or (self._stages.time and self._stages.timezone))
        steps = np.diff(times)
        step = int(np.median(steps[steps != 0])) if steps.any() else 0
        return Stamps(names[0], int(times[0]), step, has_zone if (times % DAY).any() else None)


class ExtremeValues:
    """Each column's least and greatest few. A marker shows among them, and in no mean."""

    def __init__(self) -> None:
        self.by_column: dict[str, Array] = {}

    def see(self, table: Table) -> None:
        for column in table.columns:
            known = self.by_column.get(fold(column.name), np.empty(0))
            values = np.union1d(known, column.numbers[np.isfinite(column.numbers)])
            inner = slice(VALUES_AT_EACH_END, -VALUES_AT_EACH_END)
            self.by_column[fold(column.name)] = np.delete(values, inner)
