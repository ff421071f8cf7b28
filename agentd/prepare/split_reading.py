"""Reading the table that `split` cuts, through the stages that its nodes will then repeat.

Shards are written tidy: with shared names, cleaned, and with times in UTC. The keys stay in the
topology file all the same, where they change nothing more, so that `predict` knows of them.
"""

import dataclasses
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from agentd.config.names import fold
from agentd.config.reading_keys import stages_fault
from agentd.config.stages import stages_of
from agentd.config.topology import Problem
from agentd.data.column import Column
from agentd.data.derive import derive, times_in
from agentd.data.reader import Reader, use_in
from agentd.data.table import Table
from agentd.errors import InputError


def read_to_split(data: Path, problem: Problem, by: str | None) -> tuple[Table, Table, Problem]:
    """The table to cut, the same with its derived columns, and the problem for the shards."""
    stages = stages_of(problem)
    if fault := stages_fault(stages):
        raise InputError(fault)
    use = dataclasses.replace(
        use_in(problem, stages),
        verbatim=[name for name in (problem.key, by) if name],
        keep_times=True,
        skips_damage=True,
    )
    if by:  # the rows of different nodes are not to be averaged
        stages = replace(stages, every=None)
    table = Reader(data, replace(stages, derive=(), window=None), use).read()
    table = derived = dataclasses.replace(table, positions=None)
    for name, text in stages.derive:
        derived = derive(derived, name, text, stages)
    # A name that is both old and new would be changed twice.
    new_names = set(map(fold, problem.rename.values()))
    rename = {old: new for old, new in problem.rename.items() if fold(old) not in new_names}
    problem = replace(problem, rename=rename, time=_time_name(table, problem))
    if problem.kind == "columns":  # an expression's columns may land on different nodes
        return derived, derived, _for_columns(problem)
    return table, derived, problem


def with_time_column(table: Table, problem: Problem) -> Table:
    if table.times is None:
        return table
    words = [f"{moment.isoformat()}Z" for moment in table.times.tolist()]
    times = Column(problem.time[0], np.full(table.rows, np.nan), words, np.arange(table.rows))
    return dataclasses.replace(table, columns=[times, *table.columns])


def _for_columns(problem: Problem) -> Problem:
    """With no keys about a column that is in no shard, or that is no longer as it was read."""
    gone = set(map(fold, [*problem.derive, *problem.ignore]))
    used = set(map(fold, [*(problem.features or ()), problem.target or ""]))

    def is_kept(name: str) -> bool:
        return fold(name) not in gone and (problem.features is None or fold(name) in used)

    valid = {name: ends for name, ends in problem.valid.items() if is_kept(name)}
    return replace(problem, derive={}, valid=valid)


def _time_name(table: Table, problem: Problem) -> tuple[str, ...]:
    """Of the one column that the shards' times are written in."""
    if table.times is None or len(problem.time) == 1:
        return problem.time
    used = [name for text in problem.derive.values() for name in times_in(text)]
    names = [*used, "time", *problem.time]
    return (next(name for name in names if not table.find(name)),)
