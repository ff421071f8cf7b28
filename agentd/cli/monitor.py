from pathlib import Path

import click


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--via", metavar="NODE", help="Reach the whole network through this one node.")
@click.option("--json", "json_lines", is_flag=True, help="Print a JSON line per sample.")
@click.option("--until-done", is_flag=True, help="End with the run, and print its result.")
@click.option(
    "--timeout",
    "timeout_s",
    type=click.FloatRange(min=0, min_open=True),
    metavar="S",
    help="End after this many seconds; with --until-done, that is exit status 3.",
)
@click.option(
    "--record",
    type=click.Path(path_type=Path, dir_okay=False),
    help="Write the samples to this file, for `agentd report`. Appends to an existing recording.",
)
@click.option(
    "--metrics",
    metavar="[HOST:]PORT",
    help="Serve Prometheus metrics, on 127.0.0.1 unless a host is given.",
)
def command(
    file: Path,
    via: str | None,
    json_lines: bool,
    until_done: bool,
    timeout_s: float | None,
    record: Path | None,
    metrics: str | None,
) -> None:
    """Watch a running network, without disturbing it."""
    from agentd.cli.results import finish
    from agentd.config.loader import load_topology
    from agentd.monitor.watch import watch

    result = watch(
        load_topology(file),
        until_done=until_done,
        timeout_s=timeout_s,
        json_lines=json_lines,
        record=record,
        metrics=metrics,
        via=via,
    )
    if result is not None:
        finish(result, as_json=json_lines)
