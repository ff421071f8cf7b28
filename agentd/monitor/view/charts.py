"""The live view's charts: a row of bars for each figure, over the iterations of the run."""

import bisect
import math
from collections.abc import Iterator
from dataclasses import dataclass

from rich.text import Text

from agentd.config.topology import Topology
from agentd.monitor.collect.history import CONSENSUS_ROUNDING, ROUNDING
from agentd.monitor.figures import number, small
from agentd.protocol.report import Progress

BLOCKS, ASCII_BLOCKS = " ▁▂▃▄▅▆▇█", " ....:::#"
CAPTION_CELLS = 26

Series = list[tuple[int, float]]  # by iteration


@dataclass(frozen=True)
class _Chart:
    label: str
    value: str
    note: str
    colour: str
    series: Series
    least: float  # smaller values are drawn as this
    when_least: str  # said in place of bars, if no value is larger
    is_goal: bool = False  # the scale reaches down to `least`, however far that is


def draw_charts(
    topology: Topology, points: list[Progress], width: int, height: int, *, plain: bool
) -> Iterator[Text]:
    """`height` lines for each chart, and one for the axis that they share."""
    cells = max(width - CAPTION_CELLS, 1)
    span = (points[0].iteration, points[-1].iteration) if points else (0, 0)
    for chart in _charts(topology, points):
        value = chart.value.rjust(CAPTION_CELLS - 2 - len(chart.label))
        captions = [Text.assemble(chart.label, (value, "bold")), Text(chart.note, "dim")]
        rows = _picture(chart, span, cells, height, ASCII_BLOCKS if plain else BLOCKS)
        for caption, row in zip(captions, rows, strict=False):
            caption.truncate(CAPTION_CELLS, overflow="crop", pad=True)
            yield Text.assemble(caption, row)
    first, last = f"iteration {span[0]:,}", f" {span[1]:,}" if span[1] > span[0] else ""
    axis = "bars on log scales".ljust(CAPTION_CELLS) + first + last.rjust(cells - len(first))
    yield Text(axis if points else "", "dim")


def _charts(topology: Topology, points: list[Progress]) -> Iterator[_Chart]:
    objectives = _series(points, "objective")
    latest = _latest(objectives)
    distances = [(k, abs(value - (latest or 0))) for k, value in objectives]
    # The latest is at no distance from itself, which says nothing.
    while len(distances) > 1 and not distances[-1][1]:
        distances.pop()
    yield _Chart(
        "objective",
        number(latest),
        "distance from latest",
        "blue",
        distances,
        ROUNDING * abs(latest or 1),
        "unchanged, but for rounding" if len(objectives) > 1 else "one value so far",
    )
    gaps, goal = gap_series(points), max(topology.solver.tolerance, ROUNDING)
    note = f"to optimum; goal {topology.solver.tolerance:g}"
    yield _Chart("gap", small(_latest(gaps)), note, "green", gaps, goal, "within the goal", True)
    errors = _series(points, "consensus_error")
    yield _Chart(
        "consensus error",
        small(_latest(errors)),
        "how far nodes differ",
        "magenta",
        errors,
        CONSENSUS_ROUNDING,
        "none, but for rounding",
    )
    if topology.problem.kind != "rows":
        excess = _series(points, "violation")
        value, note = small(_latest(excess)), "of the constraints"
        yield _Chart("violation", value, note, "yellow", excess, ROUNDING, "none, but for rounding")


def gap_series(points: list[Progress]) -> Series:
    """As measured; and before that, the first gap plus the way that the objective had yet to go."""
    gaps, objectives = _series(points, "gap"), _series(points, "objective")
    if not gaps or not (latest := _latest(objectives)):
        return gaps
    first, gap = gaps[0]
    return [(k, gap + abs(value / latest - 1)) for k, value in objectives if k < first] + gaps


def _series(points: list[Progress], figure: str) -> Series:
    return [(p.iteration, value) for p in points if (value := getattr(p, figure)) is not None]


def _latest(series: Series) -> float | None:
    return series[-1][1] if series else None


def _picture(
    chart: _Chart, span: tuple[int, int], cells: int, height: int, blocks: str
) -> list[Text]:
    """The top row first."""
    if all(value <= chart.least for _, value in chart.series):
        words = chart.when_least if chart.series else "not measured yet"
        return [Text(words, "dim"), *(Text() for _ in range(height - 1))]
    # An exact 0 is where all nodes start alike, and would stretch the scale to no purpose.
    curve = [(k, math.log10(min(max(v, chart.least), 1e300))) for k, v in chart.series if v > 0]
    top = max(level for _, level in curve)
    # At least one decade, so that a stalled figure looks flat.
    low = min(*(level for _, level in curve), top - 1)
    low = min(low, math.log10(chart.least)) if chart.is_goal else low
    steps = len(blocks) - 1
    tallest = steps * height - 2  # it stops short of the chart above
    iterations = (span[0] + cell * (span[1] - span[0] + 1) // cells for cell in range(cells))
    levels = [_level_at(curve, k) for k in iterations]
    levels[-1] = curve[-1][1]
    bars = [0 if v is None else 1 + round((v - low) / (top - low) * (tallest - 1)) for v in levels]
    return [
        Text("".join(blocks[min(max(bar - row * steps, 0), steps)] for bar in bars), chart.colour)
        for row in reversed(range(height))
    ]


def _level_at(curve: Series, iteration: int) -> float | None:
    """None before the curve begins; its last level after it ends."""
    right = bisect.bisect_right(curve, (iteration, math.inf))
    if right in (0, len(curve)):
        return curve[-1][1] if right else None
    (x0, y0), (x1, y1) = curve[right - 1], curve[right]
    return y0 + (y1 - y0) * (iteration - x0) / (x1 - x0)
