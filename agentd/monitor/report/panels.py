"""The convergence plots: what each one shows, and its axes."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator, NullFormatter

from agentd.monitor.collect.history import CONSENSUS_ROUNDING, ROUNDING
from agentd.monitor.report.curves import Curve

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
DASHES = ("-", "--", ":", "-.")
GREY = "#777777"
# Runs whose lengths differ by more than this share a logarithmic axis, as do such objectives.
LOG_AXIS_RATIO = 20
MOST_MARKED_POINTS = 40
# Keeps a diverged run's axis within what a double can hold.
LARGEST = 1e200
# The objective's axis spans this share of its value at least, so that rounding looks flat.
NARROWEST_SPAN = 1e-4

Points: TypeAlias = Iterable[tuple[float, float | None]]


@dataclass(frozen=True)
class Panel:
    title: str
    y_label: str
    points: Callable[[Curve], Points]
    least: float | None  # on a log scale, smaller values are drawn as this; None for any scale
    x_label: str = "iteration"
    has_gaps: bool = False


def _by_iteration(figure: str) -> Callable[[Curve], Points]:
    return lambda curve: ((p.iteration, getattr(p, figure)) for p in curve.run.history.points)


def _accuracy_by_iteration(curve: Curve) -> Points:
    return ((point.iteration, curve.accuracy(point)) for point in curve.run.history.points)


def _accuracy_by(counter: str) -> Callable[[Curve], Points]:
    """Only samples have a time and a count of bytes."""

    def points(curve: Curve) -> Points:
        samples = curve.run.points
        start = getattr(samples[0], counter)
        return ((getattr(sample, counter) - start, curve.accuracy(sample)) for sample in samples)

    return points


_ACCURACY = "distance from the optimum F*\n|F − F*| / |F*|"
_BY_ITERATION = (
    Panel("Objective", "F", _by_iteration("objective"), None),
    Panel("Accuracy and gap", _ACCURACY, _accuracy_by_iteration, ROUNDING, has_gaps=True),
    Panel(
        "Consensus error",
        "mean squared distance of the\nnodes' iterates from their mean",
        _by_iteration("consensus_error"),
        CONSENSUS_ROUNDING,
    ),
)
_VIOLATION = Panel(
    "Constraint violation",
    "relative to the constraints' size",
    _by_iteration("violation"),
    ROUNDING,
)
_BY_TIME = Panel(
    "Accuracy by time",
    _ACCURACY,
    _accuracy_by("elapsed_s"),
    ROUNDING,
    "seconds since the first sample",
)
_BY_TRAFFIC = Panel(
    "Accuracy by traffic",
    _ACCURACY,
    _accuracy_by("bytes_sent"),
    ROUNDING,
    "bytes sent since the first sample",
)


def panels_for(curves: Sequence[Curve]) -> list[Panel]:
    constrained = any(curve.run.header.kind != "rows" for curve in curves)
    panels = [*_BY_ITERATION, *((_VIOLATION, _BY_TIME) if constrained else (_BY_TIME, _BY_TRAFFIC))]
    if all(len(curve.run.points) < 2 for curve in curves):  # over between two samples
        return [panel for panel in panels if panel not in (_BY_TIME, _BY_TRAFFIC)]
    return panels


def line_style(index: int) -> dict[str, Any]:
    lap, colour = divmod(index, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": DASHES[lap % len(DASHES)], "linewidth": 1.6}


def draw_panel(axes: Axes, panel: Panel, curves: Sequence[Curve]) -> None:
    axes.set_title(panel.title)
    lines = [_drawable(panel.points(curve), panel.least) for curve in curves]
    gaps = [_drawable(_by_iteration("gap")(c), ROUNDING) for c in curves if panel.has_gaps]
    values = [y for line in (*lines, *gaps) for _, y in line]
    if not values or (max(values) == panel.least and not panel.has_gaps):
        axes.text(0.5, 0.5, _why_empty(panel, curves), ha="center", color=GREY)
        axes.set(xticks=[], yticks=[])
        return
    for index, line in enumerate(lines):
        marker = "o" if len(line) <= MOST_MARKED_POINTS else ""
        axes.plot(
            [x for x, _ in line], [y for _, y in line], marker=marker, ms=3, **line_style(index)
        )
    if panel.has_gaps:
        _draw_gaps(axes, gaps, {curve.run.header.tolerance for curve in curves})
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
    _scale_x(axes, [line for line in lines if line] or gaps, whole=panel is not _BY_TIME)
    if panel.least is None and not 0 < LOG_AXIS_RATIO * min(values) < max(values):
        _scale_y_evenly(axes, min(values), max(values))
    else:
        _scale_y_by_decades(axes)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_minor_formatter(NullFormatter())
    axes.grid(visible=True)


def _drawable(points: Points, least: float | None) -> list[tuple[float, float]]:
    """An exact 0, as where all nodes start alike, has no place on a log scale."""
    known = [(x, y) for x, y in points if y is not None and abs(y) < LARGEST]
    return known if least is None else [(x, max(y, least)) for x, y in known if y > 0]


def _why_empty(panel: Panel, curves: Sequence[Curve]) -> str:
    if any(y is not None for curve in curves for _, y in panel.points(curve)):
        return "zero throughout, but for rounding"
    return "not measured"


def _draw_gaps(axes: Axes, gaps: list[list[tuple[float, float]]], tolerances: set[float]) -> None:
    ring: dict[str, Any] = {"marker": "o", "ms": 5, "mfc": "none", "mew": 0.8, "linestyle": ""}
    rule: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 0.8}
    for index, line in enumerate(gaps):
        shown = line[:: -(len(line) // MOST_MARKED_POINTS + 1)]
        colour = line_style(index)["color"]
        axes.plot([x for x, _ in shown], [y for _, y in shown], color=colour, **ring)
    for tolerance in filter(None, tolerances):
        axes.axhline(tolerance, **rule)
    keys = [Line2D([], [], color=GREY), Line2D([], [], color=GREY, **ring), Line2D([], [], **rule)]
    names = ["in hindsight", "gap, as a check put it", "tolerance"]
    axes.legend(keys, names, fontsize=8, edgecolor="none")


def _scale_x(axes: Axes, lines: list[list[tuple[float, float]]], *, whole: bool) -> None:
    ends = [line[-1][0] for line in lines if line]
    if max(ends) > LOG_AXIS_RATIO * min(ends) > 0:
        axes.set_xscale("log", nonpositive="mask")
    elif whole:
        axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5], integer=True, min_n_ticks=1))
    plain = FuncFormatter(lambda value, _: f"{value:g}")
    axes.xaxis.set_major_formatter(EngFormatter(sep="") if max(ends) >= 10_000 else plain)


def _scale_y_evenly(axes: Axes, low: float, high: float) -> None:
    middle = (low + high) / 2
    if high - low <= (span := NARROWEST_SPAN * (abs(middle) or 1)):
        axes.set_ylim(middle - span, middle + span)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.7g}"))


def _scale_y_by_decades(axes: Axes) -> None:
    """Whole decades, so that even a flat curve has two labelled ticks."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.set_ylim(10.0 ** math.floor(math.log10(low)), 10.0 ** math.ceil(math.log10(high)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0e}"))
