"""Refusing a spreadsheet's row of totals, which would otherwise be fitted as a reading."""

import re

import numpy as np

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


def refuse_totals(table: Table, columns: list[Column]) -> None:
    """The last row is known by its label, or whatever its label by its numbers."""
    rows = table.rows - _footer_rows(table, columns)
    if rows < 2:
        return
    if rows < table.rows:
        table, columns = table.take(slice(rows)), [column.take(slice(rows)) for column in columns]
    numeric = [column for column in columns if column.kind == "number"]
    labels = [column for column in columns if _ends_oddly(column)]
    for column in labels:
        word = column.cell(table.rows - 1)
        # Among other words it may be a level, such as a rating, so the numbers must bear it out.
        if _LABEL.fullmatch(fold(word)) and (column.kind != "text" or _mostly_summary(numeric)):
            raise InputError(
                f"{table.place(-1)}: {quoted(word)} marks a summary of the rows above; "
                "remove the line"
            )
    filled = [column for column in numeric if np.isfinite(column.numbers[-1])]
    if len(filled) > 1 and all(_ends_in_its_sum(column, bool(labels)) for column in filled):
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


def _mostly_summary(numeric: list[Column]) -> bool:
    agree = []
    for numbers in (column.numbers for column in numeric):
        above = numbers[:-1][np.isfinite(numbers[:-1])]
        if above.size and np.isfinite(numbers[-1]):
            agree.append(np.isclose([above.sum(), above.mean()], numbers[-1], rtol=0.01).any())
    return 2 * agree.count(True) >= len(agree) > 0


def _ends_in_its_sum(column: Column, is_labelled: bool) -> bool:
    above, last = np.nan_to_num(column.numbers[:-1], posinf=0, neginf=0), column.numbers[-1]
    if np.count_nonzero(above) < _FEWEST_SUMMED or not np.isclose(above.sum(), last, 1e-3, 0):
        return False
    return bool(abs(last) > (1 if is_labelled else _STANDS_OUT) * np.abs(above).max())
