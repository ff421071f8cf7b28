"""Answering data that is all there, and scoring the answers."""

from collections.abc import Iterator
from pathlib import Path

from agentd.config.topology import Format
from agentd.data.table import Table
from agentd.errors import InputError
from agentd.model import Model
from agentd.prediction.output import Output, residual_warnings, status_warnings
from agentd.text import counted


def answer_file(model: Model, data: Path, given: Format, output: Output) -> list[str]:
    """Returns the notes for the user."""
    table = model.read(data, given, output.keep)
    cells = output.cells(model, table)
    lines = table.lines.tolist()
    is_line_for_line = not table.is_averaged and not table.files
    gaps = [*table.empty_lines, *table.damaged_lines] if is_line_for_line and lines else []
    output.start(cells)
    output.write(cells, lines, (gap for gap in gaps if gap < lines[-1]))
    warnings = status_warnings(model) + residual_warnings(model, table, output)
    return [*warnings, *_notes(model, table, cells["prediction"].count(""))]


def _notes(model: Model, table: Table, unanswered: int) -> Iterator[str]:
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
