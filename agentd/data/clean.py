"""The clean stage: shared names, no units in the cells, and markers and wild values missing."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from agentd.arrays import Mask
from agentd.config.names import fold
from agentd.config.stages import Stages
from agentd.data.cells import UNITS, Notation, parse_number, quoted, split_unit
from agentd.data.column import Column, are_quantities
from agentd.data.formats.delimited.marks import doubtful_mark, marks_that_explain
from agentd.data.table import Table


class Cleaner:
    """Each row's outcome depends on that row alone. Columns in `verbatim` keep their units."""

    def __init__(self, stages: Stages, verbatim: Collection[str] = ()) -> None:
        self._stages = stages
        self._verbatim = set(map(fold, verbatim))
        self._new_names = {fold(old): new for old, new in stages.rename.items()}
        self._markers = {fold(name): words for name, words in stages.missing_by_column.items()}
        self._ranges = {fold(name): ends for name, ends in stages.valid.items()}
        self._units: dict[str, str] = {}
        self._old_names: dict[str, str] = {}
        self._marked: Counter[str] = Counter()
        self._outside: Counter[str] = Counter()

    def rename(self, table: Table) -> Table:
        if not self._new_names:
            return table
        columns = []
        for column in table.columns:
            name = self._new_names.get(fold(column.name), column.name)
            # Of MM and mm, only the one that `rename` spells exactly.
            twins = (old for old in self._stages.rename if fold(old) == fold(column.name))
            if name != column.name and table.find(next(twins)) is column:
                self._old_names[fold(name)] = column.name
                column = replace(column, name=name)
            columns.append(column)
        return replace(table, columns=columns)

    def clean(self, table: Table) -> Table:
        return replace(table, columns=[self._clean(table, column) for column in table.columns])

    def steps(self, name: str) -> list[str]:
        key, steps = fold(name), []
        if key in self._old_names:
            steps.append(f"renamed from {quoted(self._old_names[key])}")
        if key in self._units:
            steps.append(f"read without its unit, {self._units[key]}")
        if key in self._markers:
            steps.append(f"{self._marked[key]:,} marked as missing")
        if key in self._ranges:
            steps.append(f"{self._outside[key]:,} not valid")
        return steps

    def _clean(self, table: Table, column: Column) -> Column:
        key = fold(column.name)
        column = self._without_markers(column)
        if key not in self._verbatim and (bare := self._without_unit(table, column)):
            column = self._without_markers(bare)
        if key in self._ranges:
            low, high = self._ranges[key]
            outside = column.numbers < (-np.inf if low is None else low)
            outside |= column.numbers > (np.inf if high is None else high)
            self._outside[key] += int(outside.sum())
            column = column.without(outside)
        return column

    def _without_markers(self, column: Column) -> Column:
        key = fold(column.name)
        if key not in self._markers:
            return column
        notation = Notation(missing=self._markers[key])
        marked: Mask = np.isin(column.numbers, notation.missing_numbers)
        if column.codes is not None:
            is_marker = [fold(word) in notation.missing_words for word in column.words]
            marked |= np.array([*is_marker, False])[column.codes]
        self._marked[key] += int(marked.sum())
        return column.without(marked)

    def _without_unit(self, table: Table, column: Column) -> Column | None:
        """None unless every cell is a number with one and the same unit."""
        first = split_unit(column.words[0]) if column.words else None
        if first is None or column.codes is None:
            return None
        key, unit = fold(column.name), self._units.get(fold(column.name), first[1])
        parts = [split_unit(word) or ("", "") for word in column.words]
        is_unit = key in self._units or unit in UNITS or are_quantities(column.words)
        if not is_unit or any(written != unit for _, written in parts):
            return None
        values = [self._number(table, column, text) for text, _ in parts]
        if None in values:
            return None
        self._units[key] = unit
        numbers = np.array([*values, np.nan], dtype=np.float64)[column.codes]
        numbers[np.isin(numbers, Notation(missing=self._stages.missing).missing_numbers)] = np.nan
        return Column(column.name, numbers, unit=column.unit)

    def _number(self, table: Table, column: Column, text: str) -> float | None:
        """The file's decimal mark was judged by its plain numbers, and there may be none."""
        given, marks = self._stages.format.decimal, marks_that_explain(text)
        if given or len(marks) < 2:
            return parse_number(text, given or marks or ".")
        if "," in text and table.format.decimal != ",":
            raise doubtful_mark(f"{table.path}, column {quoted(column.name)}", text)
        return parse_number(text, table.format.decimal or ".")
