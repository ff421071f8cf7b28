"""The plot of a coupled result: each total against its limits, and its price."""

import numpy as np
from matplotlib.axes import Axes

from agentd.monitor.collect.sample import Total
from agentd.monitor.report.panels import COLOURS
from agentd.text import printable

MOST_TICKS = 12
LONGEST_TICK = 16


def draw_totals(axes: Axes, totals: dict[str, Total]) -> None:
    values, lows, highs, prices = np.array(
        [(t.total, t.at_least, t.at_most, t.price) for t in totals.values()], float
    ).T
    places, edges = np.arange(len(totals)), np.arange(len(totals) + 1) - 0.5
    shown = [axes.stairs(values, edges, fill=True, color=COLOURS[0], alpha=0.45, label="total")]
    limits = [
        axes.stairs(limit, edges, baseline=None, color="#333333", label="limit")
        for limit in (lows, highs)
        if np.isfinite(limit).any()
    ]
    right = axes.twinx()
    dots = right.plot(places, prices, "o", markersize=3, color=COLOURS[1], label="price")
    right.spines["right"].set_visible(True)
    right.tick_params(axis="y", colors=COLOURS[1])
    for each in (axes, right):
        each.margins(y=0.25)  # room for the legend
    right.legend(handles=[*shown, *limits[:1], *dots], loc="upper center", ncols=3, frameon=False)
    names, step = list(totals), -(-len(totals) // MOST_TICKS)
    labels = [printable(name)[-LONGEST_TICK:] for name in names[::step]]
    axes.set_xticks(places[::step], labels, rotation=45, ha="right", rotation_mode="anchor")
    axes.set_title("Totals, limits and prices")
