"""How often an output gets a sample."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from agentd.monitor.collect.sample import Sample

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
    _run_began_s: float = field(default=0.0, init=False)

    def is_due(self, elapsed_s: float) -> bool:
        spacing_s = SPACING * (elapsed_s - self._run_began_s)
        return elapsed_s - self._written_s >= min(max(spacing_s, self.fastest_s), self.slowest_s)

    def offer(self, sample: Sample, *, last: bool = False) -> None:
        if not last and not self.is_due(sample.elapsed_s):
            return
        if self._last is None or self._last.run != sample.run:
            self._run_began_s = sample.elapsed_s
        changed = self._last is None or _gist(self._last) != _gist(sample)
        if changed or sample.elapsed_s - self._written_s >= self.idle_s:
            self._last, self._written_s = sample, sample.elapsed_s
            self.write(sample)


def _gist(sample: Sample) -> object:
    nodes = [(node.state, node.missing, node.warnings) for node in sample.nodes.values()]
    return sample.run, sample.round, sample.iteration, sample.objective, sample.gap, nodes
