"""One quick look. A health check runs this often, so it imports little."""

import os
import time
from collections.abc import Iterator

from msgspec.structs import replace

from agentd.config.addresses import is_wildcard
from agentd.config.loader import node_spec
from agentd.config.topology import MONITOR, Address, NodeSpec, Topology
from agentd.daemon.keys import secret_path, uses_curve
from agentd.monitor.collect.board import Board
from agentd.monitor.collect.poller import Poller, entries_for
from agentd.monitor.collect.sample import SILENT, NodeSample, Sample, take_sample
from agentd.monitor.figures import ABSENT, size
from agentd.monitor.view.lines import plain_line, remarks, shared_warnings
from agentd.protocol.report import Report
from agentd.text import listing, printable

# How soon a query is repeated once it is due.
STEP_S = 0.02


def look(topology: Topology, node: str | None, timeout_s: float, via: str | None = None) -> Sample:
    """A sample of one node or of all, taken as soon as they have answered."""
    identity, shown = MONITOR, topology
    if node is not None:
        spec, keyed = node_spec(topology, node), uses_curve(topology)
        if keyed and not os.access(secret_path(topology.network.keys, MONITOR), os.R_OK):
            identity = node
        if identity == node and via is None:
            spec = replace(spec, address=_from_inside(spec))
        # Whether links are keyed follows from the file, not from the address that is dialled.
        network = replace(topology.network, security="curve" if keyed else "none")
        topology = replace(topology, nodes=topology.nodes | {node: spec}, network=network)
        shown = replace(topology, nodes={node: spec})
    board = Board(shown, time.monotonic())
    with Poller(topology, identity, via=via, names=shown.nodes) as poller:
        reports = _gather(poller, set(shown.nodes), board.started_at + timeout_s)
        now = time.monotonic()
        for report in reports:
            board.post(report, now)
        return take_sample(board, now, time.time(), poller.fault)


def _from_inside(spec: NodeSpec) -> Address | None:
    """Where a node's own device reaches it: behind NAT, its public address may not lead back."""
    if spec.listen is None:
        return spec.address
    if not is_wildcard(spec.listen):
        return spec.listen
    return Address("::1" if ":" in spec.listen.host else "127.0.0.1", spec.listen.port)


def _gather(poller: Poller, awaited: set[str], deadline: float) -> list[Report]:
    reports = []
    while awaited and (left_s := deadline - time.monotonic()) > 0:
        for name in awaited:
            poller.ask(name)
        for report in poller.receive(min(left_s, STEP_S)):
            reports.append(report)
            awaited.discard(report.node)
    return reports


def describe_status(topology: Topology, sample: Sample, via: str | None = None) -> str:
    return "\n".join(map(printable, _lines(topology, sample, via)))


def _lines(topology: Topology, sample: Sample, via: str | None) -> Iterator[str]:
    width = max(len(printable(name)) for name in (*sample.nodes, "node"))
    layout = f"{{:<{width}}}  {{:<14}} {{:>9}} {{:>10}} {{:>6}} {{:>9}}  {{}}"
    yield layout.format("node", "state", "round", "rows", "model", "sent", "notes")
    shared = shared_warnings(sample)
    for name, node in sample.nodes.items():
        notes = "; ".join(remarks(node, shared))
        if node.state == SILENT:
            cells = (*[ABSENT] * 4, notes or _no_answer(topology, name, via))
        else:
            cells = (*_counters(node), notes)
        yield layout.format(printable(name), node.state, *cells).rstrip()
    yield ""
    yield plain_line(sample)
    yield from (f"warning: {warning}" for warning in shared)


def _counters(node: NodeSample) -> tuple[str, ...]:
    model = ABSENT if node.model_version is None else f"v{node.model_version}"
    return f"{node.round:,}", f"{node.rows:,}", model, size(node.bytes_sent)


def _no_answer(topology: Topology, name: str, via: str | None) -> str:
    causes = "down or unreachable" + (", or the keys differ" if uses_curve(topology) else "")
    if (entries := entries_for(topology, name, via)) != [name]:
        return f"no answer through {listing(entries)}: it is {causes}"
    return f"no answer from {topology.nodes[name].address}: it is {causes}"
