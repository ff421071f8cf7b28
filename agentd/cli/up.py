from pathlib import Path

import click

from agentd.daemon.signals import stop_on_hangup
from agentd.text import printable


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
@click.option(
    "--out",
    type=click.Path(path_type=Path, dir_okay=False),
    help="Also write the result here, for `agentd predict`.",
)
@click.option(
    "--record",
    type=click.Path(path_type=Path, dir_okay=False),
    help="Write the monitor's samples to this file, for `agentd report`.",
)
@click.option(
    "--timeout",
    "timeout_s",
    type=click.FloatRange(min=0, min_open=True),
    metavar="S",
    help="Give up after this many seconds, with exit status 3.",
)
def command(
    file: Path, as_json: bool, out: Path | None, record: Path | None, timeout_s: float | None
) -> None:
    """Run every node of FILE here, and print the result.

    Each node is a process of its own, on a loopback port. Nothing is left running.
    """
    from agentd.cli.results import check_writable, finish
    from agentd.config.loader import load_topology
    from agentd.monitor.local import solve_locally

    stop_on_hangup()
    topology = load_topology(file)
    check_writable(out, topology)
    result, notices = solve_locally(topology, record=record, timeout_s=timeout_s)
    for notice in notices:
        click.echo(printable(f"note: {notice}"), err=True)
    finish(result, as_json=as_json, out=out)
