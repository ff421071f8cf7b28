"""The paper's convergence plots and the graph, drawn with matplotlib."""

import io
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import networkx as nx
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, FuncFormatter, NullFormatter

from agentd.monitor.collect.recording import RecordedRun
from agentd.monitor.collect.sample import SILENT, Sample
from agentd.monitor.report.curves import Curve
from agentd.text import counted, printable

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
DASHES = ("-", "--", ":", "-.")
PANEL_INCHES = (4.6, 3.3)
MOST_LEGEND_ENTRIES = 12
MOST_NAMED_NODES = 60
MOST_REFINED_NODES = 200  # the better layout is too slow for more
LONGEST_LABEL = 48
# Runs whose lengths differ by more than this share a logarithmic axis.
LOG_AXIS_RATIO = 20

_STYLE: dict[str, Any] = {
    "text.parse_math": False,  # a name with dollar signs is not a formula
    "svg.fonttype": "none",
    "svg.hashsalt": "agentd",
    "font.size": 9,
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#888888",
    "grid.color": "#e6e6e6",
    "figure.constrained_layout.use": True,
}

Coordinate = Callable[[Curve, Sample], float | None]


@dataclass(frozen=True)
class Panel:
    title: str
    y_label: str
    y: Coordinate
    x_label: str = "iteration"
    x: Coordinate = lambda curve, point: point.iteration
    has_tolerance: bool = False


_ACCURACY = "|F − F*| / |F*|"
_BY_ITERATION = (
    Panel("Accuracy", _ACCURACY, Curve.accuracy),
    Panel("Gap", "the stop test's figure", lambda _, p: p.gap, has_tolerance=True),
    Panel("Consensus error", "cserr", lambda _, p: p.consensus_error),
)
_VIOLATION = Panel("Constraint violation", "violation", lambda _, p: p.violation)
_BY_TIME = Panel(
    "Accuracy by time",
    _ACCURACY,
    Curve.accuracy,
    "seconds since the first sample",
    lambda curve, point: point.elapsed_s - curve.run.points[0].elapsed_s,
)
_BY_TRAFFIC = Panel(
    "Accuracy by traffic",
    _ACCURACY,
    Curve.accuracy,
    "bytes sent since the first sample",
    lambda curve, point: point.bytes_sent - curve.run.points[0].bytes_sent,
)


def sheet(curves: Sequence[Curve], file_format: str, creator: str) -> bytes:
    """Every plot and the first run's graph, in one picture."""
    with _styled():
        figure = Figure(figsize=(3 * PANEL_INCHES[0], 2 * PANEL_INCHES[1] + 0.7))
        *plots, corner = figure.subplots(2, 3).flat
        for axes, panel in zip(plots, _panels(curves), strict=True):
            _plot(axes, panel, curves)
        _draw_graph(corner, curves[0].run)
        figure.suptitle(_shortened(title_of(curves)), x=0.005, ha="left", size=14, weight="bold")
        shown = curves[:MOST_LEGEND_ENTRIES]
        handles = [Line2D([], [], **line_style(index)) for index in range(len(shown))]
        legend = figure.legend(
            handles, ["run"] * len(shown), loc="outside lower center", ncols=4, frameon=False
        )
        # Set afterwards, as matplotlib hides a label that starts with an underscore.
        for text, curve in zip(legend.get_texts(), shown, strict=True):
            caveat = ", F* is a guess" if curve.is_guess else ""
            text.set_text(f"{_shortened(curve.label)}, {printable(curve.run.last.state)}{caveat}")
        return _encoded(figure, file_format, creator)


def separate_svgs(curves: Sequence[Curve], creator: str) -> list[tuple[str, bytes]]:
    """Each plot and each different graph by itself, with its title."""
    graphs = {str(curve.run.header.graph): curve.run for curve in curves}
    subjects: list[Panel | RecordedRun] = [*_panels(curves), *graphs.values()]
    pictures = []
    with _styled():
        for subject in subjects:
            figure = Figure(figsize=PANEL_INCHES)
            axes = figure.subplots()
            if isinstance(subject, Panel):
                _plot(axes, subject, curves)
            else:
                _draw_graph(axes, subject)
            pictures.append((axes.get_title("left"), _encoded(figure, "svg", creator)))
    return pictures


def title_of(curves: Sequence[Curve]) -> str:
    return printable(", ".join(dict.fromkeys(curve.run.header.name for curve in curves)))


def line_style(index: int) -> dict[str, Any]:
    lap, colour = divmod(index, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": DASHES[lap % len(DASHES)], "linewidth": 1.6}


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _encoded(figure: Figure, file_format: str, creator: str) -> bytes:
    metadata = {"Software": creator} if file_format == "png" else {"Creator": creator, "Date": None}
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format, dpi=130, metadata=metadata)
    return buffer.getvalue()


def _shortened(text: str, most: int = LONGEST_LABEL) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def _panels(curves: Sequence[Curve]) -> list[Panel]:
    constrained = any(curve.run.header.kind != "rows" for curve in curves)
    return [*_BY_ITERATION, *((_VIOLATION, _BY_TIME) if constrained else (_BY_TIME, _BY_TRAFFIC))]


def _plot(axes: Axes, panel: Panel, curves: Sequence[Curve]) -> None:
    axes.set_title(panel.title)
    lengths = []
    for index, curve in enumerate(curves):
        pairs = ((panel.x(curve, point), panel.y(curve, point)) for point in curve.run.points)
        # The upper limit keeps a diverged run's axis within what a double can hold.
        if points := [(x, y) for x, y in pairs if x is not None and y and 0 < y < 1e200]:
            xs, ys = zip(*points, strict=True)
            axes.plot(xs, ys, marker="o" if len(xs) < 30 else "", ms=3, **line_style(index))
            lengths.append(max(xs))
    if not lengths:
        axes.text(0.5, 0.5, "nothing above zero was recorded", ha="center", color="#666666")
        axes.set(xticks=[], yticks=[])
        return
    if panel.has_tolerance:
        for tolerance in {curve.run.header.tolerance for curve in curves}:
            axes.axhline(tolerance, color="#888888", linestyle="--", linewidth=0.8)
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label, yscale="log")
    if max(lengths) > LOG_AXIS_RATIO * min(lengths) > 0:
        axes.set_xscale("log", nonpositive="mask")
    _label_ticks(axes, large_x=max(lengths) >= 10_000)


def _label_ticks(axes: Axes, *, large_x: bool) -> None:
    # Whole decades, so that even a flat curve has two labelled ticks.
    low, high = axes.get_ylim()
    axes.set_ylim(10.0 ** math.floor(math.log10(low)), 10.0 ** math.ceil(math.log10(high)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0e}"))
    plain = FuncFormatter(lambda value, _: f"{value:g}")
    axes.xaxis.set_major_formatter(EngFormatter(sep="") if large_x else plain)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_minor_formatter(NullFormatter())
    axes.grid(visible=True)


def _layout(graph: nx.Graph) -> dict[str, Any]:
    place: dict[str, Any] = nx.spectral_layout(graph)
    if len(graph) > MOST_REFINED_NODES:
        return place
    # From its usual start on a circle, this twists a grid. The nudge parts nodes that coincide.
    nudge = nx.circular_layout(graph, scale=0.05)
    place = nx.kamada_kawai_layout(graph, pos={name: place[name] + nudge[name] for name in graph})
    return place


def _draw_graph(axes: Axes, run: RecordedRun) -> None:
    graph = nx.Graph({name: list(peers) for name, peers in run.header.graph.items()})
    count = len(graph)
    axes.set_title(f"Graph: {counted(count, 'node')}, {counted(graph.number_of_edges(), 'link')}")
    axes.set_axis_off()
    if not count:
        return
    place = _layout(graph)
    links = [(place[a], place[b]) for a, b in graph.edges]
    axes.add_collection(LineCollection(links, colors="#bbbbbb", linewidths=0.8, zorder=1))
    silent = {name for name, node in run.last.nodes.items() if node.state == SILENT}
    xs, ys = zip(*(place[name] for name in graph), strict=True)
    colours = [COLOURS[1] if name in silent else "#44546a" for name in graph]
    axes.scatter(xs, ys, s=max(6, min(60, 1200 / count)), c=colours, zorder=2)
    axes.margins(0.1)
    for name in graph if count <= MOST_NAMED_NODES else ():
        label = _shortened(printable(name), 16) + (" (silent)" if name in silent else "")
        axes.annotate(
            label,
            place[name],
            xytext=(0, 5),
            textcoords="offset points",
            ha="center",
            size=8 if count <= 20 else 6,
        )
