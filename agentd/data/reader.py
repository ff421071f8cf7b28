"""Reading data through the stages, which run one way: source, format, clean, time, derive."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from agentd.config.names import fold
from agentd.config.stages import Stages, stages_of
from agentd.config.topology import Format, Problem, Topology
from agentd.data.file_reader import FileReader
from agentd.data.pipeline import Pipeline, Use, reading_for
from agentd.data.sources import data_files, newest_file
from agentd.data.sources.spool import require_readings
from agentd.data.sources.text import NoDataYet
from agentd.data.table import Table
from agentd.data.writer import write_table
from agentd.errors import InputError
from agentd.registry import fits_classes

# With those that the first release offered here, wherever they are defined.
__all__ = ["NoDataYet", "Reader", "Table", "read_node_table", "read_table", "write_table"]


class Reader:
    """Reads a file, a folder or a pattern. Asked again, it parses only what was appended."""

    def __init__(self, data: Path, stages: Stages, use: Use) -> None:
        self._data, self._stages, self._use = data, stages, use
        self.restart()

    def restart(self) -> None:
        self._reading = reading_for(self._stages, self._use)
        self.pipeline = Pipeline(self._stages, self._use)
        self._files: list[FileReader] = []
        self._names: set[str] = set()
        self._rows = 0

    def read(self, *, whole_lines_only: bool = False, is_growing: bool = False) -> Table:
        """`whole_lines_only` leaves a last line with no line end, which may be half a reading."""
        if not self.read_on(whole_lines_only=whole_lines_only):
            self.restart()
            self._add(data_files(self._data), whole_lines_only)
        return self.table(is_growing=is_growing)

    def read_on(self, *, whole_lines_only: bool) -> bool:
        """Take in what was appended. False if anything else has changed, and then `read`."""
        paths, files = data_files(self._data), self._files
        damaged = self._reading.damage.count
        try:
            if not files or [file.path for file in files] != paths[: len(files)]:
                return False
            *earlier, last = files
            has_next = len(paths) > len(files)
            if not all(file.is_unchanged() for file in earlier) or not (
                last.has_only_grown() or (has_next and last.is_finished())
            ):
                return False
            self._add(paths, whole_lines_only)
        except InputError:
            self._files = []
            return False
        # What looks like damage may be a sign that the file was misjudged from its start.
        return self._reading.damage.count == damaged

    def table(self, *, is_growing: bool = False, since: int | None = None) -> Table:
        damage = self._reading.damage
        damage.check(self._rows)
        table = self.pipeline.table(is_growing=is_growing, since=since)
        notices = [notice for file in self._files for notice in file.notices]
        return replace(
            table,
            notices=list(dict.fromkeys(notices + table.notices)),
            warnings=damage.warnings() + table.warnings,
            damaged_lines=damage.lines,
        )

    def _add(self, paths: list[Path], whole_lines_only: bool) -> None:
        """Until it succeeds there are no files to go on from."""
        stages, files, self._files = self._stages, self._files, []
        is_plain = paths == [self._data]
        in_parts = bool(stages.window or stages.time or stages.format.long)
        live = [*paths[-1:], newest_file(self._data)]
        for index in range(max(len(files) - 1, 0), len(paths)):
            if index == len(files):
                files.append(
                    FileReader(paths[index], stages.format, self._reading, in_parts=in_parts)
                )
                if index:
                    files[index].follow(files[index - 1])
            elif files[index].is_unchanged():
                continue
            try:
                is_live = whole_lines_only and paths[index] in live
                for table in files[index].tables(whole_lines_only=is_live):
                    self._add_table(table if is_plain else _one_of(table, paths, index))
            except NoDataYet:  # just rotated, or just removed
                if is_plain:
                    raise
        if not self._names and not self._rows and not is_plain:
            raise NoDataYet(f"{self._data}: no file there holds any data")
        self._files = files

    def _add_table(self, table: Table) -> None:
        names = {fold(self._stages.rename.get(c.name, c.name)) for c in table.columns}
        if table.files and self._names and not table.rows:  # its header may not be whole yet
            return
        if table.files and names and self._names and self._names.isdisjoint(names):
            raise InputError(
                f"{table.path}: shares no column with the files before it; "
                "move it, or let `data` be a pattern that leaves it out, such as logs/*.csv"
            )
        self._names |= names
        self._rows += table.rows
        self.pipeline.add(table)


def read_table(
    path: Path,
    format: Format | None = None,
    *,
    missing: Collection[str] = (),
    verbatim: Collection[str] = (),
    keep_times: bool = True,
    whole_lines_only: bool = False,
) -> Table:
    """A table as it stands, in which any bad line is an error.

    `missing` adds markers of a missing value. Columns in `verbatim` keep their spelling. Without
    `keep_times`, other columns of dates are recognised but their values are not kept.
    """
    stages = Stages(format=format or Format(), missing=tuple(missing))
    use = Use(verbatim, keep_times=keep_times, skips_damage=False)
    return Reader(path, stages, use).read(whole_lines_only=whole_lines_only)


def node_reader(topology: Topology, node: str) -> Reader:
    problem, spec = topology.problem, topology.nodes[node]
    if spec.data is None:
        raise InputError(f"node {node} has no `data`: it is a relay")
    require_readings(spec)
    stages = stages_of(problem, spec)
    return Reader(spec.data, stages, use_in(problem, stages))


def read_node_table(topology: Topology, node: str, *, whole_lines_only: bool = False) -> Table:
    return node_reader(topology, node).read(whole_lines_only=whole_lines_only)


def use_in(problem: Problem, stages: Stages) -> Use:
    if problem.kind == "coupled":  # a variable that is left out changes the problem
        return Use(["name"], skips_damage=False)
    is_columns = problem.kind == "columns"
    return Use(
        verbatim=[problem.key] if problem.key else [],
        used=problem.features and [*problem.features, problem.target or ""],
        unused=problem.ignore,
        labels=[problem.target] if problem.target and fits_classes(problem.loss) else [],
        # Where rows align by position, a bad line may stand for no row, one or two.
        skips_damage=not is_columns or bool(problem.key or stages.time),
        optional=list(problem.derive.items()) if is_columns else [],
        anchor=problem.target or "",
    )


def _one_of(table: Table, paths: list[Path], index: int) -> Table:
    return replace(table, files=paths, file_of=np.full(table.rows, index))
