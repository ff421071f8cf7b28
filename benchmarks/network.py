"""Two keyed daemons on real sockets: what an idle link costs, and how a run fares on a thin one."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

from msgspec.structs import replace

from agentd.config.graph import named_graph
from agentd.config.topology import Network, Solver
from agentd.config.writer import dump_topology
from agentd.monitor.collect.poller import Poller
from agentd.protocol.result import Result
from benchmarks import central
from benchmarks.fleet import Fleet, fleet_of
from benchmarks.options import Options
from benchmarks.problems import Task, node_names, synthetic
from benchmarks.processes import wait_until
from benchmarks.proxy import Direction, Link
from benchmarks.tables import MEASURES, Row, figure, print_table

DAY_S = 86_400
USUAL_TIMEOUT_S = Network().peer_timeout
TIMEOUTS_S = (USUAL_TIMEOUT_S, 300.0)
BITS_PER_S, DELAY_S = 20_000, 0.3
ROWS, FEATURES = 2000, (13, 100)
THIN_HEADER = (
    "Features",
    "Second node",
    "Seconds",
    "kB",
    "True gap",
    "Longest silence",
    "Longest queue",
    "Connections",
)


def run(options: Options) -> None:
    timeouts = (0.5,) if options.quick else TIMEOUTS_S
    settling_s, watched_s = (1.0, 1.0) if options.quick else (10.0, 190.0)
    caption = (
        f"Bytes on the TCP stream under CURVE, in the busier direction, over {watched_s:g} s"
        " after convergence."
    )
    print_table(caption, MEASURES, _idle_rows(timeouts, settling_s, watched_s))

    bits_per_s, delay_s = (1e6, 0.005) if options.quick else (BITS_PER_S, DELAY_S)
    cases = [(n, dials) for n in ((3,) if options.quick else FEATURES) for dials in (False, True)]
    caption = (
        f"A default run on {ROWS:,} synthetic rows, at {bits_per_s / 1000:g} kbit/s with"
        f" {1000 * delay_s:g} ms of delay each way. A monitor asks the second node through the"
        " first, over the same link, until it has the result."
    )
    with ThreadPoolExecutor(len(cases)) as pool:  # they mostly wait
        rows = pool.map(lambda case: _thin_row(case[0], case[1], Link(bits_per_s, delay_s)), cases)
        print_table(caption, THIN_HEADER, rows)


@contextmanager
def _pair(task: Task, link: Link, timeout_s: float, *, dials_out: bool) -> Iterator[Fleet]:
    """The daemons reach each other over the link, while the fleet still asks them directly."""
    with link, fleet_of(task, named_graph("line", node_names(2)), Solver(), curve=True) as fleet:
        nodes = {}
        for end, (name, spec) in enumerate(fleet.topology.nodes.items()):
            assert spec.address
            address = None if end and dials_out else link.lead_to(end, spec.address)
            nodes[name] = replace(spec, address=address, listen=spec.address)
        network = replace(fleet.topology.network, peer_timeout=timeout_s)
        linked = replace(fleet.topology, nodes=nodes, network=network)
        linked.path.write_text(dump_topology(linked, fleet.folder), encoding="utf-8")
        yield fleet


def _idle_rows(timeouts: tuple[float, ...], settling_s: float, watched_s: float) -> Iterator[Row]:
    links = {(timeout_s, dials): Link() for timeout_s in timeouts for dials in (False, True)}
    with ExitStack() as stack:
        for (timeout_s, dials), link in links.items():
            task = synthetic(ROWS, FEATURES[0])
            fleet = stack.enter_context(_pair(task, link, timeout_s, dials_out=dials))
            fleet.start()
            fleet.result()
        since = time.monotonic() + settling_s
        time.sleep(settling_s + watched_s)
    for (timeout_s, dials), link in links.items():
        mb = max(_bytes_per_s(way, since) for way in link.towards) * DAY_S / 1e6
        yield (
            f"`peer_timeout: {timeout_s:g}`, {'one dials out' if dials else 'both have addresses'}",
            f"{figure(mb)} MB a day",
        )


def _bytes_per_s(way: Direction, since: float) -> float:
    """From one heartbeat to a later one, so that the window's edges do not round the count."""
    (first_at, _), *later = [(at, size) for at, size in way.passed if at >= since]
    return sum(size for _, size in later) / (later[-1][0] - first_at)


def _thin_row(features: int, dials_out: bool, link: Link) -> Row:
    task = synthetic(ROWS, features)
    with _pair(task, link, USUAL_TIMEOUT_S, dials_out=dials_out) as fleet:
        fleet.start()
        began = time.monotonic()
        result, silence_s = _watch(fleet)
        took_s = time.monotonic() - began
    gap = central.true_gap(task, result)
    queue_s = max(way.longest_queue_s for way in link.towards)
    return (
        str(features),
        "dials out" if dials_out else "has an address",
        f"{took_s:.0f}",
        figure(sum(size for way in link.towards for _, size in way.passed) / 1000),
        f"{gap:.0e}",
        f"{silence_s:.1f} s",
        f"{queue_s:.1f} s",
        str(link.connections),
    )


def _watch(fleet: Fleet) -> tuple[Result, float]:
    """The second node's result, and the longest that either node went without hearing the other."""
    near, far = fleet.names
    silences, results = [0.0], list[Result]()

    def has_result() -> bool:
        for name in fleet.names:
            silences.extend(filter(None, fleet.report(name).heard_s_ago.values()))
        poller.ask(far, with_result=True)
        results.extend(report.result for report in poller.receive(0.1) if report.result)
        return bool(results)

    with Poller(fleet.topology, via=near) as poller:
        wait_until(has_result, "the result over the thin link", every_s=0)
    return results[0], max(silences)
