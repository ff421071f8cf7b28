"""Refusing a spreadsheet's row of totals, which would otherwise be fitted as a reading."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from agentd.arrays import Array
from agentd.config.names import fold
from agentd.data.cells import is_time, quoted
from agentd.data.column import Column
from agentd.data.table import Table
from agentd.errors import InputError

_LABEL = re.compile(r"(?:grand |sub)?(?:totals?|sum|summe|gesamt|average|mean):?")
# With fewer values than this above it, a row may be their sum by chance.
_FEWEST_SUMMED = 3
# With nothing else to go by, a sum must stand out: in a series that doubles, each value nearly is.
_STANDS_OUT = 3


@dataclass(frozen=True)
class Above:
    """A column's finite numbers in the rows above, which may have been read in earlier parts."""

    total: float = 0.0
    count: int = 0
    nonzero: int = 0
    largest: float = 0.0

    def plus(self, numbers: Array) -> "Above":
        finite = numbers[np.isfinite(numbers)]
        with np.errstate(over="ignore", invalid="ignore"):
            total = self.total + float(finite.sum())
        return Above(
            total,
            self.count + finite.size,
            self.nonzero + int(np.count_nonzero(finite)),
            max(self.largest, finite.max(initial=0), -finite.min(initial=0)),
        )


def refuse_totals(table: Table, columns: list[Column], earlier: Mapping[str, Above]) -> None:
    """The last row is known by its label, or whatever its label by its numbers."""
    rows = table.rows - _footer_rows(table, columns)
    if rows < (1 if earlier else 2):
        return
    if rows < table.rows:
        table, columns = table.take(slice(rows)), [column.take(slice(rows)) for column in columns]
    ends = [
        (earlier.get(column.name, Above()).plus(column.numbers[:-1]), column.numbers[-1])
        for column in columns
        if column.kind == "number" and np.isfinite(column.numbers[-1])
    ]
    labels = [column for column in columns if _ends_oddly(column)]
    for column in labels:
        word = column.cell(table.rows - 1)
        # Among other words it may be a level, such as a rating, so the numbers must bear it out.
        if _LABEL.fullmatch(fold(word)) and (column.kind != "text" or _mostly_summary(ends)):
            raise InputError(
                f"{table.place(-1)}: {quoted(word)} marks a summary of the rows above; "
                "remove the line"
            )
    if len(ends) > 1 and all(_is_sum(above, last, bool(labels)) for above, last in ends):
        raise InputError(
            f"{table.place(-1)}: holds the totals of the rows above; remove the line, or if it is"
            " data, move it up"
        )


def _footer_rows(table: Table, columns: list[Column]) -> int:
    """Those at the end that hold no number, such as the date of the export."""
    has_number = np.zeros(table.rows, dtype=bool)
    for column in columns:
        has_number |= ~np.isnan(column.numbers)
    return int(has_number[::-1].argmax()) if table.rows else 0


def _ends_oddly(column: Column) -> bool:
    """Its last cell is a word that no other row has, or the only one that is empty."""
    if column.codes is None or (column.codes == column.codes[-1]).sum() > 1:
        return False
    return not is_time(column.cell(len(column.codes) - 1))


def _mostly_summary(ends: list[tuple[Above, float]]) -> bool:
    agree = [
        bool(np.isclose([above.total, above.total / above.count], last, rtol=0.01).any())
        for above, last in ends
        if above.count
    ]
    return 2 * agree.count(True) >= len(agree) > 0


def _is_sum(above: Above, last: float, is_labelled: bool) -> bool:
    if above.nonzero < _FEWEST_SUMMED or not np.isclose(above.total, last, 1e-3, 0):
        return False
    return bool(abs(last) > (1 if is_labelled else _STANDS_OUT) * above.largest)
