"""A run's figures by iteration, put together from samples that each bring some of them."""

from msgspec.structs import asdict, replace

from agentd.monitor.collect.board import FINISHED
from agentd.monitor.collect.sample import Sample
from agentd.protocol.report import Progress

# A relative figure below this is the rounding of sums of doubles, and charts show no trend in it.
ROUNDING = 1e-13
CONSENSUS_ROUNDING = ROUNDING**2  # that figure is a square


def has_figures(sample: Sample) -> bool:
    figures = (sample.objective, sample.consensus_error)
    return bool(sample.history or sample.iteration) or any(f is not None for f in figures)


class History:
    """With `most`, it keeps no more points than that, spread evenly over the run."""

    def __init__(self, most: int | None = None) -> None:
        self._most = most
        self._points: dict[int, Progress] = {}
        self._checked = self._end = 0  # the iterations of the latest check and the latest point
        self._reported = -1  # the latest iteration in any history

    def add(self, sample: Sample) -> None:
        if not has_figures(sample):  # as when its nodes have just restarted
            return
        check = Progress(
            sample.iteration, sample.objective, sample.gap, sample.consensus_error, sample.violation
        )
        self._reported = max([self._reported, *(point.iteration for point in sample.history)])
        # A check's objective is a candidate model's, and would be a spike among the iterates'.
        is_wanted = check.iteration > self._reported or sample.state in FINISHED
        for point in (*sample.history, check) if is_wanted else sample.history:
            known = {name: value for name, value in asdict(point).items() if value is not None}
            self._points[point.iteration] = replace(
                self._points.get(point.iteration, point), **known
            )
        newest = max(point.iteration for point in (*sample.history, check))
        if sample.state in FINISHED:
            self._end = sample.iteration
        elif sample.iteration < self._checked:  # resumed from a checkpoint
            self._end = newest
        else:
            self._end = max(self._end, newest)
        self._checked = sample.iteration
        if self._most and len(self._points) > self._most:
            self._thin(self._most // 2)

    @property
    def points(self) -> list[Progress]:
        """In order, up to where the run stands."""
        return [self._points[k] for k in sorted(self._points) if k <= self._end]

    def _thin(self, spans: int) -> None:
        """Keeps both ends, and one point of each span: one with a gap if there is any."""
        points = self.points or [self._points[min(self._points)]]
        first, length = points[0].iteration, points[-1].iteration - points[0].iteration + 1
        chosen = {
            (point.iteration - first) * spans // length: point
            for point in sorted(points, key=lambda point: point.gap is not None)
        }
        self._points = {p.iteration: p for p in (points[0], *chosen.values(), points[-1])}
