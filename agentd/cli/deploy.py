import shlex
from pathlib import Path

import click

from agentd.text import counted, printable

_file = click.argument("file", type=click.Path(path_type=Path))
_out = click.option(
    "--out",
    type=click.Path(path_type=Path),
    required=True,
    metavar="DIR",
    help="A new folder, or one that this command wrote before.",
)
_extra = click.option(
    "--extra",
    "extras",
    multiple=True,
    metavar="NAME",
    help="Also install this extra, such as parquet. May be repeated.",
)


@click.group()
def command() -> None:
    """Write a Docker testbed, or bundles for devices that run systemd."""


@command.command()
@_file
@_out
@_extra
def compose(file: Path, out: Path, extras: tuple[str, ...]) -> None:
    """Write a Compose testbed, with a container for each node."""
    from agentd.config.loader import load_topology
    from agentd.deploy.testbed import write_testbed

    topology = load_topology(file)
    notices = write_testbed(topology, out, extras)
    _say(
        f"{out}: a testbed of {counted(len(topology.nodes), 'node')} and a monitor",
        *(f"note: {notice}" for notice in notices),
        "",
        f"Run it: cd {shlex.quote(str(out))} && docker compose up --exit-code-from monitor",
    )


@command.command()
@_file
@_out
@_extra
def systemd(file: Path, out: Path, extras: tuple[str, ...]) -> None:
    """Write a bundle for each node, with only its own secret and data.

    Data with a relative path is copied into the bundle. Data with an absolute path is read in
    place on the device. Keys that are lacking are made, as by `agentd keygen`.
    """
    from agentd.config.loader import load_topology
    from agentd.deploy.bundles import write_bundles

    bundles = write_bundles(load_topology(file), out, extras)
    width = max(map(len, bundles.contents))
    _say(
        f"{out}: {counted(len(bundles.contents), 'bundle')}",
        *(f"  {folder:<{width}}  {content}" for folder, content in bundles.contents.items()),
        *(f"note: {notice}" for notice in bundles.notices),
        "",
        "Copy each bundle to its device, and there run its install.sh as root.",
    )


def _say(*lines: str) -> None:
    click.echo("\n".join(map(printable, lines)))
