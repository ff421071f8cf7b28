"""A column of times, as it shows whether or not `time` names it."""

from typing import NamedTuple

import numpy as np

from agentd.config.names import fold
from agentd.config.stages import Microseconds
from agentd.data.cells import is_time_name
from agentd.data.column import Column

# As yyyymmdd, and as seconds, milli-, micro- and nanoseconds since 1970 for the years 2000-2100.
_CLOCK_RANGES = [(19_700_101, 21_001_231), *((9.4e8 * k, 4.2e9 * k) for k in (1, 1e3, 1e6, 1e9))]
_SPREADSHEET_DAYS = (25_569, 73_051)  # 1970 to 2100


class Stamps(NamedTuple):
    """The times of a file's first rows."""

    column: str
    first: Microseconds
    step: Microseconds  # the usual one; negative if the newest row comes first
    has_zone: bool | None  # None for dates, to which a zone makes no difference


def holds_times(column: Column) -> bool:
    """Numbers count as times only if both the column's name and their range say so."""
    if column.kind != "number" or not is_time_name(column.name):
        return column.kind == "time"
    least, most = np.nanmin(column.numbers), np.nanmax(column.numbers)
    ranges = [*_CLOCK_RANGES, _SPREADSHEET_DAYS] if "date" in fold(column.name) else _CLOCK_RANGES
    return any(low <= least and most <= high for low, high in ranges)
