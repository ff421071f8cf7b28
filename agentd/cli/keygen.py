from pathlib import Path

import click

from agentd.config.loader import load_topology, node_spec
from agentd.config.topology import MONITOR
from agentd.daemon.keys import create_keys
from agentd.text import counted, printable


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--node",
    "names",
    multiple=True,
    metavar="NAME",
    help="Only this node, or `monitor`. Run it on the device, so that the secret stays there.",
)
def command(file: Path, names: tuple[str, ...]) -> None:
    """Make keys for the nodes and the monitor. Overwrites none."""
    topology = load_topology(file)
    for name in set(names) - {MONITOR}:
        node_spec(topology, name)
    wanted = list(dict.fromkeys(names)) or [*topology.nodes, MONITOR]
    created = create_keys(topology, wanted)
    click.echo(
        f"{printable(str(topology.network.keys))}: made {counted(len(created), 'key pair')}, "
        f"kept {len(wanted) - len(created)}.\n"
        "Give every device all the .pub files, and only its own .secret."
    )
