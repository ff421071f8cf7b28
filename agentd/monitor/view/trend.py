"""How a run is going: its history, its speed and the time it has left."""

import bisect
import math
import statistics
from collections import deque
from collections.abc import Callable, Sequence

import msgspec

from agentd.config.topology import Topology
from agentd.monitor.collect.sample import SILENT, Sample

MOST_POINTS = 400
RATE_WINDOW_S = 3.0
FEWEST_TO_FIT = 3


class Trend:
    """Follows the current run in bounded memory, and starts afresh with each new one."""

    def __init__(self) -> None:
        self._points: list[Sample] = []  # one per stop test seen, without the nodes
        self._recent: deque[Sample] = deque(maxlen=MOST_POINTS)

    def add(self, sample: Sample) -> None:
        if self._recent and self._recent[-1].run != sample.run:
            self._points.clear()
            self._recent.clear()
        self._recent.append(sample)
        while len(self._recent) > 2 and _span_s(self._recent) > RATE_WINDOW_S:
            self._recent.popleft()
        # A network that resumes from its checkpoints goes back a little.
        while self._points and self._points[-1].iteration >= sample.iteration:
            self._points.pop()
        self._points.append(msgspec.structs.replace(sample, nodes={}))
        if len(self._points) > MOST_POINTS:
            self._drop_closest()

    def rate(self, counter: Callable[[Sample], float]) -> float:
        """By how much a counter has lately risen per second."""
        return _rate(self._recent, counter) or 0.0

    def busy_share(self, name: str) -> float | None:
        """The share of its time that a node has lately spent computing."""
        heard = [sample for sample in self._recent if sample.nodes[name].state != SILENT]
        share = _rate(heard, lambda sample: sample.nodes[name].busy_s)
        return None if share is None else min(share, 1.0)

    def series(self, figure: Callable[[Sample], float | None], columns: int) -> list[float | None]:
        """log10 of a figure at evenly spaced iterations; None before it was known."""
        curve = self._logarithms(figure)
        if len(curve) < 2 or columns < 2:
            return []
        first, last = self._points[0].iteration, curve[-1][0]
        return [
            _interpolate(curve, first + (last - first) * column / (columns - 1))
            for column in range(columns)
        ]

    def iterations_left(self, topology: Topology) -> float | None:
        """Extends the later half of the run, as if convergence were linear. None if it is flat."""
        coupled = topology.problem.kind == "coupled"
        curve = self._logarithms(lambda s: _distance_to_stop(s, coupled))
        if len(curve) < FEWEST_TO_FIT:
            return None
        halfway = bisect.bisect_left(curve, ((curve[0][0] + curve[-1][0]) / 2,))
        later = curve[min(halfway, len(curve) - FEWEST_TO_FIT) :]
        slope = statistics.linear_regression([x for x, _ in later], [y for _, y in later]).slope
        if slope >= 0 or topology.solver.tolerance <= 0:
            return None
        return max((math.log10(topology.solver.tolerance) - curve[-1][1]) / slope, 0.0)

    def _logarithms(self, figure: Callable[[Sample], float | None]) -> list[tuple[int, float]]:
        values = ((point.iteration, figure(point)) for point in self._points)
        return [(x, math.log10(y)) for x, y in values if y is not None and 0 < y < math.inf]

    def _drop_closest(self) -> None:
        points = self._points
        inner = range(1, len(points) - 1)
        del points[min(inner, key=lambda i: points[i + 1].iteration - points[i - 1].iteration)]


def _span_s(samples: Sequence[Sample]) -> float:
    return samples[-1].elapsed_s - samples[0].elapsed_s if samples else 0.0


def _rate(samples: Sequence[Sample], counter: Callable[[Sample], float]) -> float | None:
    if (span_s := _span_s(samples)) <= 0:
        return None
    return max(counter(samples[-1]) - counter(samples[0]), 0) / span_s


def _distance_to_stop(sample: Sample, coupled: bool) -> float | None:
    figures = (sample.gap, sample.violation if coupled else None)
    return max((figure for figure in figures if figure is not None), default=None)


def _interpolate(curve: list[tuple[int, float]], x: float) -> float | None:
    if x < curve[0][0]:
        return None
    right = min(max(bisect.bisect_left(curve, (x,)), 1), len(curve) - 1)
    (x0, y0), (x1, y1) = curve[right - 1], curve[right]
    return y0 + (y1 - y0) * (x - x0) / (x1 - x0)
