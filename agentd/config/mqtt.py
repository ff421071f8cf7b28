"""A node's MQTT keys: `data: mqtt://…` and `publish`."""

import re
from pathlib import Path

from msgspec.structs import replace

from agentd.config.addresses import parse_address
from agentd.config.stages import stages_of
from agentd.config.topology import BrokerTopic, NodeSpec, Problem, Topology
from agentd.config.values import Value
from agentd.errors import InputError

RECEIVED = "received"  # the column of the times at which readings arrived
SPOOL = "spool"  # in the state folder

_SCHEME = re.compile(r"mqtts?://", re.IGNORECASE)
# Not urlsplit, which takes the wildcard # for the start of a fragment.
_URL = re.compile(
    r"mqtt(?P<tls>s?)://(?:(?P<user>[^/]+)@)?(?P<host>\[[^\]/]+\]|[^:/@]+)(?::(?P<port>[0-9]+))?"
    r"/(?P<topic>.+)",
    re.IGNORECASE,
)
_FILTER = re.compile(r"(?:(?:\+|[^+#/]*)/)*(?:[+#]|[^+#/]*)")
_LONGEST_URL = 1000


def is_url(value: Value) -> bool:
    return _SCHEME.match(value.name()) is not None


def read_subscription(value: Value) -> BrokerTopic:
    url = _read_url(value)
    if not _FILTER.fullmatch(url.topic):
        raise value.error("+ must be a whole level of the topic, and # the last, as in air/+/#")
    return url


def read_publish(value: Value) -> BrokerTopic:
    url = _read_url(value)
    if set(url.topic) & set("+#") or not url.topic.strip("/"):
        raise value.error("needs one topic, with no + or #, such as mqtt://host/agentd/roof")
    return replace(url, topic=url.topic.rstrip("/"))


def _read_url(value: Value) -> BrokerTopic:
    """No error repeats the text, which may hold a password."""
    text = value.name()
    url = _URL.fullmatch(text) if text.isprintable() and len(text) <= _LONGEST_URL else None
    if url is None:
        raise value.error("expected mqtt://[user@]host[:port]/topic, or the same with mqtts://")
    if ":" in (url["user"] or ""):
        raise value.error(
            "holds a password, and every node gets this file; write only user@, and put the"
            " password in keys/mqtt/NODE.secret on that node"
        )
    try:
        broker = parse_address(f"{url['host']}:{url['port'] or (8883 if url['tls'] else 1883)}")
    except InputError as error:
        raise value.error(str(error)) from None
    return BrokerTopic(broker, url["topic"], bool(url["tls"]), url["user"] or "")


def with_arrival_time(problem: Problem, node: NodeSpec) -> NodeSpec:
    """Where a subscription needs times and no column is named, they are those of arrival."""
    stages = stages_of(problem, node)
    needs_time = stages.every or isinstance(stages.window, str)
    if node.subscription and needs_time and not stages.time:
        return replace(node, time=(RECEIVED,))
    return node


def mqtt_fault(problem: Problem, node: NodeSpec) -> str | None:
    if len(logins(node)) > 1:
        return "has one MQTT password, so `data` and `publish` must log in as the same user@host"
    if node.spool_mib and not node.subscription:
        return "has a `spool_mib` but its `data` is no mqtt:// subscription; remove it"
    if node.subscription and problem.kind == "coupled":
        return "a table of variables cannot come from MQTT; give `data` a file"
    is_paired = problem.key or stages_of(problem, node).time
    if node.subscription and problem.kind == "columns" and not is_paired:
        return "readings from MQTT cannot be paired by position; set `every`, `time` or `key`"
    return None


def logins(node: NodeSpec) -> set[tuple[str, str]]:
    """Each user and host to which the node's password goes."""
    urls = (node.subscription, node.publish)
    return {(url.user, url.broker.host) for url in urls if url and url.user}


def with_spool_in(state_dir: Path, topology: Topology, name: str) -> Topology:
    spec = topology.nodes.get(name)
    if spec is None or spec.subscription is None:
        return topology
    return replace(topology, nodes=topology.nodes | {name: replace(spec, data=state_dir / SPOOL)})
