"""Recorded runs made ready to compare: each with a label and an optimum to measure from."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from agentd.errors import InputError
from agentd.monitor.collect.history import ROUNDING
from agentd.monitor.collect.recording import RecordedRun, read_recording
from agentd.monitor.collect.sample import Sample
from agentd.protocol.report import Progress
from agentd.text import printable


@dataclass(frozen=True)
class Curve:
    label: str
    run: RecordedRun
    optimum: float | None
    is_guess: bool = False  # neither the user nor a converged run vouches for `optimum`
    optimum_gap: float = 0.0  # by how much `optimum` may itself be off, relatively

    def accuracy(self, point: Progress | Sample) -> float | None:
        """The paper's acc, |F − F*|/|F*|; the plain difference where F* is 0.

        It is known no better than F* is, so a smaller value is given as that limit.
        """
        if point.objective is None or self.optimum is None:
            return None
        distance = abs(point.objective - self.optimum) / (abs(self.optimum) or 1)
        if self.is_guess and distance <= ROUNDING:  # the guess itself, which proves nothing
            return None
        return max(distance, self.optimum_gap, ROUNDING)


def load_curves(
    paths: Sequence[Path], optimum: float | None = None, *, all_runs: bool = False
) -> list[Curve]:
    """The last run that each monitor saw, or all of them."""
    if optimum is not None and not math.isfinite(optimum):
        raise InputError(f"--optimum must be a finite number, not {optimum}")
    runs: list[RecordedRun] = []
    for path in paths:
        sessions = read_recording(path)
        if not sessions:
            raise InputError(f"{path} holds no progress to plot; record while the nodes solve")
        runs += (run for session in sessions for run in (session if all_runs else session[-1:]))
    return [
        _measured(label, run, runs) if optimum is None else Curve(label, run, optimum)
        for label, run in zip(_labels(runs), runs, strict=True)
    ]


def _measured(label: str, run: RecordedRun, runs: list[RecordedRun]) -> Curve:
    """From its own end if it converged, else from that of a converged run of the same problem."""
    for other in (run, *runs):
        if other.last.state == "converged" and _problem(other) == _problem(run):
            return Curve(label, run, other.last.objective, optimum_gap=other.last.gap or 0.0)
    return Curve(label, run, _guessed_optimum(run), is_guess=True)


def _guessed_optimum(run: RecordedRun) -> float | None:
    if run.header.kind == "coupled":  # an infeasible point can cost less than the optimum
        return run.last.objective
    objectives = (point.objective for point in run.history.points)
    return min((value for value in objectives if value is not None), default=None)


def _problem(run: RecordedRun) -> tuple[str, str, int]:
    return run.header.name, run.header.problem, sum(node.rows for node in run.last.nodes.values())


def _labels(runs: list[RecordedRun]) -> list[str]:
    """The method; with the file's name, and then a number, where that is needed to tell apart."""
    labels = [run.last.method or run.source.stem for run in runs]
    if len(set(labels)) < len(labels):
        labels = [f"{run.source.stem}: {run.last.method}" for run in runs]
    total, seen = Counter(labels), Counter[str]()
    numbered = []
    for label in labels:
        seen[label] += 1
        numbered.append(printable(label if total[label] == 1 else f"{label} ({seen[label]})"))
    return numbered
