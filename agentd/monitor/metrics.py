"""The latest sample as Prometheus metrics. A figure that is unknown is left out."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import get_args

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from agentd.config.addresses import parse_address
from agentd.config.topology import Address, Topology
from agentd.errors import AgentdError
from agentd.monitor.collect.board import FINISHED
from agentd.monitor.collect.sample import SILENT, UNFINISHED, NodeSample, Sample
from agentd.protocol.wire import Reason

STATES = (SILENT, *UNFINISHED, *FINISHED)
_NO_DROPS = dict.fromkeys((*get_args(Reason), "key", "handshake"), 0)

_NETWORK: dict[str, tuple[str, Callable[[Sample], float | None]]] = {
    "round": ("Highest round of the current run.", lambda s: s.round),
    "iteration": ("Iteration of the latest termination check.", lambda s: s.iteration),
    "objective": ("True objective at the latest termination check.", lambda s: s.objective),
    "gap_ratio": ("Relative distance from the optimal objective.", lambda s: s.gap),
    "consensus_error": ("Mean squared distance from the mean.", lambda s: s.consensus_error),
    "violation_ratio": ("Relative constraint violation.", lambda s: s.violation),
}
# A name that ends in _total is a counter, which starts again with the node's daemon.
_NODE: dict[str, tuple[str, Callable[[NodeSample], float | None]]] = {
    "last_heard_seconds": ("Time since the node last answered.", lambda n: n.heard_s_ago),
    "round": ("The node's round in its run.", lambda n: n.round),
    "rows": ("Rows of data that the node holds.", lambda n: n.rows),
    "missing_peers": ("Nodes that this node misses.", lambda n: len(n.missing)),
    "warnings": ("Warnings that stand on the node.", lambda n: len(n.warnings)),
    "refit_due": ("1 if the node has data that its run lacks.", lambda n: n.refit_due),
    "model_version": ("Version of the node's last model.", lambda n: n.model_version),
    "bias": ("Mean of prediction minus target.", lambda n: n.fit.bias if n.fit else None),
    "rmse": ("The model's error on the node's rows.", lambda n: n.fit.rmse if n.fit else None),
    "busy_seconds_total": ("Time spent computing.", lambda n: n.busy_s),
    "sent_bytes_total": ("Bytes sent.", lambda n: n.bytes_sent),
    "received_bytes_total": ("Bytes received.", lambda n: n.bytes_received),
}


class SampleCollector(Collector):
    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._sample: Sample | None = None

    def publish(self, sample: Sample) -> None:
        self._sample = sample

    def collect(self) -> Iterator[Metric]:
        if sample := self._sample:
            yield from self._network(sample)
            yield from self._nodes(sample)

    def _network(self, sample: Sample) -> Iterator[Metric]:
        states = (([state], state == sample.state) for state in STATES)
        yield self._family("state", "1 for the state of the network.", ["state"], states)
        tolerance = [((), self._topology.solver.tolerance)]
        yield self._family("tolerance_ratio", "The gap at which a run stops.", [], tolerance)
        for name, (text, figure) in _NETWORK.items():
            yield self._family(name, text, [], [((), figure(sample))])
        for name, scores in (("fit", sample.fit), ("holdout", sample.holdout)):
            values = (([score], value) for score, value in scores.items())
            yield self._family(f"{name}_score", f"The newest model's {name}.", ["score"], values)

    def _nodes(self, sample: Sample) -> Iterator[Metric]:
        nodes = sample.nodes.items()
        up = (([name], node.state != SILENT) for name, node in nodes)
        yield self._family("node_up", "1 if the node answers the monitor.", ["node"], up)
        states = (([name, state], state == node.state) for name, node in nodes for state in STATES)
        yield self._family("node_state", "1 for the node's state.", ["node", "state"], states)
        heard = [(name, node) for name, node in nodes if node.heard_s_ago is not None]
        for metric, (text, figure) in _NODE.items():
            values = (([name], figure(node)) for name, node in heard)
            yield self._family(f"node_{metric}", text, ["node"], values)
        # Prometheus sees no increase in the first sample of a counter, so each starts at 0.
        dropped = (
            ([name, reason], count)
            for name, node in heard
            for reason, count in (_NO_DROPS | node.dropped).items()
        )
        yield self._family(
            "node_dropped_messages_total", "Messages refused.", ["node", "reason"], dropped
        )

    def _family(
        self,
        name: str,
        text: str,
        labels: list[str],
        values: Iterable[tuple[Iterable[str], float | None]],
    ) -> Metric:
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"agentd_{name}", text, labels=["network", *labels])
        for label_values, value in values:
            if value is not None:
                family.add_metric([self._topology.name, *label_values], float(value))
        return family


def metrics_address(text: str) -> Address:
    """`9464` and `:9464` mean loopback; `*:9464` means every interface."""
    port = text.removeprefix(":")
    address = parse_address(f"127.0.0.1:{port}" if port.isdigit() else text)
    return Address("0.0.0.0", address.port) if address.host == "*" else address


@contextmanager
def serve_metrics(topology: Topology, where: str) -> Iterator[Callable[[Sample], None]]:
    address = metrics_address(where)
    collector, registry = SampleCollector(topology), CollectorRegistry()
    registry.register(collector)
    try:
        server, _ = start_http_server(address.port, address.host, registry)
    except OSError as error:
        raise AgentdError(
            f"cannot serve metrics on {address}: {error.strerror}; give --metrics another address"
        ) from None
    try:
        yield collector.publish
    finally:
        server.shutdown()
        server.server_close()
