"""From a table's time columns to UTC, a part of the table at a time."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo

import numpy as np

from agentd.arrays import Indices, Mask, Times
from agentd.config.stages import zone_named
from agentd.data.cells import quoted
from agentd.data.column import Column
from agentd.data.damage import MOST_BAD_SHARE
from agentd.data.table import Table
from agentd.data.time.spelling import (
    DAY,
    SECOND,
    UNKNOWN,
    Written,
    are_spreadsheet_days,
    read_numbers,
    read_spreadsheet_days,
    read_words,
)
from agentd.errors import InputError
from agentd.text import counted

_QUARTER_HOUR = 900 * SECOND  # every zone changes its offset at the start of one
_UNREADABLE = "is not a date and time that can be read"
_SKIPPED_HOUR = (
    "never showed on a clock in {zone}; if the logger ignores summer time, set `timezone` to a "
    "fixed one, such as Etc/GMT-1 for UTC+1"
)
_REPEATED_HOUR = "came twice in {zone}, and the rows' order does not tell which it is; log in UTC"


class AmbiguousDates(InputError):
    """Later rows may yet settle it."""


class Clock:
    """Remembers what earlier parts showed: the order of day and month, and a repeated hour."""

    def __init__(self, names: Sequence[str], timezone: str | None, order: str | None) -> None:
        self._names, self._order = names, order
        self._zone = zone_named(timezone) if timezone else None
        self._repeated: dict[tuple[str, int], Indices] = {}
        self._counts_days: bool | None = None
        self._rows = 0
        self._lost: Counter[str] = Counter()
        self._first_lost: dict[str, tuple[str, str]] = {}

    def read(self, table: Table, series: Indices | None = None, names: Sequence[str] = ()) -> Times:
        """NaT where a row has no time. In long form, `series` is each row's index in `names`."""
        column = _spelled_out([table.column(name) for name in self._names])
        written = self._from_numbers(column) if column.kind in ("number", "empty") else None
        rows: Indices | slice = slice(None)
        if written is None:
            words, rows = column.coded()
            written = read_words([*words, "1970-01-01 00:00:00"])  # the last is for missing cells
        if written.zone_names and self._zone is None:
            raise InputError(
                f"{table.path}: the times are in {min(written.zone_names)}, which names no one "
                "offset; set `timezone`, such as Europe/Berlin"
            )
        times = np.where(column.missing, UNKNOWN, self._in_order(table, column, written, rows))
        self._rows += table.rows
        self._lose(table, column, times == UNKNOWN, _UNREADABLE)
        if self._zone is not None:
            local = ~written.has_zone[rows] & (times != UNKNOWN)
            early, late = _offsets(times, local, self._zone)
            is_second = np.zeros(table.rows, dtype=np.int8)
            for code in np.unique((0 * times if series is None else series)[early > late]):
                own = local if series is None else local & (series == code)
                name = "" if series is None else names[code]
                self._tell_passes(name, times, own, own & (early > late), is_second)
            times = times - np.where(is_second, late, early)
            for lost, why in ((early < late, _SKIPPED_HOUR), (is_second < 0, _REPEATED_HOUR)):
                self._lose(table, column, lost, why.format(zone=self._zone))
                times[lost] = UNKNOWN
        return times.view("datetime64[us]")

    def check(self) -> None:
        if self._lost[_UNREADABLE] > MOST_BAD_SHARE * self._rows:
            place, cell = self._first_lost[_UNREADABLE]
            raise InputError(
                f"{place}: {cell} {_UNREADABLE}, like {self._lost[_UNREADABLE]:,} of "
                f"{counted(self._rows, 'row')}; check `time`, which may list a date's column and "
                "a clock's, and format.dates"
            )

    def warnings(self) -> list[str]:
        return [
            f"left out {counted(self._lost[why], 'row')} with no usable `time`: "
            f"{place}: {cell} {why}"
            for why, (place, cell) in self._first_lost.items()
        ]

    def _from_numbers(self, column: Column) -> Written | None:
        if self._counts_days is None and column.kind == "number":
            self._counts_days = are_spreadsheet_days(column.name, column.numbers)
        return (read_spreadsheet_days if self._counts_days else read_numbers)(column.numbers)

    def _lose(self, table: Table, column: Column, rows: Mask, why: str) -> None:
        if rows.any():
            row = int(rows.argmax())
            self._lost[why] += int(rows.sum())
            self._first_lost.setdefault(why, (table.place(row, column), quoted(column.cell(row))))

    def _in_order(
        self, table: Table, column: Column, written: Written, rows: Indices | slice
    ) -> Indices:
        """The order under which most dates exist. A tie is the user's to settle."""
        by_order = {order: times[rows] for order, times in written.by_order.items()}
        if self._order:
            return by_order[self._order]
        counts = {order: int((times != UNKNOWN).sum()) for order, times in by_order.items()}
        order, *rivals = [order for order, n in counts.items() if n == max(counts.values())]
        if written.has_dots and order == "dmy":
            rivals = [rival for rival in rivals if rival != "mdy"]
        if rivals[-1:] == ["ymd"]:
            # Taken the wrong way round, a day's step in 24/06/01 is a year's.
            spans = [_span(by_order[each]) // (300 * DAY) for each in (order, "ymd")]
            if spans[0] != spans[1] or (written.has_dots and order == "dmy"):
                order, rivals = ("ymd", []) if spans[1] < spans[0] else (order, rivals[:-1])
        for rival in rivals:
            if (differs := by_order[rival] != by_order[order]).any():
                row = int(differs.argmax())
                raise AmbiguousDates(
                    f"{table.place(row, column)}: the day and the month of "
                    f"{quoted(column.cell(row))} could be either way round; set format.dates to "
                    f"{order} or {rival} (d for day, m for month, y for year)"
                )
        self._order = None if rivals else order
        return by_order[order]

    def _tell_passes(
        self, name: str, times: Indices, own: Mask, repeated: Mask, is_second: np.ndarray
    ) -> None:
        """When the clocks go back, the rows after the step back are of the hour's second pass."""
        steps = np.sign(np.diff(times[own]))
        direction = -1 if (steps < 0).sum() > max(1, (steps > 0).sum()) else 1
        for day in np.unique(times[repeated] // DAY).tolist():
            rows = np.flatnonzero(repeated & (times // DAY == day))
            seen = np.append(self._repeated.get((name, day), times[:0]), times[rows])
            self._repeated[name, day] = seen
            ahead = direction * np.diff(seen)
            turns = np.flatnonzero(ahead < 0 if (ahead < 0).any() else ahead == 0)
            if (ahead < 0).sum() > 1:
                is_second[rows] = -1
                continue
            is_turn = len(turns) and ((ahead < 0).any() or not ahead.any())
            is_after = np.arange(len(seen)) > (turns[len(turns) // 2] if is_turn else len(seen))
            is_second[rows] = is_after[-len(rows) :] == (direction > 0)


def wall_clock(times: Times, timezone: str | None) -> Indices:
    """Microseconds since 1970 on a clock in that zone."""
    moments = times.view(np.int64)
    if timezone is None:
        return moments
    zone = zone_named(timezone)
    quarters, index = np.unique(np.where(np.isnat(times), 0, moments) // _QUARTER_HOUR, False, True)
    offsets = [_offset(datetime.fromtimestamp(900 * q, zone)) for q in quarters.tolist()]
    return np.asarray(moments + np.array(offsets, dtype=np.int64)[index])


def _offsets(times: Indices, local: Mask, zone: tzinfo) -> tuple[Indices, Indices]:
    """Of each local time, before and after any change of the clocks that it falls in."""
    quarters, index = np.unique(times[local] // _QUARTER_HOUR, return_inverse=True)
    start = datetime(1970, 1, 1, tzinfo=zone)
    moments = [start + timedelta(minutes=15 * quarter) for quarter in quarters.tolist()]
    offsets = np.zeros((2, len(times)), dtype=np.int64)
    for fold in (0, 1):
        offsets[fold, local] = np.array([_offset(m.replace(fold=fold)) for m in moments])[index]
    return offsets[0], offsets[1]


def _offset(moment: datetime) -> int:
    return (moment.utcoffset() or timedelta()) // timedelta(microseconds=1)


def _span(times: Indices) -> int:
    known = times[times != UNKNOWN]
    return int(np.ptp(known)) if known.size else 0


def _spelled_out(columns: list[Column]) -> Column:
    """One column from a date and a clock, or from numbers: year, month, day, hour and so on."""
    if len(columns) == 1:
        return columns[0]
    cells = [column.cells() for column in columns]
    if len(cells) > 2 and all(len(cell) <= 4 for cell in cells[0]):
        years = [year.zfill(2) for year in cells[0]]
        years = [("20" if y < "69" else "19") + y if len(y) == 2 else y for y in years]
        cells = [list(map("-".join, zip(years, *cells[1:3], strict=True))), *cells[3:]]
    if len(cells) == 2 and columns[-1].kind == "number" and np.nanmax(columns[-1].numbers) > 24:
        digits = 6 if np.nanmax(columns[-1].numbers) > 2400 else 4  # 130 is 01:30
        cells[1] = [
            ":".join(c.zfill(digits)[j : j + 2] for j in range(0, digits, 2)) for c in cells[1]
        ]
    mark = ":" if all(column.kind == "number" for column in columns[1:]) else " "
    words = [f"{day} {mark.join(rest)}".strip() for day, *rest in zip(*cells, strict=True)]
    is_missing = np.any([column.missing for column in columns], axis=0)
    codes = np.where(is_missing, -1, np.arange(len(words)))
    return Column(columns[0].name, np.full(len(words), np.nan), words, codes, is_level=True)
