"""Writing a table so that it reads back the same with no `format` keys."""

import re
from dataclasses import replace
from pathlib import Path
from typing import TextIO

from agentd.data.cells import format_number
from agentd.data.column import Column
from agentd.data.formats.libsvm import BANNER
from agentd.data.table import Table

# An empty cell could leave a row wholly empty, and such a row would lose its position.
_MISSING = "NA"
_NEEDS_QUOTES = re.compile(r'[\s,;|"#]')  # any mark that could pass for a delimiter
_CELLS_AT_A_TIME = 200_000


def write_table(table: Table, path: Path) -> None:
    """LIBSVM if the table is sparse, and otherwise UTF-8 CSV. An existing file is an error."""
    with path.open("x", encoding="utf-8", newline="") as file:
        (_write_csv if table.sparse is None else _write_libsvm)(table, file)


def _write_csv(table: Table, file: TextIO) -> None:
    # Quotes tell a header from data even where the names are numbers.
    file.write(",".join(map(_in_quotes, table.names)) + "\n")
    step = _CELLS_AT_A_TIME // max(len(table.columns), 1) + 1
    for start in range(0, table.rows, step):
        columns = map(_cells, table.take(slice(start, start + step)).columns)
        file.writelines(",".join(row) + "\n" for row in zip(*columns, strict=True))


def _cells(column: Column) -> list[str]:
    words = [_in_quotes(word) if _NEEDS_QUOTES.search(word) else word for word in column.words]
    return replace(column, words=words).cells(_MISSING)


def _in_quotes(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _write_libsvm(table: Table, file: TextIO) -> None:
    sparse = table.sparse
    assert sparse is not None
    if not table.rows or sparse.indptr[1] == 0:
        file.write(f"{BANNER}\n")
    for row, label in enumerate(table.columns[0].cells(_MISSING)):
        span = slice(sparse.indptr[row], sparse.indptr[row + 1])
        pairs = zip(sparse.indices[span].tolist(), sparse.data[span].tolist(), strict=True)
        file.write(" ".join([label, *(f"{j}:{format_number(x)}" for j, x in pairs)]) + "\n")
