"""Reading a topology file. Whatever the file holds, the outcome is a Topology or an InputError."""

from pathlib import Path

from agentd.config import mqtt
from agentd.config.addresses import canonical, is_loopback, is_wildcard, parse_address
from agentd.config.document import parse_document
from agentd.config.graph import SHAPES, graph_from_links, named_graph, pieces
from agentd.config.names import MAX_NODES, faulty_names, suggestion
from agentd.config.reading_keys import READING_KEYS, stages_fault
from agentd.config.sections import check_kind, read_network, read_path, read_problem, read_solver
from agentd.config.stages import span_of, stages_of
from agentd.config.textfile import read_text
from agentd.config.topology import Address, BrokerTopic, Graph, NodeSpec, Problem, Topology
from agentd.config.values import Readers, Value
from agentd.errors import InputError
from agentd.text import listing

VERSION = 1
MAX_FILE_MIB = 4
# Not the file's name, which may differ between the copies on different devices.
DEFAULT_NAME = "agentd"
_KEYS = ("version", "name", "problem", "nodes", "links", "solver", "network")


def load_topology(path: Path | str) -> Topology:
    return parse_topology(read_text(Path(path), MAX_FILE_MIB), path)


def parse_topology(text: str, path: Path | str) -> Topology:
    """`path` is not opened: it is named in errors, and relative paths start from its folder."""
    root = parse_document(text, str(path))
    _check_version(root)
    given = root.fields(_KEYS)
    for key in ("problem", "nodes"):
        if key not in given:
            raise root.error(f"the section `{key}` is missing; add it")
    absent = Value("", root.origin, "")
    folder = Path(path).absolute().parent
    problem = read_problem(given["problem"])
    nodes = _read_nodes(given["nodes"], folder)
    nodes = {name: mqtt.with_arrival_time(problem, node) for name, node in nodes.items()}
    graph = _read_links(given.get("links", absent), nodes)
    _check_dialable(given["nodes"], nodes, graph)
    _check_reading(given["nodes"], nodes, problem)
    network = read_network(given.get("network", absent), folder, problem.kind)
    if problem.node_intercepts and network.on_silence not in ("wait", "continue"):
        raise (
            given["problem"]
            .entries()["node_intercepts"]
            .error(
                "cannot go with `on_silence: remember`, as an absent node's intercept is known only"
                " to it; use `on_silence: continue`"
            )
        )
    return Topology(
        path=Path(path).absolute(),
        name=_read_name(given["name"]) if "name" in given else DEFAULT_NAME,
        problem=problem,
        nodes=nodes,
        graph=graph,
        solver=read_solver(given.get("solver", absent), problem.kind),
        network=network,
    )


def node_spec(topology: Topology, name: str) -> NodeSpec:
    if name not in topology.nodes:
        raise InputError(
            f"{topology.path} has no node {name!r}; {suggestion(name, topology.nodes)}"
        )
    return topology.nodes[name]


def default_state_dir(folder: Path, node: str) -> Path:
    """`folder` is the topology file's."""
    return folder / "state" / node


def describe_pieces(parts: list[list[str]]) -> str:
    shown = listing((f"[{listing(part)}]" for part in parts), most=4)
    return f"the graph falls into {len(parts)} pieces: {shown}"


def _check_version(root: Value) -> None:
    # Before any other key: a newer file should be told so, and not that its keys are unknown.
    version = root.entries().get("version")
    if version and version.number() != VERSION:
        raise version.error(
            f"this agentd reads version {VERSION}, not {version.text()}; upgrade it or fix the file"
        )


def _read_name(value: Value) -> str:
    if not value.name().isprintable():
        raise value.error("holds a control or invisible character; remove it")
    return value.name()


def _read_nodes(section: Value, folder: Path) -> dict[str, NodeSpec]:
    entries = section.entries()
    if len(entries) > MAX_NODES:
        raise section.error(f"{len(entries):,} nodes are over the limit of {MAX_NODES:,}")
    for name, fault in faulty_names(entries):
        raise entries[name].error(fault)
    nodes = {name: _read_node(name, value, folder) for name, value in entries.items()}
    owners: dict[Address, str] = {}
    for name, node in nodes.items():
        if node.address is None:
            continue
        owner = owners.setdefault(canonical(node.address), name)
        if owner != name:
            address = entries[name].entries()["address"]
            raise address.error(f"{owner!r} has {node.address} too; give each node its own")
    if not any(node.data for node in nodes.values()):
        raise section.error("no node has `data`; give at least one a file")
    return nodes


def _read_node(name: str, value: Value, folder: Path) -> NodeSpec:
    readers: Readers = {
        "address": _read_reachable_address,
        "listen": _read_address,
        "data": lambda v: mqtt.read_subscription(v) if mqtt.is_url(v) else read_path(v, folder),
        "spool_mib": Value.positive,
        "publish": mqtt.read_publish,
        **READING_KEYS,
    }
    fields = value.read(readers)
    if isinstance(url := fields.get("data"), BrokerTopic):
        fields |= {"subscription": url, "data": default_state_dir(folder, name) / mqtt.SPOOL}
    if "address" not in fields and "listen" in fields and not is_loopback(fields["listen"]):
        raise value.error(
            'needs an `address` for others to dial, such as "10.0.0.5:7401"; if it only dials out,'
            " remove `listen` or make it loopback"
        )
    for key in READING_KEYS:
        if key in fields and "data" not in fields:
            raise value.error(f"has a `{key}` but no `data`; add the file, or remove the {key}")
    return NodeSpec(**fields)


def _check_reading(section: Value, nodes: dict[str, NodeSpec], problem: Problem) -> None:
    pairings: dict[int | str, str] = {}
    for name, value in section.entries().items():
        own = {k: v for k, v in value.entries().items() if k in READING_KEYS and not v.is_null()}
        check_kind(own, problem.kind)
        if fault := mqtt.mqtt_fault(problem, nodes[name]):
            raise value.error(fault)
        if nodes[name].data is None:
            continue
        stages = stages_of(problem, nodes[name])
        if fault := stages_fault(stages):
            raise value.error(fault)
        by = "key" if problem.key else "time" if stages.time else "position"
        pairings.setdefault(span_of(stages.every) if stages.every else by, name)
        if problem.kind == "columns" and len(pairings) > 1:
            raise value.error(
                f"its rows cannot be paired with those of {next(iter(pairings.values()))!r}; "
                "give every node a `time` and the same `every`, or none"
            )


def _read_address(value: Value) -> Address:
    text = value.text()
    try:
        return parse_address(text)
    except InputError as error:
        raise value.error(str(error)) from None


def _read_reachable_address(value: Value) -> Address:
    address = _read_address(value)
    if is_wildcard(address):
        raise value.error(f"others cannot dial {address}; move it to `listen` and name the host")
    return address


def _read_links(section: Value, nodes: dict[str, NodeSpec]) -> Graph:
    if section.is_blank() and len(nodes) > 1:
        raise section.error(f"`links` is missing; list pairs of nodes, or say {', '.join(SHAPES)}")
    if isinstance(section.content, str):
        return named_graph("line" if section.is_blank() else section.word(SHAPES), nodes)
    graph = graph_from_links(nodes, (_read_link(link, nodes) for link in section.items()))
    if len(parts := pieces(graph)) > 1:
        raise section.error(f"{describe_pieces(parts)}; add links that join them")
    return graph


def _check_dialable(section: Value, nodes: dict[str, NodeSpec], graph: Graph) -> None:
    for name in (name for name, node in nodes.items() if node.address is None):
        if other := next((near for near in graph[name] if nodes[near].address is None), None):
            raise section.entries()[name].error(
                f"neither {name!r} nor {other!r} has an `address`, so neither can dial the other;"
                " give one of them an address, or link both to a node that has one"
            )


def _read_link(link: Value, nodes: dict[str, NodeSpec]) -> list[str]:
    if not isinstance(link.content, list) or len(link.content) != 2:
        raise link.error("a link is a pair of nodes, such as `- [kitchen, hall]`")
    ends = [end.text() for end in link.content]
    for end in ends:
        if end not in nodes:
            raise link.error(f"{end!r} is not in `nodes`; {suggestion(end, nodes)}")
    if ends[0] == ends[1]:
        raise link.error(f"{ends[0]!r} is linked to itself; remove this link")
    return ends
