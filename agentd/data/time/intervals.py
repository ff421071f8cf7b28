"""One row for each interval: the mean of a column's numbers, or its last word.

Readings are summed one by one in the order of the file, so the means come out the same to the
last bit however the file was divided into parts.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from agentd.arrays import Array, Indices, Mask, Times
from agentd.config.names import fold
from agentd.data.column import Column
from agentd.data.limits import check_shape
from agentd.data.table import Table


class _Series:
    """One column's readings, by the number of their interval."""

    def __init__(self, column: Column) -> None:
        self.name, self.unit = column.name, column.unit
        self.slots: Indices = np.empty(0, dtype=np.intp)
        self.sums: Array = np.empty(0)
        self.counts: Array = np.empty(0)
        self.words: dict[int, tuple[int, str]] = {}  # the last, with its time

    def add(self, column: Column, slots: Indices, moments: Indices) -> None:
        is_number = ~np.isnan(column.numbers)
        if is_number.any():
            self._add_numbers(slots[is_number], column.numbers[is_number])
        if column.codes is not None:
            rows = np.flatnonzero(~is_number & ~column.missing)
            for slot, moment, code in zip(
                *(values[rows].tolist() for values in (slots, moments, column.codes)), strict=True
            ):
                if slot not in self.words or moment >= self.words[slot][0]:
                    self.words[slot] = moment, column.words[code]

    def _add_numbers(self, slots: Indices, numbers: Array) -> None:
        start = int(np.searchsorted(self.slots, slots.min()))
        touched, index = np.unique(np.append(self.slots[start:], slots), return_inverse=True)
        sums = np.bincount(index, np.append(self.sums[start:], numbers))
        counts = np.bincount(index, np.append(self.counts[start:], np.ones(len(numbers))))
        self.slots = np.append(self.slots[:start], touched)
        self.sums = np.append(self.sums[:start], sums)
        self.counts = np.append(self.counts[:start], counts)

    def keep(self, slots: Indices) -> None:
        kept = np.isin(self.slots, slots)
        self.slots, self.sums, self.counts = self.slots[kept], self.sums[kept], self.counts[kept]
        wanted = set(slots.tolist()) if self.words else ()
        self.words = {slot: last for slot, last in self.words.items() if slot in wanted}

    def column(self, slots: Indices) -> Column:
        """A word among numbers stays in sight, so that it is refused if the column is used."""
        numbers = np.full(len(slots), np.nan)
        numbers[np.searchsorted(slots, self.slots)] = self.sums / self.counts
        if not self.words:
            return Column(self.name, numbers, unit=self.unit)
        rows = np.searchsorted(slots, list(self.words))
        numbers[rows] = np.nan
        written, codes = Column("", numbers).coded()
        words = sorted({word for _, word in self.words.values()})
        code_of = {word: code for code, word in enumerate(words, len(written))}
        codes[rows] = [code_of[word] for _, word in self.words.values()]
        return Column(self.name, numbers, written + words, codes, self.unit)


class Intervals:
    """`width` is in microseconds. A row's line is that of its interval's first reading."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._series: dict[str, _Series] = {}
        self._slots: Indices = np.empty(0, dtype=np.intp)
        self._places: Indices = np.empty((0, 2), dtype=np.intp)  # file and line
        self._first: Table | None = None

    def add(self, table: Table) -> None:
        assert table.times is not None
        self._first = replace(self._first or table.take(np.arange(0)), files=table.files)
        moments = table.times.view(np.int64)
        slots = moments // self._width
        for column in table.columns:
            if (key := fold(column.name)) not in self._series:
                self._series[key] = _Series(column)
            self._series[key].add(column, slots, moments)
        if table.rows:
            files = np.zeros_like(slots) if table.file_of is None else table.file_of
            start = int(np.searchsorted(self._slots, slots.min()))
            touched, first = np.unique(np.append(self._slots[start:], slots), return_index=True)
            places = np.vstack([self._places[start:], np.column_stack([files, table.lines])])
            self._slots = np.append(self._slots[:start], touched)
            self._places = np.vstack([self._places[:start], places[first]])
        check_shape(table.path, len(self._slots), len(self._series))

    def keep(self, wanted: Callable[[Times], Mask]) -> None:
        kept = wanted(self._starts())
        if not kept.all():
            self._slots, self._places = self._slots[kept], self._places[kept]
            for series in self._series.values():
                series.keep(self._slots)

    def table(self) -> Table:
        assert self._first is not None
        return replace(
            self._first,
            columns=[series.column(self._slots) for series in self._series.values()],
            lines=self._places[:, 1],
            file_of=self._places[:, 0] if self._first.files else None,
            empty_lines=[],
            times=self._starts(),
            positions=self._slots,
            is_averaged=True,
        )

    def _starts(self) -> Times:
        return (self._slots * self._width).view("datetime64[us]")
