"""A daemon's connections to brokers. A node that has none never imports the MQTT client."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

from agentd.config.mqtt import logins
from agentd.config.topology import Topology
from agentd.daemon.mqtt.credentials import read_password
from agentd.errors import InputError
from agentd.protocol.result import Result

if TYPE_CHECKING:
    from agentd.daemon.mqtt.connection import Connection
    from agentd.daemon.mqtt.publisher import Publisher


def check_can_connect(topology: Topology, node: str) -> None:
    """What is wrong on this device is an error. What is wrong at the broker is waited out."""
    spec = topology.nodes[node]
    urls = [url for url in (spec.subscription, spec.publish) if url]
    if urls and find_spec("paho") is None:
        raise InputError(
            f"{node} uses MQTT, which needs an extra; run `pip install paho-mqtt` where agentd is"
            " installed"
        )
    if logins(spec):
        read_password(topology.network.keys, node)
    if any(url.tls for url in urls):
        from agentd.daemon.mqtt.connection import tls_context

        tls_context(topology.network.keys)


class Bridge:
    """`latest` is the model from before a restart. Without `subscribes`, no readings come."""

    def __init__(self, node: str, latest: Result | None, *, subscribes: bool) -> None:
        self._node, self._latest, self._subscribes = node, latest, subscribes
        self._connections: list[Connection] = []
        self._publisher: Publisher | None = None

    @property
    def warnings(self) -> list[str]:
        return [warning for connection in self._connections for warning in connection.warnings]

    def connect(self, topology: Topology) -> None:
        """In place of any earlier connections."""
        self.close()
        spec, connections = topology.nodes[self._node], list["Connection"]()
        if spec.publish:  # first, so that what the broker kept for the node counts as new
            from agentd.daemon.mqtt.publisher import Publisher

            connections.append(publisher := Publisher(topology, self._node))
            self._publisher = publisher
            if self._latest:
                publisher.announce(self._latest)
        if spec.subscription and self._subscribes:
            from agentd.daemon.mqtt.subscriber import Subscriber

            connections.append(Subscriber(topology, self._node))
        for connection in connections:
            connection.start()
        self._connections = connections

    def announce(self, result: Result) -> None:
        self._latest = result
        if self._publisher:
            self._publisher.announce(result)

    def close(self) -> None:
        for connection in self._connections:
            connection.close()
        self._connections, self._publisher = [], None
