from pathlib import Path

import click

from agentd.text import counted, printable


@click.command()
@click.argument(
    "recordings", metavar="RECORD...", nargs=-1, required=True, type=click.Path(path_type=Path)
)
@click.option(
    "--out",
    required=True,
    type=click.Path(path_type=Path, dir_okay=False),
    help="A .png, .svg or .html file. Only an earlier report is replaced.",
)
@click.option("--optimum", type=float, metavar="F", help="The optimal objective, if you know it.")
@click.option("--all-runs", is_flag=True, help="Plot every refit, and not only the last run.")
def command(recordings: tuple[Path, ...], out: Path, optimum: float | None, all_runs: bool) -> None:
    """Plot convergence, and the model, from recordings.

    Each RECORD is a file from `monitor --record` or `up --record`. Several are overlaid.
    """
    from agentd.monitor.report.curves import load_curves
    from agentd.monitor.report.files import write_report

    curves = load_curves(recordings, optimum, all_runs=all_runs)
    write_report(curves, out)
    click.echo(f"{printable(str(out))}: {counted(len(curves), 'run')}")
