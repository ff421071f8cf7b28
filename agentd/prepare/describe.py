"""A deployment in words, as `split` and `check` print it."""

from collections import Counter
from collections.abc import Iterator

from agentd.config.addresses import is_local
from agentd.config.graph import diameter, shape_of
from agentd.config.topology import MONITOR, Graph, Problem, Topology
from agentd.daemon.keys import public_path, secret_path, uses_curve
from agentd.daemon.mqtt.bridge import check_can_connect
from agentd.errors import InputError
from agentd.prepare.survey import Agreement, FileReading
from agentd.text import counted, listing

_FEATURES_SHOWN = 12


def describe_graph(graph: Graph) -> str:
    if len(graph) == 1:
        return "1 node, alone"
    degrees = [len(near) for near in graph.values()]
    least, most = min(degrees), max(degrees)
    shape = shape_of(graph)
    return (
        f"{counted(len(graph), 'node')}, {counted(sum(degrees) // 2, 'link')}"
        f"{f' ({shape})' if shape else ''}, "
        f"{f'{least} to ' if least < most else ''}{counted(most, 'neighbour')} each, "
        f"at most {counted(diameter(graph), 'hop')} apart"
    )


def describe_problem(problem: Problem) -> str:
    if problem.kind == "coupled":
        return f"coupled by {counted(len(problem.constraints), 'constraint')}"
    terms = [f"split by {problem.kind}", f"{problem.loss} loss"]
    terms += [f"target {problem.target}"] if problem.target else []
    terms += [f"{problem.auto_penalty} auto"] if problem.auto_penalty else []
    weights = {"l1": problem.l1, "l2": problem.l2, "holdout": problem.holdout}
    return ", ".join(terms + [f"{name} {value:g}" for name, value in weights.items() if value])


def describe_data(problem: Problem, agreement: Agreement) -> str:
    if problem.kind == "coupled":
        return counted(agreement.rows, "variable")
    size = f"{counted(agreement.rows, 'row')}, {counted(len(agreement.features), 'feature')}"
    if agreement.labels is None:
        return size
    return f"{size}; the positive class is {agreement.labels[1]}, against {agreement.labels[0]}"


def describe_reading(reading: FileReading, *, in_full: bool) -> Iterator[str]:
    yield f"  {reading.summary}"
    features = [c.name for c in reading.columns if c.role == "feature" and not c.steps]
    hidden = set() if in_full else set(features[_FEATURES_SHOWN:])
    shown = [column for column in reading.columns if column.name not in hidden]
    width = min(32, max((len(column.name) for column in shown), default=0))
    for column in shown:
        yield f"    {column.name:{width}}  {column.role:10}  {column.content}"
        if column.steps:
            yield f"    {'':{width}}  {'':10}  ({'; '.join(column.steps)})"
    if hidden:
        yield f"    and {counted(len(hidden), 'more feature')} of numbers; --node shows them all"
    for notice in reading.notices:
        yield f"  note: {notice}"


def describe_security(topology: Topology) -> str:
    if uses_curve(topology):
        return f"CURVE, with keys from {topology.network.keys}"
    if topology.network.security == "auto":
        return "none, as every address is loopback and there are no keys"
    return "none, as the file asks: whoever reaches a port can read and forge messages"


def network_warnings(topology: Topology, node: str | None) -> Iterator[str]:
    """What a valid file may still get wrong. `node` is the one that is to run here."""
    nodes, keys = topology.nodes, topology.network.keys
    if uses_curve(topology):
        if lacking := [name for name in (*nodes, MONITOR) if not public_path(keys, name).exists()]:
            yield f"{keys} has no public key for {listing(lacking)}; run `agentd keygen`"
        if node is not None and not secret_path(keys, node).exists():
            yield f"{secret_path(keys, node)} is missing; copy it from where `agentd keygen` ran"
    local = [name for name in nodes if is_local(topology, name)]
    for name in local if node is None else [node]:
        try:
            check_can_connect(topology, name)
        except InputError as error:
            yield str(error)
    if 0 < len(local) < len(nodes):
        yield f"other devices cannot reach the loopback address of {listing(local)}"
    for path, count in Counter(nodes[name].data for name in local).items():
        if path and count > 1:
            yield f"{count} nodes on this machine read {path}; give each its own file"
