from pathlib import Path

import click


@click.command()
@click.argument("model", type=click.Path(path_type=Path))
@click.option("--all", "is_whole", is_flag=True, help="Do not cut long tables.")
def command(model: Path, is_whole: bool) -> None:
    """Describe a result: coefficients, errors, fit and warnings.

    MODEL is a node's model.json, or the file from `agentd up --out`.
    """
    from datetime import UTC, datetime

    from agentd.model import read_result
    from agentd.monitor.view.summary import describe_result

    click.echo(describe_result(read_result(model), now=datetime.now(UTC), is_whole=is_whole))
