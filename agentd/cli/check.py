from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from agentd.config.addresses import is_local
from agentd.config.topology import Topology
from agentd.errors import InputError
from agentd.text import counted, listing, printable

if TYPE_CHECKING:
    from agentd.prepare.survey import FileReading


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--node", metavar="NAME", help="Read only this node's data, and list all its columns."
)
def command(file: Path, node: str | None) -> None:
    """Check a topology file and its data, without running anything.

    Reads each data file that is on this machine, and shows what became of each column.
    """
    from agentd.config.loader import load_topology, node_spec

    topology = load_topology(file)
    if node is not None:
        node_spec(topology, node)
    for line in _report(topology, node):
        click.echo(printable(line))


def _report(topology: Topology, node: str | None) -> Iterator[str]:
    from agentd.optim.objectives.named_loss import prepare_loss
    from agentd.prepare import describe
    from agentd.prepare.survey import agree, data_warnings

    yield f"problem   {describe.describe_problem(topology.problem)}"
    yield f"graph     {describe.describe_graph(topology.graph)}"
    if dialling := [name for name, spec in topology.nodes.items() if spec.address is None]:
        yield f"dial out  {listing(dialling)}: no address, so nothing connects to them"
    yield f"security  {describe.describe_security(topology)}"
    for name, spec in topology.nodes.items():
        if spec.publish:
            yield f"publish   {name} to {spec.publish}"
    prepare_loss(topology)
    readings: list[FileReading] = []
    yield from _files(topology, node, readings)
    yield ""
    agreement = agree(topology, readings)
    misleading = data_warnings(topology.problem, readings, agreement)
    for warning in (*describe.network_warnings(topology, node), *misleading):
        yield f"warning: {warning}"
    for notice in agreement.notices if agreement else ():
        yield f"note: {notice}"
    if agreement:
        yield f"ok: {describe.describe_data(topology.problem, agreement)}"
    else:
        yield f"ok: read {counted(len(readings), 'data file')}; the nodes compare the rest at start"


def _files(topology: Topology, node: str | None, readings: "list[FileReading]") -> Iterator[str]:
    """Fills `readings` as it goes, so that what was read shows before a later file's error."""
    from agentd.data.sources import data_files
    from agentd.data.sources.text import NoDataYet
    from agentd.prepare.describe import describe_reading
    from agentd.prepare.survey import read_file

    absent = []
    for name in topology.nodes if node is None else [node]:
        data, url = topology.nodes[name].data, topology.nodes[name].subscription
        if data is None:
            yield from ("", f"{name}: a relay, with no data")
            continue
        try:
            readings.append(read_file(topology, name))
        except NoDataYet as error:
            if url:
                yield from ("", f"{name}: {url}", f"  {error}")
                continue
            if node is not None or is_local(topology, name):
                if data.exists() or data_files(data) not in ([], [data]):
                    raise
                raise InputError(
                    f"{error}; copy the data of {name} here, or correct nodes.{name}.data, "
                    "which starts from the topology file's folder"
                ) from None
            absent.append(name)
            continue
        yield from ("", f"{name}: {url}, as spooled in {data}" if url else f"{name}: {data}")
        yield from describe_reading(readings[-1], in_full=node is not None)
    if absent:
        yield from ("", f"note: the data of {listing(absent)} is not here; check it on each device")
