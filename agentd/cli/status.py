import sys
from pathlib import Path

import click

from agentd.errors import EXIT_FAILURE, EXIT_OK


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--node", metavar="NAME", help="Ask only this node. Its own secret is enough.")
@click.option("--via", metavar="NODE", help="Reach the whole network through this one node.")
@click.option("--json", "as_json", is_flag=True, help="Print one sample as JSON.")
@click.option(
    "--timeout",
    "timeout_s",
    type=click.FloatRange(min=0, min_open=True),
    default=2.0,
    show_default=True,
    metavar="S",
    help="Seconds to wait for an answer.",
)
def command(file: Path, node: str | None, via: str | None, as_json: bool, timeout_s: float) -> None:
    """Print the state of each node, once.

    The exit status is 0 if every node that was asked answers, and otherwise 1.
    """
    from agentd.config.loader import load_topology
    from agentd.monitor.status import describe_status, look
    from agentd.monitor.view.lines import print_json

    topology = load_topology(file)
    sample = look(topology, node, timeout_s, via)
    if as_json:
        print_json(sample)
    else:
        click.echo(describe_status(topology, sample, via))
    sys.exit(EXIT_OK if sample.answering == len(sample.nodes) else EXIT_FAILURE)
