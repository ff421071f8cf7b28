"""Numbers that are no readings: markers of a missing value, and counters."""

import re
from collections.abc import Iterator

import numpy as np

from agentd.arrays import Array
from agentd.config.names import fold
from agentd.config.topology import Problem
from agentd.data.cells import format_number, quoted
from agentd.text import listing

# Nines, and the ends of the integers that sensors report in. 85 and -127 are 1-Wire's errors.
_USUAL_MARKER = re.compile(r"-?9{2,}(\.9+)?|-9|85|-12[78]|255|-?3276[78]|65535|-?214748364[78]")
_UNMISTAKABLE = 999  # a usual marker this large needs no readings to compare it with
_FEWEST_REPEATS = 3
_FEWEST_DISTINCT = 10  # of the other values; fewer may be codes, or the settings of a switch
VALUES_AT_EACH_END = _FEWEST_DISTINCT // 2 + 1  # of a column, which are enough to judge its ends
# How far a marker lies from the other values, in widths of their range.
_USUAL_DISTANCE, _OTHER_DISTANCE, _NEGATIVE_DISTANCE = 1.0, 3.0, 0.25

_FEWEST_COUNTED_ROWS = 20
_COUNTER_SAMPLE = 500
_EVEN_SHARE = 0.9  # of a counter's steps; the rest are lost rows and restarts
_JITTER = 0.05
_BLOCK_CELLS = 1 << 18


def find_markers(names: list[str], matrix: Array, problem: Problem) -> dict[float, list[str]]:
    """Each value that looks like a marker, and the columns that hold it."""
    found: dict[float, list[str]] = {}
    valid = {fold(name): limits for name, limits in problem.valid.items()}
    for column, side, value in _isolated_ends(matrix):
        vouched_for = valid.get(fold(names[column]), (None, None))[side] is not None
        if not vouched_for and _is_marker(value, matrix[:, column]):
            holders = found.setdefault(value, [])
            holders += [] if names[column] in holders[-1:] else [names[column]]
    return found


def marker_warnings(markers: dict[float, list[str]]) -> Iterator[str]:
    for value, names in sorted(markers.items()):
        yield (
            f"the value {quoted(format_number(value))} in column {listing(map(quoted, names))} is "
            "fitted as a reading, and looks like a marker for none; list it under `missing`, or "
            "give the column a `valid` range"
        )


def _isolated_ends(matrix: Array) -> Iterator[tuple[int, int, float]]:
    """Columns whose least (side 0) or greatest (1) value stands apart. Quick on a wide table."""
    width = max(_BLOCK_CELLS // max(len(matrix), 1), 1)
    for start in range(0, matrix.shape[1] if len(matrix) else 0, width):
        block = matrix[:, start : start + width]
        low, high = np.fmin.reduce(block), np.fmax.reduce(block)
        inner = (block > low) & (block < high)
        least = block.min(0, initial=np.inf, where=inner)
        most = block.max(0, initial=-np.inf, where=inner)
        # With no values between the ends, all of these are infinite, and both ends are looked at.
        apart = np.array([least - low, high - most]) > _NEGATIVE_DISTANCE * (most - least)
        for column, side in np.argwhere(apart.T).tolist():
            yield start + column, side, float((low, high)[side][column])


def _is_marker(value: float, column: Array) -> bool:
    is_usual = bool(_USUAL_MARKER.fullmatch(format_number(value)))
    if not is_usual and (abs(value) <= 1 or (column == value).sum() < _FEWEST_REPEATS):
        return False
    others = np.unique(column[np.isfinite(column) & (column != value)])
    if len(others) < _FEWEST_DISTINCT:
        return is_usual and abs(value) >= max(_UNMISTAKABLE, 2 * np.abs(others).max(initial=0))
    distance = np.abs(others - value).min()
    # The far end is left out, as it may be a second marker.
    width = np.ptp(others[:-1] if value < others[0] else others[1:])
    if value < 0 <= others[0]:
        return bool(distance > _NEGATIVE_DISTANCE * width)
    return bool(distance > (_USUAL_DISTANCE if is_usual else _OTHER_DISTANCE) * width)


def counter_warnings(names: list[str], matrix: Array) -> Iterator[str]:
    """Of whole numbers that move by the same step from row to row."""
    sample = matrix[:_COUNTER_SAMPLE]
    if len(sample) < _FEWEST_COUNTED_ROWS:
        return
    # Noise seldom keeps one direction, which spares a wide table most of the medians.
    signs = np.sign(np.diff(sample[:_FEWEST_COUNTED_ROWS], axis=0))
    candidates = np.flatnonzero(np.abs(signs.sum(0)) > len(signs) / 2)
    if counters := [names[j] for j in candidates if _is_counter(sample[:, j])]:
        yield (
            f"column {listing(map(quoted, counters))} moves by an even step from row to row, like "
            "a counter or a clock, and is fitted as a feature; `ignore` it, or list it under "
            "`features` if that is meant"
        )


def _is_counter(values: Array) -> bool:
    steps = np.diff(values)
    usual = np.median(steps)
    is_even = np.abs(steps - usual) <= _JITTER * abs(usual)
    return bool(usual and not (values % 1).any() and is_even.mean() >= _EVEN_SHARE)
