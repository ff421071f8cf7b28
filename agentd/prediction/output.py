"""The CSV that `predict` writes."""

import csv
from collections.abc import Iterable, Sequence
from typing import TextIO, TypeAlias

from agentd.config.names import fold
from agentd.data.cells import parse_number, quoted
from agentd.data.column import Column
from agentd.data.pipeline import copy_of
from agentd.data.table import Table
from agentd.errors import InputError
from agentd.model import Model
from agentd.text import printable

Cells: TypeAlias = dict[str, list[str]]  # by column


class Output:
    def __init__(self, file: TextIO, keep: Sequence[str], *, with_residual: bool) -> None:
        self.keep, self.with_residual = keep, with_residual
        self._file, self._writer = file, csv.writer(file, lineterminator="\n")
        self._header: list[str] = []

    def answer_names(self, model: Model) -> list[str]:
        names = ["prediction", *(["probability"] if model.labels else [])]
        return [*names, "residual"] if self.with_residual else names

    def kept(self, model: Model, table: Table, *, may_lack: bool = False) -> Cells:
        """The cells that lead each row. An interval has its time, asked for or not."""
        cells, times = {}, set()
        if table.is_averaged and table.times is not None:
            cells["time"] = [f"{moment.isoformat()}Z" for moment in table.times.tolist()]
            times = {"time", *map(fold, model.stages.time)}
        for name in self.keep:
            if fold(name) in self.answer_names(model):
                raise InputError(f"--keep: {quoted(name)} is a column of the answer; leave it out")
            if fold(name) not in times:
                find = table.find if may_lack else table.column
                column = table.find(copy_of(name)) or find(name)
                cells[name] = [_as_text(cell) for cell in column.cells()] if column else []
        return cells

    def cells(self, model: Model, table: Table) -> Cells:
        predictions = model.predict(table)
        cells = self.kept(model, table)
        if model.labels is None:
            cells["prediction"] = Column("", predictions).cells()
        else:
            cells["prediction"] = [_as_text(label or "") for label in predictions]
            cells["probability"] = Column("", model.probability(table)).cells()
        if self.with_residual:
            cells["residual"] = Column("", model.residual(table)).cells()
        return cells

    def start(self, names: Iterable[str]) -> None:
        """Write the header, unless that has been done."""
        if not self._header:
            self._header = list(names)
            self._writer.writerow(map(_as_text, self._header))

    def write(self, cells: Cells, lines: Sequence[int], gaps: Iterable[int]) -> None:
        """Each line in `gaps` gets an empty answer, so that the rest stay side by side."""
        gaps = sorted(gaps, reverse=True)
        empty = [""] * len(self._header)
        columns = [cells.get(name) or [""] * len(lines) for name in self._header]
        for line, *row in zip(lines, *columns, strict=True):
            while gaps and gaps[-1] < line:
                gaps.pop()
                self._writer.writerow(empty)
            self._writer.writerow(row)
        self._writer.writerows(empty for _ in gaps)
        self._file.flush()


def _as_text(label: str) -> str:
    """A spreadsheet would run a label such as =A1 as a formula."""
    formula = len(label) > 1 and label[0] in "=+-@" and parse_number(label) is None
    return printable(f"'{label}" if formula else label)


def status_warnings(model: Model) -> list[str]:
    status = model.result.status
    return [f"warning: the model's status is {status}, not converged"] * (status != "converged")


def residual_warnings(model: Model, table: Table, output: Output) -> list[str]:
    if model.has_target(table) or not output.with_residual:
        return []
    return [f"warning: a row with no {quoted(model.target or 'label')} has no residual"]
