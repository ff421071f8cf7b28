"""How a run is going: its history, its speed and the time it has left."""

import bisect
import math
import statistics
from collections import deque
from collections.abc import Callable, Sequence

from agentd.config.topology import Topology
from agentd.monitor.collect.history import History
from agentd.monitor.collect.sample import SILENT, Sample
from agentd.protocol.report import Progress

MOST_POINTS = 400
RATE_WINDOW_S = 3.0
FEWEST_TO_FIT = 3


class Trend:
    """Follows the current run in bounded memory, and starts afresh with each new one."""

    def __init__(self) -> None:
        self.history = History(MOST_POINTS)
        self._run = ""
        self._recent: deque[Sample] = deque(maxlen=MOST_POINTS)

    def add(self, sample: Sample) -> None:
        # Nodes that restart are in no run for a moment, and then take theirs up again.
        if sample.run and sample.run != self._run:
            self._run, self.history = sample.run, History(MOST_POINTS)
            self._recent.clear()
        self.history.add(sample)
        self._recent.append(sample)
        while len(self._recent) > 2 and _span_s(self._recent) > RATE_WINDOW_S:
            self._recent.popleft()

    def rate(self, counter: Callable[[Sample], float]) -> float:
        """By how much a counter has lately risen per second."""
        return _rate(self._recent, counter) or 0.0

    def busy_share(self, name: str) -> float | None:
        """The share of its time that a node has lately spent computing."""
        heard = [sample for sample in self._recent if sample.nodes[name].state != SILENT]
        share = _rate(heard, lambda sample: sample.nodes[name].busy_s)
        return None if share is None else min(share, 1.0)

    def iterations_left(self, topology: Topology) -> float | None:
        """Extends the later half of the run, as if convergence were linear. None if it is flat."""
        coupled = topology.problem.kind == "coupled"
        distances = ((p.iteration, _distance_to_stop(p, coupled)) for p in self.history.points)
        curve = [(x, math.log10(y)) for x, y in distances if y is not None and y > 0]
        if len(curve) < FEWEST_TO_FIT:
            return None
        halfway = bisect.bisect_left(curve, ((curve[0][0] + curve[-1][0]) / 2,))
        later = curve[min(halfway, len(curve) - FEWEST_TO_FIT) :]
        slope = statistics.linear_regression([x for x, _ in later], [y for _, y in later]).slope
        if slope >= 0 or topology.solver.tolerance <= 0:
            return None
        return max((math.log10(topology.solver.tolerance) - curve[-1][1]) / slope, 0.0)


def _span_s(samples: Sequence[Sample]) -> float:
    return samples[-1].elapsed_s - samples[0].elapsed_s if samples else 0.0


def _rate(samples: Sequence[Sample], counter: Callable[[Sample], float]) -> float | None:
    if (span_s := _span_s(samples)) <= 0:
        return None
    return max(counter(samples[-1]) - counter(samples[0]), 0) / span_s


def _distance_to_stop(point: Progress, coupled: bool) -> float | None:
    figures = (point.gap, point.violation if coupled else None)
    return max((figure for figure in figures if figure is not None), default=None)
