"""Rows that a fit lacks, though its user would expect them in it."""

from collections.abc import Iterator

import numpy as np

from agentd.data.cells import quoted
from agentd.data.column import Column
from agentd.text import listing

_FEWEST_TO_MISS = 20


def sparse_column_warnings(needed: list[Column], features: list[Column]) -> Iterator[str]:
    """Of features that are missing in most of the rows that the other columns would allow."""
    gaps = {column: int(column.missing.sum()) for column in needed}
    rows = len(needed[0].numbers) if needed else 0
    if not any(2 * count > rows for count in gaps.values()):
        return
    # A target may be measured seldom, and so may features that come with it.
    allowed = [~c.missing for c in needed if c not in features or 2 * gaps[c] <= rows]
    if not allowed:
        return
    complete = np.logical_and.reduce(allowed)
    most = complete.sum() / 2
    sparse = [c.name for c in features if c in gaps and c.missing[complete].sum() > most]
    if sparse:
        yield (
            f"column {listing(map(quoted, sparse))} has no value in most rows, which takes those "
            "rows out of the fit; `ignore` it, or check `missing` and `valid`"
        )


class RowCount:
    """Follows a node's number of rows from one load to the next."""

    def __init__(self) -> None:
        self._most = 0

    def warning(self, rows: int) -> str:
        """It stands until half of the rows are back."""
        self._most = max(self._most, rows)
        if self._most < _FEWEST_TO_MISS or 2 * rows >= self._most:
            return ""
        return (
            f"its rows have fallen from {self._most:,} to under half of that, as when a log is "
            "rotated; to keep the older ones, let `data` be a pattern that also matches their file"
        )
