"""A node's shard as its data grows, at a cost in proportion to what was appended.

New rows go into room that was left behind the old ones, so earlier shards stay valid and nothing
is copied. Whenever the room runs out, or new rows are more than further rows of the same kind,
the shard is made afresh. With `window` or `every` it always is, from the few rows that they leave.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agentd.config.stages import stages_of
from agentd.config.topology import Topology
from agentd.data.column import Column
from agentd.data.reader import node_reader
from agentd.data.shard import node_shard
from agentd.data.table import Table
from agentd.data.usable import Shard
from agentd.errors import InputError

FEWEST_ROWS = 5000  # a smaller shard costs too little to be worth the room
ROOM = 1 / 8
_CONTEXT_ROWS = 256  # read along with the new ones, so that each column shows its kind


class GrowingShard:
    def __init__(self, topology: Topology, node: str) -> None:
        self._topology, self._node = topology, node
        self._stages = stages_of(topology.problem, topology.nodes[node])
        self._reader = node_reader(topology, node)
        self._roomy: _RoomyShard | None = None
        self._holds_all_rows = True

    def load(self, *, whole_lines_only: bool) -> Shard:
        reader, roomy, self._roomy = self._reader, self._roomy, None
        has_read_on = reader.read_on(whole_lines_only=whole_lines_only)
        if has_read_on and roomy and (shard := self._extended(roomy)):
            self._roomy = roomy
            return shard
        del roomy
        if has_read_on and self._holds_all_rows:
            try:
                return self._afresh(reader.table(is_growing=True))
            except InputError:  # the new rows may show that the file was misjudged at its start
                pass
        reader.restart()
        self._holds_all_rows = True
        return self._afresh(reader.read(whole_lines_only=whole_lines_only, is_growing=True))

    def _afresh(self, table: Table) -> Shard:
        shard = node_shard(self._topology, self._node, table)
        is_dense = isinstance(shard.matrix, np.ndarray)
        if shard.rows < FEWEST_ROWS or self._stages.window or table.is_averaged or not is_dense:
            return shard
        warnings = table.warnings
        del table
        self._forget_rows()
        self._roomy = _RoomyShard(shard, warnings)
        return self._roomy.shard

    def _extended(self, roomy: "_RoomyShard") -> Shard | None:
        try:
            recent = self._reader.table(since=roomy.shard.file_rows - _CONTEXT_ROWS)
            if not self._reader.pipeline.is_in_order or recent.warnings != roomy.table_warnings:
                return None
            shard = roomy.extend(node_shard(self._topology, self._node, recent), recent)
        except InputError:
            return None
        self._forget_rows()
        return shard

    def _forget_rows(self) -> None:
        """The shard holds them. With times they stay, as a late row must find its place."""
        if not self._stages.time:
            self._reader.pipeline.keep_only(_CONTEXT_ROWS)
            self._holds_all_rows = False


class _RoomyShard:
    def __init__(self, shard: Shard, table_warnings: list[str]) -> None:
        self.table_warnings = table_warnings
        self._capacity = int(shard.rows * (1 + ROOM))
        self._most_file_rows = shard.file_rows + self._capacity - shard.rows
        self._keys = set(shard.keys or ())
        self._buffers = [self._with_room(values) for values in _arrays(shard)]
        self.shard = self._viewing(shard, shard.rows)

    def extend(self, recent: Shard, table: Table) -> Shard | None:
        """`recent` is the shard of `table`, which ends in the new rows. None if they do not fit."""
        shard = self.shard
        assert table.positions is not None
        is_new = recent.positions >= shard.file_rows
        if not set(recent.empty) >= set(shard.empty):
            return None
        if set(recent.empty) > set(shard.empty):  # a sensor has stopped, and no new row is whole
            is_new[:] = False
        keys = [key for key, new in zip(recent.keys or (), is_new.tolist(), strict=False) if new]
        end = shard.rows + int(is_new.sum())
        dropped = int((table.positions >= shard.file_rows).sum() - is_new.sum())
        if recent.columns != shard.columns or self._keys.intersection(keys):
            return None
        # Dropped rows count against the room too, so that what is said of them stays near true.
        if recent.file_rows > self._most_file_rows or (dropped and not shard.dropped):
            return None
        if is_new.any():
            coded_alike = _coded_like(recent, shard)
            if coded_alike is None:
                return None
            for buffer, values in zip(self._buffers, _arrays(coded_alike), strict=True):
                buffer[shard.rows : end] = values[is_new]
        self._keys.update(keys)
        self.shard = replace(
            self._viewing(shard, end),
            keys=shard.keys and shard.keys + keys,
            file_rows=recent.file_rows,
            dropped=shard.dropped + dropped,
        )
        return replace(self.shard, notices=list(dict.fromkeys(shard.notices + table.notices)))

    def _with_room(self, values: NDArray[Any]) -> NDArray[Any]:
        buffer = np.empty((self._capacity, *values.shape[1:]), values.dtype, order="F")
        buffer[: len(values)] = values
        return buffer

    def _viewing(self, shard: Shard, rows: int) -> Shard:
        views = (buffer[:rows] for buffer in self._buffers)
        matrix, positions = next(views), next(views)
        times, weights, offset = (None if a is None else next(views) for a in _optional(shard))
        columns = [
            replace(c, numbers=next(views), codes=None if c.codes is None else next(views))
            for c in _columns(shard)
        ]
        shard = _with_columns(shard, columns)
        return replace(
            shard, matrix=matrix, positions=positions, times=times, weights=weights, offset=offset
        )


def _arrays(shard: Shard) -> list[NDArray[Any]]:
    """Those with an entry for each row, in the order in which `_viewing` puts them back."""
    own = [values for column in _columns(shard) for values in (column.numbers, column.codes)]
    return [a for a in (shard.matrix, shard.positions, *_optional(shard), *own) if a is not None]


def _optional(shard: Shard) -> list[NDArray[Any] | None]:
    return [shard.times, shard.weights, shard.offset]


def _columns(shard: Shard) -> list[Column]:
    return [*shard.text, *filter(None, [shard.target])]


def _with_columns(shard: Shard, columns: list[Column]) -> Shard:
    target = columns[-1] if shard.target else None
    return replace(shard, text=columns[: len(shard.text)], target=target)


def _coded_like(recent: Shard, shard: Shard) -> Shard | None:
    """None if a column has changed its kind, or has a word that is new."""
    kinds = [[(c.name, c.codes is None) for c in _columns(each)] for each in (recent, shard)]
    if kinds[0] != kinds[1]:
        return None
    columns = []
    for column, model in zip(_columns(recent), _columns(shard), strict=True):
        if not set(column.words) <= set(model.words):
            return None
        recode = np.array([model.words.index(word) for word in column.words])
        codes = None if column.codes is None else recode[column.codes]
        columns.append(replace(column, codes=codes))
    return _with_columns(recent, columns)
