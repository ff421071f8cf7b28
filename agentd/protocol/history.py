"""The objective and the consensus error at every iteration, summed along with the check's sums."""

from msgspec import Struct
from msgspec.structs import replace

from agentd.arrays import Array
from agentd.protocol.report import Progress

# Beyond these limits the figures would cost a thin link too much, and only checks give a point.
TRACED_ITERATIONS = 256
MOST_TRACED_NUMBERS = 1024
MOST_POINTS = 256


class Iterates(Struct, frozen=True, array_like=True):
    """Of some nodes at one iteration."""

    nodes: int
    objective_terms: Array
    mean: Array
    scatter: float  # Σ‖mean − vᵢ‖²

    def __add__(self, other: "Iterates") -> "Iterates":
        nodes, apart = self.nodes + other.nodes, other.mean - self.mean
        between = float(apart @ apart) * self.nodes * other.nodes / nodes
        return Iterates(
            nodes,
            self.objective_terms + other.objective_terms,
            self.mean + apart * (other.nodes / nodes),
            self.scatter + other.scatter + between,
        )


def merge_traces(one: dict[int, Iterates], other: dict[int, Iterates]) -> dict[int, Iterates]:
    """An iteration that some node slept through has no figures."""
    return {
        k: mine + theirs
        for k, mine in one.items()
        if (theirs := other.get(k))
        and theirs.mean.size == mine.mean.size
        and theirs.objective_terms.size == mine.objective_terms.size
    }


def extended(history: list[Progress], points: list[Progress]) -> list[Progress]:
    """A later point of one iteration adds only its gap. A long history keeps every other point."""
    by_iteration = {point.iteration: point for point in history}
    for point in points:
        earlier = by_iteration.setdefault(point.iteration, point)
        by_iteration[point.iteration] = replace(earlier, gap=point.gap, violation=point.violation)
    history = sorted(by_iteration.values(), key=lambda point: point.iteration)
    return history if len(history) <= MOST_POINTS else history[:-1:2] + history[-1:]
