from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from agentd.config.topology import MONITOR, Topology
from agentd.errors import InputError
from agentd.text import counted, listing, printable

if TYPE_CHECKING:
    from agentd.deploy.survey import FileReading

_FEATURES_SHOWN = 12


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--node", metavar="NAME", help="Only this node's data, which must be here, in full.")
def command(file: Path, node: str | None) -> None:
    """Validate a topology file and the data that is here, and show how it was read."""
    from agentd.config.loader import load_topology, node_spec

    topology = load_topology(file)
    if node is not None:
        node_spec(topology, node)
    for line in _report(topology, node):
        click.echo(printable(line))


def _report(topology: Topology, node: str | None) -> Iterator[str]:
    from agentd.deploy.describe import describe_data, describe_graph, describe_problem
    from agentd.deploy.survey import agree

    yield f"problem   {describe_problem(topology.problem)}"
    yield f"graph     {describe_graph(topology.graph)}"
    yield f"security  {_security(topology)}"
    readings: list[FileReading] = []
    yield from _files(topology, node, readings)
    yield ""
    agreement = agree(topology, readings)
    for notice in (*_network_notices(topology), *(agreement.notices if agreement else ())):
        yield f"note: {notice}"
    if agreement:
        yield f"ok: {describe_data(topology.problem, agreement)}"
    else:
        yield f"ok: read {counted(len(readings), 'data file')}; the nodes compare the rest at start"


def _files(topology: Topology, node: str | None, readings: "list[FileReading]") -> Iterator[str]:
    """Fills `readings` as it goes, so that what was read shows before a later file's error."""
    from agentd.data.reader import NoDataYet
    from agentd.deploy.survey import read_file

    absent: dict[str, NoDataYet] = {}
    for name in topology.nodes if node is None else [node]:
        data = topology.nodes[name].data
        if data is None:
            yield from ("", f"{name}: a relay, with no data")
            continue
        try:
            readings.append(read_file(topology, name))
        except NoDataYet as error:
            absent[name] = error
            continue
        yield from ("", f"{name}: {data}")
        yield from _reading(readings[-1], in_full=node is not None)
    if absent and not readings:
        whose = "any node" if node is None else node
        raise InputError(
            f"no data for {whose} is here ({next(iter(absent.values()))}); "
            "copy it here or correct `data`, which starts from the topology file's folder"
        )
    if absent:
        yield from ("", f"note: the data of {listing(absent)} is absent or empty here")


def _reading(reading: "FileReading", *, in_full: bool) -> Iterator[str]:
    yield f"  {reading.summary}"
    features = [column.name for column in reading.columns if column.role == "feature"]
    hidden = set() if in_full else set(features[_FEATURES_SHOWN:])
    shown = [column for column in reading.columns if column.name not in hidden]
    width = min(32, max((len(column.name) for column in shown), default=0))
    for column in shown:
        yield f"    {column.name:{width}}  {column.role:10}  {column.content}"
    if hidden:
        yield f"    and {counted(len(hidden), 'more feature')} of numbers; --node shows them all"
    for notice in reading.notices:
        yield f"  note: {notice}"


def _security(topology: Topology) -> str:
    from agentd.daemon.keys import public_path, uses_curve

    if not uses_curve(topology):
        if topology.network.security == "auto":
            return "none, as every address is loopback and there are no keys"
        return "none, as the file asks: whoever reaches a port can read and forge messages"
    folder = topology.network.keys
    lacking = [n for n in (*topology.nodes, MONITOR) if not public_path(folder, n).exists()]
    if lacking:
        return f"CURVE, but {folder} has no key for {listing(lacking)}: run `agentd keygen`"
    return f"CURVE, with the keys in {folder}"


def _network_notices(topology: Topology) -> Iterator[str]:
    from agentd.config.addresses import is_loopback

    nodes = topology.nodes
    local = [name for name, node in nodes.items() if is_loopback(node.address)]
    if 0 < len(local) < len(nodes):
        yield f"other devices cannot reach the loopback address of {listing(local)}"
    for path, count in Counter(node.data for node in nodes.values() if node.data).items():
        if count > 1:
            yield f"{count} nodes name {path}; on one machine they would all read the same file"
