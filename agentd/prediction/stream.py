"""Answering lines as they come. Only the rows that a lag still needs are held."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from msgspec import structs

from agentd.arrays import Mask
from agentd.config.stages import Stages, laid_over
from agentd.config.topology import Format
from agentd.data.derive import reach_of
from agentd.data.line_parser import LineParser
from agentd.data.pipeline import Pipeline, reading_for
from agentd.data.table import Table, join_tables
from agentd.errors import InputError
from agentd.model import Model
from agentd.prediction.output import Cells, Output, residual_warnings, status_warnings


class Stream:
    def __init__(
        self, model: Model, path: Path, given: Format, output: Output, notify: Callable[[str], None]
    ) -> None:
        self._model, self._given, self._output, self._notify = model, given, output, notify
        self.stages = self._stages_of(model)
        reading = reading_for(self.stages, replace(model.use, copied=output.keep))
        self._parser = LineParser(path, self.stages.format, reading, self._check)
        self._pipeline = self._new_pipeline()
        self._earlier: Table | None = None  # the last rows, before `derive`
        self._last_time = np.datetime64("NaT", "us")
        self._told: list[str] = []

    def use(self, model: Model) -> None:
        """Answer further lines with a refitted model."""
        old, new = self.stages, self._stages_of(model)
        if any(getattr(old, key) != getattr(new, key) for key in ("format", "missing", "every")):
            raise InputError("it has another `format`, `missing` or `every`; start again to use it")
        if self._output.answer_names(model) != self._output.answer_names(self._model):
            raise InputError("it answers with other columns; start again to use it")
        self._model, self.stages = model, new
        if new != old:
            self._pipeline, self._earlier = self._new_pipeline(), None

    def add(self, lines: list[str], *, at_end: bool = False) -> None:
        parsed = self._parser.parse(lines, at_end=at_end)
        if parsed is None:
            doubt = self._parser.doubt
            self._tell([f"warning: no answer yet: {doubt}"] if doubt else [])
            if at_end:
                self._output.start([*self._output.keep, *self._output.answer_names(self._model)])
                self._output.write({}, [], [])
            return
        faults = parsed.faults or {}
        self._pipeline.add(parsed)
        table = self._pipeline.drain(is_growing=not at_end)
        gaps = [] if table.is_averaged else [*parsed.empty_lines, *parsed.damaged_lines]
        if (is_late := self._late(table, faults)).any():
            gaps += [] if table.is_averaged else table.lines[is_late].tolist()
            table = table.take(~is_late)
        cells = self._cells(table, faults) if table.rows else {}
        self._output.write(cells, table.lines.tolist(), gaps)
        for line in sorted(faults):
            self._notify(f"warning: {faults[line]}")
        self._tell(
            [
                *status_warnings(self._model),
                *(f"note: {notice}" for notice in parsed.notices),
                *(f"warning: {warning}" for warning in table.warnings),
            ]
        )

    def _stages_of(self, model: Model) -> Stages:
        return structs.replace(model.stages, format=laid_over(model.stages.format, self._given))

    def _new_pipeline(self) -> Pipeline:
        return Pipeline(self.stages, replace(self._model.use, copied=self._output.keep))

    def _check(self, first: Table) -> None:
        """Whether the first rows have the columns that are needed. If so, write the header."""
        pipeline, model, output = self._new_pipeline(), self._model, self._output
        pipeline.add(first)
        table = replace(pipeline.drain(is_growing=False), faults={})
        if table.is_averaged and self.stages.format.long:  # the other columns are yet to come
            output.start([*output.kept(model, table, may_lack=True), *output.answer_names(model)])
            return
        table = pipeline.derived(table)
        output.start(output.cells(model, table))
        for warning in residual_warnings(model, table, output):
            self._notify(warning)

    def _late(self, table: Table, faults: dict[int, str]) -> Mask:
        """The rows whose lags cannot be told, and the intervals that were answered before."""
        times = table.times
        if times is None or not (table.is_averaged or reach_of(self.stages.derive)):
            return np.zeros(table.rows, dtype=bool)
        if table.is_averaged:
            is_late = times <= self._last_time
            self._last_time = np.fmax.reduce(times, initial=self._last_time)
        else:  # against the row before, so that one wild time does not silence all that follow
            known = np.append(self._last_time, times[~np.isnat(times)])
            is_late = np.zeros(table.rows, dtype=bool)
            is_late[~np.isnat(times)], self._last_time = known[1:] < known[:-1], known[-1]
        for row in np.flatnonzero(is_late).tolist():
            faults[int(table.lines[row])] = (
                f"{table.place(row)}: comes after a later row, and this model needs a stream in "
                "the order of its times; sort it, or give it as a file"
            )
        return is_late | np.isnat(times)

    def _cells(self, table: Table, faults: dict[int, str]) -> Cells:
        both = join_tables([self._earlier, table]) if self._earlier else table
        if reach := reach_of(self.stages.derive):
            self._earlier = replace(both.take(np.arange(both.rows)[-reach:]), empty_lines=[])
        found: dict[int, str] = {}
        try:
            derived = self._pipeline.derived(replace(both, faults=found))
            cells = self._output.cells(self._model, derived.take(slice(-table.rows, None)))
        except InputError as error:  # such as a column that a refit needs, and the stream lacks
            faults[int(table.lines[0])] = str(error)
            return self._output.kept(self._model, table, may_lack=True)
        faults.update((line, found[line]) for line in found.keys() & set(table.lines.tolist()))
        return cells

    def _tell(self, notes: Iterable[str]) -> None:
        """Each once, for as long as it holds."""
        told, self._told = self._told, list(notes)
        for note in self._told:
            if note not in told:
                self._notify(note)
