"""LIBSVM text: a label, then `index:value` for each value that is not zero."""

import re
from array import array
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from agentd.arrays import Mask, Matrix
from agentd.config.topology import Format
from agentd.data.cells import Notation, is_time, quoted
from agentd.data.column import ColumnBuilder
from agentd.data.limits import MAX_SPARSE_INDEX
from agentd.data.sources.text import Source
from agentd.data.table import LABEL, Table
from agentd.errors import InputError

# Marks a file whose first rows are all zero, and so show no pair.
BANNER = "# LIBSVM"

_ROW = re.compile(r"\s*[^\s:,;\"]+(?:\s+qid:\d+)?(?:\s+\d+:[^\s:,;]+(?:,\d+)?)+\s*")
_PLAIN_PAIRS = re.compile(r"(?:\d{1,9}:[^\s:_]+(?:\s+|$))*")


def is_libsvm(lines: Sequence[str]) -> bool:
    rows = [row for line in lines if (row := line.partition("#")[0].strip())]
    with_pairs = [row for row in rows if len(row.split(None, 1)) > 1]
    # `2024-01-31 17:51` has the same shape as a label and a pair.
    matching = [row for row in with_pairs if _ROW.fullmatch(row) and not is_time(row.split()[0])]
    return lines[0] == BANNER or 2 * len(matching) > len(with_pairs)


def read_libsvm(source: Source, given: Format, missing: Collection[str]) -> Table:
    from scipy.sparse import csr_array

    notation = Notation(given.decimal or ".", missing)
    labels = ColumnBuilder(notation)
    lines, ends, indices, values = array("q"), array("q", [0]), array("i"), array("d")
    for first, block in source.blocks(given.skip or 0):
        cells = []
        for number, line in enumerate(block, first):
            label, *pairs = line.partition("#")[0].split(None, 1) or [""]
            if not label:
                continue
            if ":" in label:
                raise InputError(f"{source.path}, line {number}: has no label; put one first")
            row = _pairs(source.path, number, "".join(pairs), notation)
            cells.append(label)
            lines.append(number)
            indices.extend(row[0])
            values.extend(row[1])
            ends.append(len(values))
        labels.add_cells(cells)
    data = np.frombuffer(values)
    data[np.isin(data, notation.missing_numbers)] = np.nan
    columns = np.frombuffer(indices, dtype=np.int32)
    starts = np.array(ends, dtype=np.int32)
    sparse = csr_array((data, columns, starts), shape=(len(lines), columns.max(initial=0) + 1))
    sparse.sort_indices()
    found = Format(encoding=source.encoding)
    table = Table(source.path, "libsvm", [labels.finish(LABEL)], np.array(lines), sparse, found)
    if (infinite := rows_where(sparse, np.isinf(sparse.data))).any():
        raise InputError(
            f"{table.place(int(infinite.argmax()))}: a value is not finite; "
            "correct it, or list it under `missing`"
        )
    return table


def _pairs(path: Path, number: int, text: str, notation: Notation) -> tuple[list[int], list[float]]:
    try:
        if notation.decimal != "." or not _PLAIN_PAIRS.fullmatch(text):
            raise ValueError
        fields = text.replace(":", " ").split()
        indices, values = list(map(int, fields[::2])), list(map(float, fields[1::2]))
    except ValueError:
        pairs = [_pair(path, number, p, notation) for p in text.split() if not p.startswith("qid:")]
        indices, values = [index for index, _ in pairs], [value for _, value in pairs]
    if len(set(indices)) < len(indices):
        raise InputError(f"{path}, line {number}: has the same index twice; keep one")
    if max(indices, default=0) > MAX_SPARSE_INDEX:
        raise InputError(
            f"{path}, line {number}: index {max(indices):,} is over the limit of "
            f"{MAX_SPARSE_INDEX:,}; number the columns from 1"
        )
    return indices, values


def _pair(path: Path, number: int, pair: str, notation: Notation) -> tuple[int, float]:
    index, _, cell = pair.partition(":")
    value = notation.number(cell) if cell and ("," not in cell or notation.decimal == ",") else None
    if value is None or not index.isdecimal() or len(index) > 20:
        fix = "set format.decimal" if "," in cell else "correct it"
        raise InputError(f"{path}, line {number}: {quoted(pair)} is not index:number; {fix}")
    return int(index), value


def rows_where(sparse: Matrix, entries: Mask) -> Mask:
    """Marks the rows that hold one of the marked stored entries."""
    rows = np.zeros(sparse.shape[0], dtype=bool)
    rows[np.searchsorted(sparse.indptr, np.flatnonzero(entries), side="right") - 1] = True
    return rows


def sparse_columns(sparse: Matrix, indices: Sequence[int]) -> Matrix:
    """These columns in this order. One beyond the matrix's width is all zero."""
    width = max(sparse.shape[1], max(indices, default=0) + 1)
    wide = type(sparse)((sparse.data, sparse.indices, sparse.indptr), (sparse.shape[0], width))
    return wide[:, np.asarray(indices, dtype=np.intp)]
