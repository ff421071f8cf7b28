"""The plots of a model: its coefficients with their intervals, the bias by node, and the path."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from agentd.monitor.collect.recording import RecordedRun
from agentd.monitor.estimates import CONFIDENCE, INTERCEPT, Estimate
from agentd.monitor.figures import number
from agentd.monitor.report.panels import COLOURS, GREY
from agentd.protocol.result import NodeFit
from agentd.text import printable

MOST_BARS = 30
LONGEST_TICK = 24


def model_plots(run: RecordedRun) -> list[Callable[[Axes], None]]:
    if run.model is None:
        return []
    plots: list[Callable[[Axes], None]] = []
    # The intercept is in other units, and would dwarf the slopes.
    if slopes := [(e, margin) for e, margin in with_margins(run) if e.name != INTERCEPT]:
        plots.append(partial(_draw_coefficients, slopes, run.model.coefficients))
    if biases := {name: f.bias for name, f in node_fits(run).items() if f.bias is not None}:
        plots.append(partial(_draw_biases, biases))
    if run.model.penalty_path.get("values"):
        plots.append(partial(_draw_path, run.model.penalty_path))
    return plots


def node_fits(run: RecordedRun) -> dict[str, NodeFit]:
    members = run.model.nodes if run.model else []
    return {name: n.fit for name, n in run.last.nodes.items() if n.fit and name in members}


def with_margins(run: RecordedRun) -> list[tuple[Estimate, float | None]]:
    assert run.model
    rows, size = int(run.last.fit.get("rows") or 0), run.model.coefficients + 1
    nodes = sum(fit.rows > 0 for fit in node_fits(run).values())
    return [(each, each.margin(rows, size, nodes)) for each in run.model.estimates]


def _draw_coefficients(slopes: list[tuple[Estimate, float | None]], total: int, axes: Axes) -> None:
    values, margins = np.array([(each.value, margin) for each, margin in slopes], float).T
    has_intervals = bool(np.isfinite(margins).any())
    errors = margins if has_intervals else None
    axes.errorbar(values, range(len(slopes)), xerr=errors, fmt="o", ms=4, color=COLOURS[0])
    _name_rows(axes, [each.name for each, _ in slopes])
    # Columns have their own units, so a coefficient that matters may be too small to see.
    figures = [number(e.value, 3) + (f" ± {number(m, 2)}" if m else "") for e, m in slopes]
    right = axes.secondary_yaxis("right")
    right.set_ticks(range(len(slopes)), figures, size=8 if len(slopes) <= 15 else 6)
    title = "Coefficients" if len(slopes) == total else f"{len(slopes)} of {total:,} coefficients"
    axes.set_title(title + (f", with {CONFIDENCE:.0%} intervals" if has_intervals else ""))


def _draw_biases(biases: dict[str, float], axes: Axes) -> None:
    largest = sorted(biases, key=lambda name: -abs(biases[name]))[:MOST_BARS]
    names = sorted(largest, key=lambda name: biases[name])
    axes.barh(range(len(names)), [biases[name] for name in names], color=COLOURS[0])
    _name_rows(axes, names)
    axes.set_xlabel("mean of prediction − target")
    axes.set_title("Bias by node" + (f": the largest {MOST_BARS}" * (len(names) < len(biases))))


def _draw_path(path: dict[str, Any], axes: Axes) -> None:
    values, key = path["values"], printable(str(path["key"]))
    losses = np.array(path["held_out_loss"], float)
    shown = axes.plot(values, losses, "o-", ms=3, color=COLOURS[0], label="held-out loss")
    shown.append(axes.axvline(path["chosen"], color=GREY, linestyle="--", label="chosen"))
    right = axes.twinx()
    shown += right.plot(values, path["nonzero"], ":", color=COLOURS[1], label="nonzero")
    right.spines["right"].set_visible(True)
    right.tick_params(axis="y", colors=COLOURS[1])
    right.yaxis.set_major_locator(MaxNLocator(integer=True))
    for each in (axes, right):
        each.margins(y=0.25)  # room for the legend
    right.legend(handles=shown, loc="upper center", ncols=3, frameon=False)
    axes.set_xscale("log" if min(values) > 0 else "linear")
    axes.set_xlabel(key)
    axes.set_title(f"The choice of {key}")


def _name_rows(axes: Axes, names: list[str]) -> None:
    labels = [printable(name)[-LONGEST_TICK:] for name in names]
    axes.set_yticks(range(len(names)), labels, size=9 if len(names) <= 15 else 6)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.axvline(0, color=GREY, linewidth=0.8)
