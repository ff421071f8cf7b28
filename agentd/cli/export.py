from pathlib import Path

import click


@click.command()
@click.argument("model_file", metavar="MODEL", type=click.Path(path_type=Path))
@click.option(
    "--as",
    "language",
    type=click.Choice(["c", "python", "sql", "jinja"], case_sensitive=False),
    required=True,
    help="The language.",
)
@click.option("--node", metavar="NAME", help="Use this node's own data keys and intercept.")
@click.option(
    "--label", is_flag=True, help="For logistic loss, give the label and not a probability."
)
def command(model_file: Path, language: str, node: str | None, label: bool) -> None:
    """Print a result as a formula that needs no library."""
    from agentd.export import LANGUAGES
    from agentd.export.builder import formula_of
    from agentd.model import Model
    from agentd.prediction.output import status_warnings

    model = Model.load(model_file, node)
    source = LANGUAGES[language](formula_of(model, as_label=label))
    click.echo(source.encode())  # UTF-8, whatever the locale
    for warning in status_warnings(model):
        click.echo(warning, err=True)
