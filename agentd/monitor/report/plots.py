"""The convergence plots and the graph as pictures, drawn with matplotlib."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import networkx as nx
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from agentd.monitor.collect.recording import RecordedRun
from agentd.monitor.collect.sample import SILENT, Total
from agentd.monitor.report.curves import Curve
from agentd.monitor.report.model import model_plots
from agentd.monitor.report.panels import COLOURS, Panel, draw_panel, line_style, panels_for
from agentd.monitor.report.totals import draw_totals
from agentd.text import counted, printable

PANEL_INCHES = (4.6, 3.3)
MOST_LEGEND_ENTRIES = 12
MOST_NAMED_NODES = 60
MOST_REFINED_NODES = 200  # the better layout is too slow for more
LONGEST_LABEL = 48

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


def sheet(curves: Sequence[Curve], file_format: str, creator: str) -> bytes:
    """Every plot and the first run's graph, totals and model, in one picture."""
    with _styled():
        panels = panels_for(curves)
        totals = curves[0].run.totals
        of_model = model_plots(curves[0].run)
        columns = max(math.ceil((len(panels) + 1 + bool(totals)) / 2), len(of_model))
        rows = 2 + bool(of_model)
        figure = Figure(figsize=(columns * PANEL_INCHES[0], rows * PANEL_INCHES[1] + 0.7))
        for place, panel in enumerate(panels, 1):
            draw_panel(figure.add_subplot(rows, columns, place), panel, curves)
        _draw_graph(figure.add_subplot(rows, columns, len(panels) + 1), curves[0].run)
        if totals:
            draw_totals(figure.add_subplot(rows, columns, len(panels) + 2), totals)
        for place, draw in enumerate(of_model, 2 * columns + 1):
            draw(figure.add_subplot(rows, columns, place))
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
    subjects: list[Panel | RecordedRun | dict[str, Total]] = [*panels_for(curves), *graphs.values()]
    subjects += [curve.run.totals for curve in curves[:1] if curve.run.totals]
    pictures = []
    with _styled():
        for subject in subjects:
            figure = Figure(figsize=PANEL_INCHES)
            axes = figure.subplots()
            if isinstance(subject, Panel):
                draw_panel(axes, subject, curves)
            elif isinstance(subject, dict):
                draw_totals(axes, subject)
            else:
                _draw_graph(axes, subject)
            pictures.append((axes.get_title("left"), _encoded(figure, "svg", creator)))
    return pictures


def model_svgs(run: RecordedRun, creator: str) -> list[tuple[str, bytes]]:
    pictures = []
    with _styled():
        for draw in model_plots(run):
            figure = Figure(figsize=PANEL_INCHES)
            draw(axes := figure.subplots())
            pictures.append((axes.get_title("left"), _encoded(figure, "svg", creator)))
    return pictures


def title_of(curves: Sequence[Curve]) -> str:
    return printable(", ".join(dict.fromkeys(curve.run.header.name for curve in curves)))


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
