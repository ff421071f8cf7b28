import tempfile
from pathlib import Path

import click

from agentd.daemon.signals import stop_on_hangup
from agentd.registry import ROW_METHODS


@click.command()
@click.option(
    "--nodes",
    type=click.IntRange(1, 200),
    default=6,
    show_default=True,
    metavar="N",
    help="How many rooms. Each is a daemon.",
)
@click.option(
    "--seed", type=click.IntRange(min=0), default=0, metavar="N", help="Seed of the synthetic data."
)
@click.option(
    "--method",
    type=click.Choice(list(ROW_METHODS)),
    default="auto",
    show_default=True,
    help="The solver.",
)
@click.option(
    "--out",
    type=click.Path(path_type=Path, file_okay=False),
    metavar="DIR",
    help="Keep the data and the topology file here.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
def command(nodes: int, seed: int, method: str, out: Path | None, as_json: bool) -> None:
    """Fit a model to a synthetic sensor field, with real daemons."""
    from agentd.cli.results import finish
    from agentd.config.loader import load_topology
    from agentd.monitor.local import solve_locally
    from agentd.prepare.demo import ROWS_PER_ROOM, write_demo
    from agentd.text import counted

    stop_on_hangup()
    with tempfile.TemporaryDirectory(prefix="agentd-demo-") as scratch:
        topology = load_topology(write_demo(out or Path(scratch), nodes, seed, method))
        click.echo(
            f"{counted(nodes, 'room')} on a ring, each a process with {ROWS_PER_ROOM} synthetic"
            " readings of its own.\nTogether they learn which sensors show that someone is in.",
            err=True,
        )
        result, _ = solve_locally(topology)
    finish(result, as_json=as_json)
