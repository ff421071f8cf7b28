import csv
import io
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from agentd.cli.settings import flags_in_errors, format_options, section
from agentd.config.topology import Format
from agentd.errors import InputError
from agentd.text import counted, printable

if TYPE_CHECKING:
    from agentd.data.table import Table
    from agentd.model import Model


@click.command()
@click.argument("model_file", metavar="MODEL", type=click.Path(path_type=Path))
@click.argument("data", type=click.Path(path_type=Path))
@click.option("--node", metavar="NAME", help="Read DATA with this node's own keys.")
@format_options
def command(model_file: Path, data: Path, node: str | None, **options: Any) -> None:
    """Apply a result to new rows.

    Prints CSV with one row for each row of DATA, and a score to stderr if DATA has the target.
    The options are the `format` keys, and are detected unless given.
    """
    from agentd.config.reading_keys import read_format
    from agentd.model import Model

    model = Model.load(model_file, node)
    with flags_in_errors():
        table = model.read(data, read_format(section(options, Format)))
        outputs = _outputs(model, table)
    if table.is_averaged and table.times is not None:
        outputs = {"time": [f"{t.isoformat()}Z" for t in table.times.tolist()], **outputs}
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # the locale may be unable to write a label
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(outputs)
    writer.writerows(_rows(table, outputs))
    sys.stdout.flush()
    for note in _notes(model, table, outputs["prediction"].count("")):
        click.echo(printable(note), err=True)


def _outputs(model: "Model", table: "Table") -> dict[str, list[str]]:
    from agentd.data.column import Column

    predictions = model.predict(table)
    if model.labels is None:
        return {"prediction": Column("", predictions).cells()}
    return {
        "prediction": [_as_text(label or "") for label in predictions],
        "probability": Column("", model.probability(table)).cells(),
    }


def _as_text(label: str) -> str:
    """A spreadsheet would run a label such as =A1 as a formula."""
    from agentd.data.cells import parse_number

    formula = len(label) > 1 and label[0] in "=+-@" and parse_number(label) is None
    return printable(f"'{label}" if formula else label)


def _rows(table: "Table", outputs: dict[str, list[str]]) -> Iterator[list[str]]:
    """An empty or damaged line gets an empty answer, so that the rest stay side by side."""
    is_line_for_line = not table.is_averaged and not table.files
    gaps = sorted([*table.empty_lines, *table.damaged_lines] * is_line_for_line, reverse=True)
    for line, *cells in zip(table.lines.tolist(), *outputs.values(), strict=True):
        while gaps and gaps[-1] < line:
            gaps.pop()
            yield [""] * len(outputs)
        yield cells


def _notes(model: "Model", table: "Table", unanswered: int) -> Iterator[str]:
    if model.result.status != "converged":
        yield f"warning: the model's status is {model.result.status}, not converged"
    for warning in table.warnings:
        yield f"warning: {warning}"
    for notice in table.notices:
        yield f"note: {notice}"
    if unanswered:
        yield f"note: no prediction for {counted(unanswered, 'row')} with a missing value"
    if not model.has_target(table):
        return
    try:
        scores = model.score(table)
    except InputError as error:  # new rows often have a placeholder for their target
        yield f"warning: no score: {error}"
        return
    if rows := scores.pop("rows"):
        shown = ", ".join(f"{name} {v:.6g}" for name, v in scores.items() if v is not None)
        yield f"score on {counted(int(rows), 'row')}: {shown}"
