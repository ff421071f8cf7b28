"""IC-ADMM's iterations a second on a ring of real processes, in the steady state."""

import os
import signal
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

from agentd.config.graph import named_graph
from benchmarks.fleet import Fleet, fleet_of
from benchmarks.options import Options
from benchmarks.problems import ENDLESS_IC_ADMM, node_names, synthetic
from benchmarks.processes import AGENTD, cpu_s, running, wait_until
from benchmarks.speed.bare_exchange import bare_ring
from benchmarks.tables import Row, figure
from benchmarks.turns import in_turns

ROWS_PER_NODE = 10
# A ring that was frozen takes this many rounds to be in step again, with its caches warm.
THAWING_ROUNDS = 20


@dataclass(frozen=True)
class Plan:
    nodes: int = 10
    features: tuple[int, ...] = (13, 10_000)
    warm_up: int = 1000  # iterations: termination checks are dense at the start of a run
    windows: int = 21
    window_s: float = 0.5


@dataclass(frozen=True)
class Pace:
    per_s: float
    cpu_us: float  # per node and iteration

    def __str__(self) -> str:
        return f"{figure(self.per_s)}/s, {figure(self.cpu_us)} µs of CPU a node"


@dataclass(frozen=True)
class Ring:
    """Running processes that are frozen between their turns, so that rings can alternate."""

    rounds: Callable[[], int]
    nodes: Sequence[int]
    monitors: Sequence[int] = ()

    def pace(self, window_s: float) -> Pace:
        self._signal(signal.SIGCONT)
        thawed = self.rounds() + THAWING_ROUNDS
        wait_until(lambda: self.rounds() >= thawed, "the ring to thaw")
        first, began, used_s = self.rounds(), time.perf_counter(), self._cpu_s()
        time.sleep(window_s)
        done = max(self.rounds() - first, 1)
        pace = Pace(done / (time.perf_counter() - began), 1e6 * (self._cpu_s() - used_s) / done)
        self._signal(signal.SIGSTOP)
        return pace

    def warm_up(self, rounds: int) -> "Ring":
        self._signal(signal.SIGCONT)
        wait_until(lambda: self.rounds() >= rounds, "the warm-up")
        self._signal(signal.SIGSTOP)
        return self

    def _cpu_s(self) -> float:
        return statistics.fmean(map(cpu_s, self.nodes))

    def _signal(self, number: signal.Signals) -> None:
        for pid in (*self.nodes, *self.monitors):
            os.kill(pid, number)


def rows(options: Options) -> Iterator[Row]:
    plan = Plan(3, (13,), 10, 1, 0.1) if options.quick else Plan()
    for features in plan.features:
        with ExitStack() as stack:
            rings = [ring.warm_up(plan.warm_up) for ring in _rings(stack, plan.nodes, features)]
            paces = in_turns([partial(ring.pace, plan.window_s) for ring in rings], plan.windows)
        bare, stepping, plain, watched, keyed = paces
        title = f"Ring of {plan.nodes}, {features:,} features: bare pyzmq"
        yield title, str(_median(bare))
        ceiling = f"{_median(stepping)}: {_ratio(stepping, bare):.2f} of bare"
        yield "… with the step's arithmetic and no protocol", ceiling
        yield "… IC-ADMM", f"{_median(plain)}: {_ratio(plain, stepping):.2f} of the line above"
        for what, slowed in (("a monitor", watched), ("CURVE", keyed)):
            share = _ratio(slowed, plain)
            yield f"… with {what}", f"{_median(slowed)}: {share:.2f} of IC-ADMM"


def _rings(stack: ExitStack, nodes: int, features: int) -> Iterator[Ring]:
    """Bare, stepping, plain, watched and keyed. Each starts only when it is asked for."""
    yield Ring(*stack.enter_context(bare_ring(nodes, 8 * features)))
    shard = synthetic(ROWS_PER_NODE, features)
    yield Ring(*stack.enter_context(bare_ring(nodes, 8 * features, shard)))
    task, graph = synthetic(ROWS_PER_NODE * nodes, features), named_graph("ring", node_names(nodes))
    plain = stack.enter_context(fleet_of(task, graph, ENDLESS_IC_ADMM))
    plain.start()
    # Two rings that are alike can keep different paces, so the monitor watches the plain one.
    monitor = _start_monitor(stack, plain)
    yield Ring(plain.iterations, list(plain.pids.values()))
    yield Ring(plain.iterations, list(plain.pids.values()), [monitor])
    keyed = stack.enter_context(fleet_of(task, graph, ENDLESS_IC_ADMM, curve=True))
    keyed.start()
    yield Ring(keyed.iterations, list(keyed.pids.values()))


def _start_monitor(stack: ExitStack, fleet: Fleet) -> int:
    samples = fleet.folder / "samples.jsonl"
    pid = stack.enter_context(running([*AGENTD, "monitor", fleet.topology.path, "--json"], samples))
    wait_until(lambda: b'"solving"' in samples.read_bytes(), "the monitor's first sample")
    return pid


def _median(paces: Sequence[Pace]) -> Pace:
    return Pace(
        statistics.median(pace.per_s for pace in paces),
        statistics.median(pace.cpu_us for pace in paces),
    )


def _ratio(paces: Sequence[Pace], baseline: Sequence[Pace]) -> float:
    return statistics.median(a.per_s / b.per_s for a, b in zip(paces, baseline, strict=True))
