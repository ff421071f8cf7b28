"""A column that some nodes measure in another unit.

Nodes may differ for good reasons: by their sites, by the season, by how a table was sorted. So a
warning needs two groups of nodes that lie clearly apart, and a usual conversion that brings the
one onto the other.
"""

import math
from collections.abc import Iterator
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from agentd.arrays import Array
from agentd.data.cells import quoted
from agentd.data.warnings.tally import Nodes, united

FEWEST_ROWS = 20
MOST_BANDS = 8
_SAMPLE_ROWS = 2000
_DIGITS = 3
_CLEAR_SPACE = 0.75  # between two groups, in widths of the narrower
_CLEAR_RATIO = 8  # of their sizes, which parts even groups that both lie around 0
_LEAST_OVERLAP = 0.3  # after the conversion, in the geometric mean of their widths


class _Conversion(NamedTuple):
    """From x to (x − shift) / factor."""

    shift: float
    factor: float
    units: str = ""


_CONVERSIONS = (
    _Conversion(32, 1.8, "°F and °C"),
    _Conversion(273.15, 1, "kelvin and °C"),
    *(_Conversion(0, factor) for factor in (1000, 100, 10, 60, 3600, 1_000_000)),
    _Conversion(0, 33.8639, "hPa and inHg"),
)


class Band(Struct, frozen=True, array_like=True):
    """Where most of a column's values lie on some nodes: from the 10th to the 90th percentile."""

    nodes: Nodes
    low: float
    high: float
    nearest: float  # to 0, of the nodes' percentiles

    def __add__(self, other: "Band") -> "Band":
        low, high = min(self.low, other.low), max(self.high, other.high)
        return Band(self.nodes + other.nodes, low, high, min(self.nearest, other.nearest))

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def size(self) -> float:
        return max(abs(self.low), abs(self.high))


class Spread(Struct, frozen=True, array_like=True):
    """One column. Nodes share a band if their values have the same power of two in size."""

    name: str
    bands: dict[int, Band] = {}

    def __add__(self, other: "Spread") -> "Spread":
        return Spread(min(self.name, other.name), united(self.bands, other.bands, MOST_BANDS))


def spread_of(node: str, name: str, values: Array) -> Spread:
    if len(values) < FEWEST_ROWS:
        return Spread(name)
    sample = np.sort(values[:: len(values) // _SAMPLE_ROWS + 1])
    tenth = len(sample) // 10
    low, high = float(sample[tenth]), float(sample[-1 - tenth])
    if not 0 < high - low < 1e300:  # a constant shows no unit
        return Spread(name)
    places = _DIGITS - 1 - math.floor(math.log10(high - low))
    low, high = round(low, places) + 0.0, round(high, places) + 0.0
    band = Band(Nodes((node,)), low, high, min(abs(low), abs(high)))
    return Spread(name, {math.frexp(band.size)[1]: band})


def unit_warnings(spread: Spread) -> Iterator[str]:
    """One at most."""
    bands = [band for _, band in sorted(spread.bands.items())]
    for cut in range(1, len(bands)):
        small, large = reduce(add, bands[:cut]), reduce(add, bands[cut:])
        if not _lie_apart(small, large):
            continue
        matches = [
            (_overlap(source, target, conversion), source, target, conversion)
            for conversion in _CONVERSIONS
            for source, target in ((large, small), (small, large))
        ]
        overlap, source, target, conversion = max(matches, key=lambda match: match[0])
        if overlap >= _LEAST_OVERLAP:
            yield _sentence(spread.name, source, target, conversion)
            return


def _lie_apart(small: Band, large: Band) -> bool:
    space = max(large.low - small.high, small.low - large.high)
    is_spaced = space >= _CLEAR_SPACE * min(small.width, large.width)
    # Both ends count: larger values that start near 0 cover the smaller, as daylight does dusk.
    return is_spaced or large.nearest >= _CLEAR_RATIO * small.size


def _overlap(source: Band, target: Band, conversion: _Conversion) -> float:
    """1 if the conversion brings `source` exactly onto `target`, and 0 if it misses."""
    low, high = ((end - conversion.shift) / conversion.factor for end in (source.low, source.high))
    shared = min(high, target.high) - max(low, target.low)
    return shared / math.sqrt((high - low) * target.width) if shared > 0 else 0.0


def _sentence(name: str, source: Band, target: Band, conversion: _Conversion) -> str:
    shift, factor, units = conversion
    column = name if name.isidentifier() else f"`{name}`"
    if source.nodes.count <= target.nodes.count:
        odd, usual = source, target
        formula = f"({column} - {shift:g})" if shift else column
        formula += f" / {factor:.7g}" if factor != 1 else ""
    else:
        odd, usual = target, source
        formula = column + (f" * {factor:.7g}" if factor != 1 else "")
        formula += f" + {shift:g}" if shift else ""
    return (
        f"{odd.nodes}: column {quoted(name)} lies mostly from {odd.low:g} to {odd.high:g}, and on "
        f"{usual.nodes} from {usual.low:g} to {usual.high:g}, as if in "
        f'{units or f"units {factor:,g} times apart"}; if so, `derive` it there as "{formula}", '
        "and if not, give it a `valid` range"
    )
