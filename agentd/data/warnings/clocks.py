"""Clocks that do not line up, where nodes hold different columns of the same rows."""

from collections.abc import Iterator

import numpy as np
from msgspec import Struct

from agentd.config.stages import Microseconds
from agentd.data.stamps import Stamps
from agentd.data.warnings.tally import Nodes

_SAME_RATE = 0.2  # steps that differ by less than this share are jitter


class _Extent(Struct, frozen=True, array_like=True):
    """The least and the greatest of a figure, each with a node that has it."""

    least: tuple[int, str]
    most: tuple[int, str]

    def __add__(self, other: "_Extent") -> "_Extent":
        return _Extent(min(self.least, other.least), max(self.most, other.most))


class Clocks(Struct, frozen=True, omit_defaults=True):
    # Where times pair the rows: the nodes whose times state a zone, and those whose do not.
    zoned: Nodes = Nodes((), 0)
    unzoned: Nodes = Nodes((), 0)
    # Where positions pair them.
    starts: _Extent | None = None
    steps: _Extent | None = None

    def __add__(self, other: "Clocks") -> "Clocks":
        return Clocks(
            self.zoned + other.zoned,
            self.unzoned + other.unzoned,
            _joined(self.starts, other.starts),
            _joined(self.steps, other.steps),
        )


def paired_by_time(node: str, stamps: Stamps) -> Clocks:
    if stamps.has_zone is None:
        return Clocks()
    return Clocks(zoned=Nodes((node,))) if stamps.has_zone else Clocks(unzoned=Nodes((node,)))


def paired_by_position(node: str, stamps: Stamps) -> Clocks:
    start, step = (stamps.first, node), (stamps.step, node)
    return Clocks(starts=_Extent(start, start), steps=_Extent(step, step))


def clock_warnings(clocks: Clocks) -> Iterator[str]:
    if clocks.zoned.count and clocks.unzoned.count:
        yield (
            f"{clocks.unzoned}: its times state no zone and count as UTC, while those on "
            f"{clocks.zoned} state one, so rows may be paired hours apart; set `time` and "
            "`timezone` there, if only to UTC"
        )
    if not (clocks.starts and clocks.steps):
        return
    (early, first), (late, last) = clocks.starts.least, clocks.starts.most
    (short, quick), (long, slow) = clocks.steps.least, clocks.steps.most
    fix = "but rows are paired by position; set `time` and `every`, or make the time the `key`"
    if late - early > max(abs(short), abs(long)) / 2:
        yield (
            f"{last}: its first row has the time {_moment(late)} and that on {first} "
            f"{_moment(early)}, {fix}"
        )
    elif long - short > _SAME_RATE * max(abs(short), abs(long)):
        yield (
            f"{slow}: its times move by {long / 1e6:g} s a row and those on {quick} by "
            f"{short / 1e6:g} s, {fix}"
        )


def _joined(a: _Extent | None, b: _Extent | None) -> _Extent | None:
    return a + b if a and b else a or b


def _moment(time: Microseconds) -> str:
    return str(np.datetime64(time // 10**6, "s")).replace("T", " ")
