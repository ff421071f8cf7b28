"""A table or a query of an SQLite database, which its writer may have open. Nothing is written."""

import os
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from agentd.config.topology import Format
from agentd.data.cells import Notation, quoted
from agentd.data.column import Column, Reading, has_long_numbers
from agentd.data.formats.choice import choose_table
from agentd.data.limits import check_shape
from agentd.data.sources import identity
from agentd.data.sources.text import Unavailable
from agentd.data.table import Table
from agentd.errors import InputError

BUSY_S = 5.0
MAX_STALL_S = 60.0
_ROWS_AT_A_TIME = 20_000
_LEAST_PAGE_BYTES = 512
_WAL_MODE = b"\2"  # byte 18 of the header
# Not ATTACH or VACUUM INTO, which write other files, nor recursion, which may never end.
_ALLOWED = (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION)


def read(path: Path, file: BinaryIO, given: Format, reading: Reading) -> Iterator[Table]:
    if os.fstat(file.fileno()).st_size % _LEAST_PAGE_BYTES:  # SQLite would fill the page with zeros
        raise InputError(f"{path}: is a damaged SQLite database (it is cut short); restore it")
    # With no writer, a reader in WAL mode would create the -wal and -shm files: it may lack the
    # right to, and files of its own would lock the writer out. So it reads without locks, and
    # checks afterwards that no writer came.
    is_idle = (
        os.pread(file.fileno(), 1, 18) == _WAL_MODE and not Path(f"{path.resolve()}-wal").exists()
    )
    before = identity(path)
    uri = f"{path.absolute().as_uri()}?mode=ro{'&immutable=1' * is_idle}"
    try:
        with closing(sqlite3.connect(uri, uri=True, timeout=BUSY_S)) as database:
            yield from _tables(path, database, given, reading)
    except (sqlite3.Error, ValueError) as error:
        if not is_idle or identity(path) == before:
            raise error if isinstance(error, InputError) else _failure(path, error, given) from None
    if is_idle and identity(path) != before:
        raise Unavailable(f"{path}: was written while it was read; try again")


def _tables(
    path: Path, database: sqlite3.Connection, given: Format, reading: Reading
) -> Iterator[Table]:
    database.text_factory = lambda text: text.decode(errors="replace")
    form, query = "SQLite query", given.query
    if query is None:
        name = choose_table(path, _table_names(database, given), given.table, "table")
        in_quotes = name.replace('"', '""')
        form, query = f"SQLite table {quoted(name)}", f'select * from "{in_quotes}" not indexed'
    else:
        database.set_authorizer(lambda action, *_: sqlite3.SQLITE_DENY * (action not in _ALLOWED))
    deadline = time.monotonic() + MAX_STALL_S
    database.set_progress_handler(lambda: time.monotonic() > deadline, 100_000)
    cursor = database.execute(query)
    names = [entry[0] for entry in cursor.description or ()]
    done, rows = 0, cursor.fetchmany(_ROWS_AT_A_TIME)
    while True:
        check_shape(path, done + len(rows), len(names))
        values = zip(*rows, strict=True) if rows else [()] * len(names)
        columns = [_column(name, cells, reading) for name, cells in zip(names, values, strict=True)]
        yield Table(path, form, columns, np.arange(done, done + len(rows)) + 1, unit="row")
        deadline = time.monotonic() + MAX_STALL_S
        done, rows = done + len(rows), cursor.fetchmany(_ROWS_AT_A_TIME)
        if not rows:
            return


def _table_names(database: sqlite3.Connection, given: Format) -> list[str]:
    listed = database.execute("select name, type from sqlite_master").fetchall()
    kinds = ("table", "view") if given.table else ("table",)
    return [name for name, kind in listed if kind in kinds and not name.startswith("sqlite_")]


def _column(name: str, values: Sequence[Any], reading: Reading) -> Column:
    """SQLite lets each value have its own type."""
    builder = reading.builder(name, Notation(missing=reading.missing))
    if not builder.keeps_text and set(map(type, values)) <= {float, int, type(None)}:
        numbers = np.array(values, dtype=np.float64)
        if not has_long_numbers(numbers):
            builder.add_numbers(numbers)
            return builder.finish(name)
    builder.add_cells(["" if value is None else str(value) for value in values])
    return builder.finish(name)


def _failure(path: Path, error: Exception, given: Format) -> InputError:
    code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 0xFF
    if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_PROTOCOL):
        return Unavailable(f"{path}: its writer keeps it locked; try again, or use WAL mode there")
    if code in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY):
        return Unavailable(
            f"{path}: cannot be opened ({error}); let this user read its -wal and -shm files too, "
            "and after a crash start its writer first"
        )
    if code == sqlite3.SQLITE_INTERRUPT:
        return InputError(f"{path}: gave no rows for {MAX_STALL_S:g} s; simplify format.query")
    if given.query and code in (sqlite3.SQLITE_ERROR, sqlite3.SQLITE_AUTH):
        return InputError(f"{path}: format.query fails ({error}); give one plain SELECT")
    return InputError(f"{path}: is a damaged SQLite database ({error}); restore it")
