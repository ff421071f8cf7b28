"""A clock that was not set: a run of times far from the rest, at a date where clocks start.

A run that lies over a year in the future counts too: it would push all else out of a window.
"""

import time
from collections import Counter

import numpy as np

from agentd.arrays import Mask, Times
from agentd.text import counted

_STARTS = np.array(
    ["1900", "1970", "1980", "2000", "2001", "2010", "2036-02-07", "2080", "2106-02-07"], "M8[D]"
).view(np.int64)
_LONGEST_RUN_DAYS = 90
_LEAST_GAP_DAYS = 400  # more than lies between the rows of a yearly series
_DAY_S = 86_400


class UnsetClock:
    def __init__(self) -> None:
        self._rows_by_day: Counter[int] = Counter()
        self._days: list[int] = []

    def see(self, times: Times) -> bool:
        """Whether these times show that some days, earlier ones too, are an unset clock's."""
        days, counts = np.unique(_days(times[~np.isnat(times)]), return_counts=True)
        known = len(self._rows_by_day)
        self._rows_by_day.update(dict(zip(days.tolist(), counts.tolist(), strict=True)))
        if len(self._rows_by_day) == known:
            return False
        every = np.array(sorted(self._rows_by_day))
        runs = np.split(every, np.flatnonzero(np.diff(every) > _LEAST_GAP_DAYS) + 1)
        suspect = [run for run in runs if _is_suspect(run)]
        before, self._days = self._days, [day for run in suspect for day in run.tolist()]
        if len(suspect) == len(runs):  # seconds since the start, say: all alike, and so in order
            self._days = []
        return self._days != before

    def marks(self, times: Times) -> Mask:
        return np.isin(_days(times), self._days)

    def warnings(self) -> list[str]:
        if not self._days:
            return []
        rows = sum(self._rows_by_day[day] for day in self._days)
        return [
            f"left out {counted(rows, 'row')} whose `time` is years from the rest, such as on "
            f"{np.datetime64(self._days[0], 'D')}: the logger's clock was not set"
        ]


def _days(times: Times) -> np.ndarray:
    return times.astype("M8[D]").view(np.int64)


def _is_suspect(run: np.ndarray) -> bool:
    # A day before the start too, as seen from a zone to the west.
    at_start = (run[0] >= _STARTS - 1) & (run[-1] <= _STARTS + _LONGEST_RUN_DAYS)
    today = time.time() // _DAY_S
    is_this_clock_set = today > _STARTS[5] + _LEAST_GAP_DAYS
    return bool(at_start.any() or (is_this_clock_set and run[0] > today + _LEAST_GAP_DAYS))
