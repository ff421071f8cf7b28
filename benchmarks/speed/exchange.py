"""IC-ADMM's iterations a second on a ring of real processes, in the steady state."""

import statistics
import time
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

from agentd.config.graph import named_graph
from benchmarks.fleet import Fleet, fleet_of
from benchmarks.options import Options
from benchmarks.problems import ENDLESS_IC_ADMM, node_names, synthetic
from benchmarks.processes import AGENTD, cpu_s, running, wait_until
from benchmarks.speed.bare_exchange import bare_ring
from benchmarks.tables import NO_TARGET, Row, at_least, figure

ROWS_PER_NODE = 10


@dataclass(frozen=True)
class Plan:
    nodes: int = 10
    features: tuple[int, ...] = (13, 10_000)
    warm_up: int = 1000  # iterations: stop tests are dense at the start of a run
    windows: int = 5
    window_s: float = 1.0


@dataclass(frozen=True)
class Pace:
    per_s: float
    cpu_us: float  # per node and iteration

    def __str__(self) -> str:
        return f"{figure(self.per_s)}/s, {figure(self.cpu_us)} µs of CPU a node"


def rows(options: Options) -> Iterator[Row]:
    plan = Plan(3, (13,), 10, 1, 0.1) if options.quick else Plan()
    graph = named_graph("ring", node_names(plan.nodes))
    for features in plan.features:
        task = synthetic(ROWS_PER_NODE * plan.nodes, features)
        with bare_ring(plan.nodes, 8 * features) as (rounds, pids):
            bare = _pace(rounds, pids, plan)
        yield f"Ring of {plan.nodes}, {features:,} features: bare pyzmq", str(bare), *NO_TARGET
        with fleet_of(task, graph, ENDLESS_IC_ADMM) as fleet:
            fleet.start()
            plain = _pace(fleet.iterations, fleet.pids.values(), plan)
            ratio = plain.per_s / bare.per_s
            yield "… IC-ADMM", f"{plain}: {ratio:.2f} of bare", *at_least(ratio, 0.5)
            yield _cost_of("a monitor", _watched_pace(fleet, plan), plain)
        with fleet_of(task, graph, ENDLESS_IC_ADMM, curve=True) as fleet:
            fleet.start()
            yield _cost_of("CURVE", _pace(fleet.iterations, fleet.pids.values(), plan), plain)


def _cost_of(what: str, pace: Pace, plain: Pace) -> Row:
    return f"… with {what}", f"{pace}: {pace.per_s / plain.per_s:.2f} of IC-ADMM", *NO_TARGET


def _watched_pace(fleet: Fleet, plan: Plan) -> Pace:
    samples = fleet.folder / "samples.jsonl"
    with running([*AGENTD, "monitor", fleet.topology.path, "--json"], samples):
        wait_until(lambda: b'"solving"' in samples.read_bytes(), "the monitor's first sample")
        return _pace(fleet.iterations, fleet.pids.values(), plan)


def _pace(count: Callable[[], int], pids: Collection[int], plan: Plan) -> Pace:
    """The median of several windows."""
    wait_until(lambda: count() >= plan.warm_up, "the warm-up")
    rates, costs = [], []
    for _ in range(plan.windows):
        first, began, used_s = count(), time.perf_counter(), sum(map(cpu_s, pids))
        time.sleep(plan.window_s)
        done = count() - first
        rates.append(done / (time.perf_counter() - began))
        costs.append(1e6 * (sum(map(cpu_s, pids)) - used_s) / max(done, 1) / len(pids))
    return Pace(statistics.median(rates), statistics.median(costs))
