"""The derive stage: new columns from expressions. A result that is not finite is missing."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from agentd.arrays import Array, Indices, Times
from agentd.config.expression import (
    Call,
    Expression,
    Lag,
    Name,
    Number,
    TimePart,
    parse_expression,
    walk,
)
from agentd.config.names import fold
from agentd.config.stages import Stages, span_of
from agentd.data.cells import quoted
from agentd.data.column import Column
from agentd.data.table import Table
from agentd.data.time.clock import Clock, wall_clock
from agentd.data.time.spelling import DAY
from agentd.errors import InputError

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "neg": np.negative,
    "min": np.minimum,
    "max": np.maximum,
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
}
_MONDAY = 4  # 1970-01-05


def columns_in(text: str) -> list[str]:
    """Those that an expression reads, apart from the time."""
    parts = walk(parse_expression(text))
    return list(dict.fromkeys(part.column for part in parts if isinstance(part, Name | Lag)))


def times_in(text: str) -> list[str]:
    return [part.column for part in walk(parse_expression(text)) if isinstance(part, TimePart)]


def reach_of(entries: Iterable[tuple[str, str]]) -> int:
    """The most rows back that a value can depend on."""
    trees = (parse_expression(text) for _, text in entries)
    return sum(max((p.rows for p in walk(t) if isinstance(p, Lag)), default=0) for t in trees)


def derive(table: Table, name: str, text: str, stages: Stages) -> Table:
    """The rows are in the order of their times, if they have any."""
    try:
        if table.sparse is not None:
            raise InputError(f"{table.path}: is LIBSVM, whose columns have no names")
        column = _Evaluation(table, stages).column(parse_expression(text))
    except InputError as error:
        raise InputError(f"derive.{name}: {error}") from None
    old = table.find(name)
    column = replace(column, name=old.name if old else name.strip(), unit=old.unit if old else "")
    columns = [column if each is old else each for each in table.columns]
    return replace(table, columns=columns if old else [*columns, column])


class _Evaluation:
    def __init__(self, table: Table, stages: Stages) -> None:
        self._table, self._stages = table, stages

    def column(self, tree: Expression) -> Column:
        """Only a whole expression can be text."""
        match tree:
            case Name(name):
                return self._named(name)
            case Lag(name, rows):
                return self._lagged(self._named(name), rows)
            case Call("level", (argument,)):
                words, codes = self.column(argument).coded()
                return Column("", np.full(len(codes), np.nan), words, codes, is_level=True)
        return Column("", self._numbers(tree))

    def _numbers(self, tree: Expression) -> Array:
        match tree:
            case Number(value):
                return np.full(self._table.rows, value)
            case Name(name):
                return self._table.numbers(self._named(name), allow_infinite=True)
            case Lag(name, rows):
                return self._lagged(Column("", self._numbers(Name(name))), rows).numbers
            case TimePart(part, name):
                times = self._times(name)
                days, clock = np.divmod(wall_clock(times, self._stages.timezone), DAY)
                values = clock // (DAY // 24) if part == "hour" else (days - _MONDAY) % 7
                return np.where(np.isnat(times), np.nan, values)
            case Call(function, arguments):
                operands = [self._numbers(argument) for argument in arguments]
                with np.errstate(all="ignore"):
                    result = _FUNCTIONS[function](*operands)
                return np.where(np.isfinite([result, *operands]).all(axis=0), result, np.nan)

    def _named(self, name: str) -> Column:
        if self._table.find(name) is None and fold(name) in map(fold, self._stages.time):
            raise InputError(f"{quoted(name)} is the time, which only hour and weekday can take")
        return self._table.column(name)

    def _times(self, name: str) -> Times:
        table, stages = self._table, self._stages
        if table.times is not None and fold(name) in ("time", *map(fold, stages.time)):
            return table.times
        clock = Clock([name], stages.timezone, stages.format.dates)
        times = clock.read(table)
        clock.check()
        return times

    def _lagged(self, column: Column, rows: int) -> Column:
        times = self._table.times
        source: Indices = np.arange(self._table.rows) - rows
        is_absent = source < 0
        if times is not None and self._stages.every:
            slots = times.view(np.int64) // span_of(self._stages.every)
            source = np.searchsorted(slots, slots - rows)
            is_absent = slots[source] != slots - rows
        elif times is not None:
            is_absent |= np.isnat(times)
        return column.take(np.maximum(source, 0)).without(is_absent)
