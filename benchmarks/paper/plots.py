"""The paper's convergence curves."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.paper.experiment import Trace

LABELS = {"iteration": "Iteration", "seconds": "CPU seconds per node"}
LINE_STYLES = ("-", "-", "--", "-.", ":")


def convergence(traces: Sequence[Trace], title: str, path: Path) -> None:
    _draw(traces, (("iteration", "acc"), ("iteration", "cserr"), ("seconds", "acc")), title, path)


def linear(traces: Sequence[Trace], title: str, path: Path) -> None:
    _draw(traces, (("iteration", "acc"), ("iteration", "cserr")), title, path)


def _draw(
    traces: Sequence[Trace], panels: Sequence[tuple[str, str]], title: str, path: Path
) -> None:
    """A panel is a pair of a reading's fields."""
    figure = Figure(figsize=(3.6 * len(panels), 3.5), layout="constrained")
    figure.suptitle(title, fontsize="medium", parse_math=False)
    for number, (x, y) in enumerate(panels, 1):
        axes = figure.add_subplot(1, len(panels), number)
        for trace, style in zip(traces, LINE_STYLES, strict=False):
            xs, ys = ([getattr(reading, name) for reading in trace.readings] for name in (x, y))
            axes.semilogy(xs, ys, style, label=str(trace.entry), linewidth=1.3)
        axes.set(xlabel=LABELS[x], ylabel=y)
        axes.grid(alpha=0.3)
    figure.legend(handles=axes.lines, loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=80)
