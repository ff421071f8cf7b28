"""Parquet. A nested field is named `outer.inner`."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from agentd.config.topology import Format
from agentd.data.cells import quoted
from agentd.data.column import Reading
from agentd.data.formats.arrays import table_from_arrays
from agentd.data.formats.choice import import_extra
from agentd.data.limits import check_shape
from agentd.data.table import Table
from agentd.errors import InputError

_ROWS_AT_A_TIME = 50_000


def read(path: Path, file: BinaryIO, given: Format, reading: Reading) -> Iterator[Table]:
    parquet = import_extra("pyarrow.parquet", "pyarrow", path, "a Parquet file")
    arrow = import_extra("pyarrow", "pyarrow", path, "a Parquet file")
    try:
        content = parquet.ParquetFile(file)
        check_shape(path, content.metadata.num_rows, content.metadata.num_columns)
        yield _table(path, arrow, content.schema_arrow.empty_table(), 0, reading)
        done = 0
        for batch in content.iter_batches(_ROWS_AT_A_TIME, use_threads=False):
            yield _table(path, arrow, arrow.Table.from_batches([batch]), done, reading)
            done += batch.num_rows
    except (arrow.ArrowException, OSError, UnicodeError) as error:
        why = " ".join(str(error).split())
        raise InputError(
            f"{path}: is cut short or damaged Parquet ({why}); save it again"
        ) from None


def _table(path: Path, arrow: Any, rows: Any, done: int, reading: Reading) -> Table:
    while any(arrow.types.is_struct(field.type) for field in rows.schema):
        rows = rows.flatten()
    arrays, notices = {}, []
    for field, column in zip(rows.schema, rows.columns, strict=True):
        is_index = field.name.startswith("__index_level_") and arrow.types.is_integer(field.type)
        if is_index or arrow.types.is_nested(field.type):
            notices.append(f"column {quoted(field.name)} is an index or holds lists: left out")
        else:
            arrays[field.name] = _values(arrow, column)
    table = table_from_arrays(path, "Parquet", arrays, reading.missing)
    return replace(table, lines=table.lines + done, notices=notices)


def _values(arrow: Any, column: Any) -> np.ndarray:
    kind = column.type
    if arrow.types.is_timestamp(kind):
        times = column.to_numpy()
        written = np.datetime_as_string(times, timezone="UTC" if kind.tz else "naive")
        return np.where(np.isnat(times), "", written)
    if arrow.types.is_floating(kind) or (arrow.types.is_integer(kind) and not column.null_count):
        return np.asarray(column.to_numpy())
    return np.array(column.to_pylist(), dtype=object)
