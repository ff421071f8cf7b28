"""How often an output gets a sample, and which of the run's history comes with it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from msgspec.structs import replace

from agentd.monitor.collect.sample import Sample
from agentd.protocol.report import Progress

# A run's samples lie about this share of its age apart: dense early, when most happens.
SPACING = 0.02


@dataclass
class Paced:
    """Passes on a changing network every `fastest_s` to `slowest_s`, a still one every `idle_s`."""

    write: Callable[[Sample], None]
    fastest_s: float
    slowest_s: float
    idle_s: float
    _last: Sample | None = field(default=None, init=False)
    _written_s: float = field(default=-math.inf, init=False)
    _offered_s: float = field(default=-math.inf, init=False)
    _run: str = field(default="", init=False)
    _run_began_s: float = field(default=0.0, init=False)
    _passed_on: set[Progress] = field(default_factory=set, init=False)

    def is_due(self, elapsed_s: float, changed_s: float = -math.inf) -> bool:
        """`changed_s` is when a node last took a new run or state, which may not last long."""
        is_news = changed_s > self._offered_s
        spacing_s = 0 if is_news else SPACING * (elapsed_s - self._run_began_s)
        return elapsed_s - self._written_s >= min(max(spacing_s, self.fastest_s), self.slowest_s)

    def offer(self, sample: Sample, changed_s: float = -math.inf, *, last: bool = False) -> None:
        if not last and not self.is_due(sample.elapsed_s, changed_s):
            return
        self._offered_s = sample.elapsed_s
        if sample.run and sample.run != self._run:
            self._run, self._run_began_s, self._passed_on = sample.run, sample.elapsed_s, set()
        news = [point for point in sample.history if point not in self._passed_on]
        changed = self._last is None or _gist(self._last) != _gist(sample)
        if news or changed or sample.elapsed_s - self._written_s >= self.idle_s:
            self._last, self._written_s = sample, sample.elapsed_s
            self._passed_on = set(sample.history) or self._passed_on
            self.write(replace(sample, history=news))


def _gist(sample: Sample) -> object:
    nodes = [(node.state, node.missing, node.warnings) for node in sample.nodes.values()]
    return sample.run, sample.round, sample.iteration, sample.objective, sample.gap, nodes
