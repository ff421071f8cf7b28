"""The stages between a file's table and a shard: long form, clean, time, derive, window.

Rows are added a part at a time, from a few lines to a whole file, and the outcome does not depend
on where the parts end. With a `window`, only what it needs is held.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from msgspec import structs

from agentd.config.names import fold
from agentd.config.stages import Stages, span_of
from agentd.data.cells import quoted
from agentd.data.clean import Cleaner
from agentd.data.column import Reading
from agentd.data.damage import Damage
from agentd.data.derive import columns_in, derive, reach_of, times_in
from agentd.data.long_form import only_time_column, series_of
from agentd.data.table import Table, join_tables
from agentd.data.time.clock import AmbiguousDates, Clock
from agentd.data.time.intervals import Intervals
from agentd.data.time.unset import UnsetClock
from agentd.data.warnings.raw import ExtremeValues, FirstTimes
from agentd.data.window import HeldRows, still_needed, window_start
from agentd.errors import InputError
from agentd.text import listing


@dataclass(frozen=True)
class Use:
    """What the caller needs beyond the user's keys."""

    verbatim: Collection[str] = ()  # columns that keep their spelling
    labels: Collection[str] = ()  # columns in which a number and a unit are a name
    used: Collection[str] | None = None  # the columns that matter, if not all
    unused: Collection[str] = ()
    keep_times: bool = False  # the values of date columns that no stage reads
    skips_damage: bool = True
    # One row out for each row in, in the same order, whatever its time. Not with intervals.
    row_for_row: bool = False
    # A table that is not in long form, or has no times that anything needs, is read as it is.
    may_be_tidy: bool = False
    # Split by columns: these entries of `derive` run only where their columns are. One that
    # reads none runs where `anchor` is.
    optional: Collection[tuple[str, str]] = ()
    anchor: str = ""
    # Where rows are not averaged, each of these also comes out untouched, named by `copy_of`.
    copied: Collection[str] = ()


def copy_of(name: str) -> str:
    return f"{name} (as read)"


def reading_for(stages: Stages, use: Use) -> Reading:
    """What the parser must keep, under the names that the file has."""

    def in_file(names: Collection[str]) -> list[str]:
        wanted = set(map(fold, names))
        return [*names, *(old for old, new in stages.rename.items() if fold(new) in wanted)]

    long = stages.format.long
    timed = [*stages.time, *(name for _, text in stages.derive for name in times_in(text))]
    inputs = [name for _, text in stages.derive for name in columns_in(text)]
    used = None if use.used is None else set(map(fold, in_file([*use.used, *inputs])))
    unused = set(map(fold, in_file([*use.unused, *use.verbatim])))
    unused -= set(map(fold, in_file(inputs)))

    def is_telling(name: str) -> bool:
        is_used = fold(name) not in unused and (used is None or fold(name) in used)
        return use.skips_damage and is_used and long is None

    return Reading(
        is_telling=is_telling,
        missing=stages.missing,
        verbatim=[*in_file([*use.verbatim, *use.copied]), *([long.name] if long else [])],
        keep_times=use.keep_times or long is not None,
        timed=in_file(timed),
        some_missing=[word for words in stages.missing_by_column.values() for word in words],
        damage=Damage(use.skips_damage),
    )


class Pipeline:
    def __init__(self, stages: Stages, use: Use) -> None:
        self._use = use
        self._start(stages)

    def _start(self, stages: Stages) -> None:
        self._stages = stages
        copies = map(copy_of, self._use.copied)
        self._cleaner = Cleaner(stages, [*self._use.verbatim, *self._use.labels, *copies])
        self._clock: Clock | None = None
        self._unset = UnsetClock()
        self._first_times, self._extremes = FirstTimes(stages, self._use.verbatim), ExtremeValues()
        self._width = span_of(stages.every) if stages.every else 1 if stages.format.long else 0
        self._held = Intervals(self._width) if self._width else HeldRows()
        self._undecided: tuple[Table, AmbiguousDates] | None = None
        self._used_up: dict[str, None] = {}
        self._rows_read = 0
        self._last_time = np.datetime64("NaT", "us")

    def add(self, table: Table) -> None:
        if self._use.may_be_tidy and not self._rows_read and not self._undecided:
            self._start(self._suited_to(table))
        if self._undecided:
            table, self._undecided = join_tables([self._undecided[0], table]), None
        positions = np.arange(self._rows_read, self._rows_read + table.rows)
        try:
            timed = self._with_times(replace(self._with_copies(table), positions=positions))
        except AmbiguousDates as error:
            self._undecided = table, error
            return
        self._rows_read += table.rows
        self._first_times.see(table, self._cleaner.rename)
        if timed.times is not None and not (self._use.row_for_row and not self._width):
            if self._unset.see(timed.times) and self._rows_read > table.rows:
                self._held.keep(lambda times: ~self._unset.marks(times))
            if (unknown := np.isnat(timed.times) | self._unset.marks(timed.times)).any():
                timed = timed.take(~unknown)
        if timed.times is not None and timed.rows:
            self._last_time = timed.times[-1]
        long = self._stages.format.long
        for part in map(self._cleaner.rename, series_of(timed, long)) if long else [timed]:
            self._held.add(cleaned := self._cleaner.clean(part))
            if self._stages.every:
                self._extremes.see(cleaned)
        self.keep_only(self._stages.window)

    def keep_only(self, window: int | str | None) -> None:
        """Forget all rows but these last ones, and those that their lags reach."""
        reach = reach_of(self._stages.derive)
        if window is not None and self._clock is not None:
            self._held.keep(lambda times: still_needed(times, window, reach))
        elif isinstance(window, int) and isinstance(self._held, HeldRows):
            self._held.keep_last(window + reach)

    @property
    def is_in_order(self) -> bool:
        """Whether no row since the last whole table came late."""
        return isinstance(self._held, HeldRows) and self._held.is_in_order

    def table(self, *, is_growing: bool = False, since: int | None = None) -> Table:
        """Of all that was added. If more may come, the newest interval is left out.

        With `since`, rows before that position may be left out, or lack their lags.
        """
        if self._undecided:
            raise InputError(str(self._undecided[1]))
        if self._clock:
            self._clock.check()
        table, notices = self._held_since(since), []
        if is_growing and self._width and table.rows:
            table = table.take(slice(-1))
            notices.append("the newest interval may still be filling, so it waits for the next")
        table = self.derived(table)
        rows = table.rows if table.times is None else table.times
        if start := window_start(rows, self._stages.window):
            table = table.take(slice(start, None))
        if self._use.row_for_row and not self._width and table.positions is not None:
            table = table.take(np.argsort(table.positions))
        if self._stages.format.long and (others := self._left_behind()):
            notices.append(f"long form has no use for column {listing(map(quoted, others))}")
        return replace(
            table,
            rows_read=self._rows_read,
            notices=notices,
            warnings=[
                *(self._clock.warnings() if self._clock else ()),
                *self._unset.warnings(),
                *self._first_times.warnings(self._rows_read),
            ],
            stamps=self._first_times.stamps(),
            extremes=dict(self._extremes.by_column),
            used_up=list(self._used_up),
        )

    def drain(self, *, is_growing: bool) -> Table:
        """Hand over the rows held, before `derive` and in the order in which they came.

        If more may come, the interval of the last reading is still held, and any later one.
        """
        if self._undecided:
            raise InputError(str(self._undecided[1]))
        table = self._held.table()
        assert table.positions is not None
        if isinstance(self._held, HeldRows):
            table, self._held = table.take(np.argsort(table.positions)), HeldRows()
        elif is_growing and table.times is not None:
            ended = self._last_time - np.timedelta64(self._width, "us")
            table = table.take(table.times <= ended)
            self._held.keep(lambda times: times > ended)
        warnings = self._clock.warnings() if self._clock else []
        return replace(table, warnings=warnings + self._unset.warnings(), used_up=[*self._used_up])

    def derived(self, table: Table) -> Table:
        """With the columns of `derive`, and the steps that each column went through."""
        steps = {column.name: self._steps(column.name) for column in table.columns}
        for name, text in self._stages.derive:
            if (name, text) not in self._use.optional or self._has_columns(table, text):
                table = derive(table, name, text, self._stages)
                steps.setdefault(table.column(name).name, []).append(f"derived as {text}")
        return replace(table, steps=steps)

    def _with_copies(self, table: Table) -> Table:
        if self._width or not self._use.copied:
            return table
        renamed = self._cleaner.rename(table)
        found = {name: renamed.find(name) or table.find(name) for name in self._use.copied}
        copies = [replace(column, name=copy_of(name)) for name, column in found.items() if column]
        return replace(table, columns=table.columns + copies)

    def _held_since(self, since: int | None) -> Table:
        if since is None or not isinstance(self._held, HeldRows):
            return self._held.table()
        return self._held.last(self._rows_read - since + reach_of(self._stages.derive))

    def _suited_to(self, table: Table) -> Stages:
        stages, long = self._stages, self._stages.format.long
        if not table.columns:
            return stages
        if long and not (table.find(long.name) and table.find(long.value)):
            stages = structs.replace(stages, format=structs.replace(stages.format, long=None))
        if stages.format.long or any(map(self._cleaner.rename(table).find, stages.time)):
            return stages
        if stages.every and reach_of(stages.derive):
            return stages
        return structs.replace(stages, time=(), every=None)

    def _with_times(self, table: Table) -> Table:
        """Renamed, and with the time's columns turned into the rows' times."""
        stages, long = self._stages, self._stages.format.long
        own = [table.column(long.name), table.column(long.value)] if long else []
        table = self._cleaner.rename(
            replace(table, columns=[c for c in table.columns if c not in own])
        )
        if long and not stages.time:
            both = replace(table, columns=table.columns + own)
            stages = self._stages = structs.replace(stages, time=(only_time_column(both, long),))
        if not stages.time:
            return table
        if table.sparse is not None:
            raise InputError(f"{table.path}: is LIBSVM, which has no times; remove `time`")
        self._clock = self._clock or Clock(stages.time, stages.timezone, stages.format.dates)
        if not table.rows and not all(map(table.find, stages.time)) and not table.format.header:
            return replace(table, columns=own, times=np.empty(0, "datetime64[us]"))
        names, series = own[0].coded() if own else ([], None)
        times = self._clock.read(table, series, names)
        used_up = table.columns if long else [table.column(name) for name in stages.time]
        self._used_up |= dict.fromkeys(column.name for column in used_up)
        columns = own or [column for column in table.columns if column not in used_up]
        return replace(table, columns=columns, times=times)

    def _left_behind(self) -> list[str]:
        return [name for name in self._used_up if fold(name) not in map(fold, self._stages.time)]

    def _has_columns(self, table: Table, text: str) -> bool:
        return all(map(table.find, columns_in(text) or [self._use.anchor]))

    def _steps(self, name: str) -> list[str]:
        every = self._stages.every
        return self._cleaner.steps(name) + ([f"one value every {every}"] if every else [])
