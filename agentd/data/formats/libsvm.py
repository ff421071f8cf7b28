"""LIBSVM text: a label, then `index:value` for each value that is not zero."""

import re
from array import array
from collections.abc import Sequence

import numpy as np

from agentd.arrays import Mask, Matrix
from agentd.config.topology import Format
from agentd.data.cells import Notation, is_time, quoted
from agentd.data.column import ColumnBuilder, Reading
from agentd.data.damage import BadLine, binary_line
from agentd.data.formats.base import Lines, Parser, Sample
from agentd.data.limits import MAX_SPARSE_INDEX
from agentd.data.table import LABEL, Table
from agentd.errors import InputError

# Marks a file whose first rows are all zero, and so show no pair.
BANNER = "# LIBSVM"

_ROW = re.compile(r"\s*[^\s:,;\"]+(?:\s+qid:\d+)?(?:\s+\d+:[^\s:,;]+(?:,\d+)?)+\s*")
_PLAIN_PAIRS = re.compile(r"(?:\d{1,9}:[^\s:_]+(?:\s+|$))*")


def _is_libsvm(lines: Sequence[str]) -> bool:
    rows = [row for line in lines if (row := line.partition("#")[0].strip())]
    with_pairs = [row for row in rows if len(row.split(None, 1)) > 1]
    # `2024-01-31 17:51` has the same shape as a label and a pair.
    matching = [row for row in with_pairs if _ROW.fullmatch(row) and not is_time(row.split()[0])]
    return lines[0] == BANNER or 2 * len(matching) > len(with_pairs)


class LibsvmParser(Parser):
    @staticmethod
    def recognises(lines: Sequence[str], given: Format) -> bool:
        return not given.header and _is_libsvm(lines)

    def __init__(self, source: Lines, sample: Sample, given: Format, reading: Reading) -> None:
        super().__init__(source, sample, given, reading)
        self._notation = Notation(given.decimal or ".", reading.missing)
        self._start()

    def _start(self) -> None:
        self._labels = ColumnBuilder(self._notation)
        self._lines, self._ends = array("q"), array("q", [0])
        self._indices, self._values = array("i"), array("d")

    def add(self, first: int, lines: list[str]) -> None:
        cells = []
        for number, line in enumerate(lines, first):
            label, *pairs = line.partition("#")[0].split(None, 1) or [""]
            if not label:
                continue
            try:
                indices, values = _pairs(label, "".join(pairs), self._notation)
            except BadLine as fault:
                self.reading.damage.note(self.path, number, fault)
                continue
            cells.append(label)
            self._lines.append(number)
            self._indices.extend(indices)
            self._values.extend(values)
            self._ends.append(len(self._values))
        self._labels.add_cells(cells)

    def take(self, *, at_end: bool) -> Table:
        from scipy.sparse import csr_array

        data = np.frombuffer(self._values)
        data[np.isin(data, self._notation.missing_numbers)] = np.nan
        columns = np.frombuffer(self._indices, dtype=np.int32)
        shape = len(self._lines), columns.max(initial=0) + 1
        sparse = csr_array((data, columns, np.array(self._ends, dtype=np.int32)), shape=shape)
        sparse.sort_indices()
        labels, lines = [self._labels.finish(LABEL)], np.array(self._lines, dtype=np.intp)
        table = Table(self.path, "LIBSVM", labels, lines, sparse, self.format)
        self._start()
        if (infinite := rows_where(sparse, np.isinf(sparse.data))).any():
            raise InputError(
                f"{table.place(int(infinite.argmax()))}: a value is not finite; "
                "correct it, or list it under `missing`"
            )
        return table


def _pairs(label: str, text: str, notation: Notation) -> tuple[list[int], list[float]]:
    if "\0" in label or "\0" in text:
        raise binary_line()
    if ":" in label:
        raise BadLine("has no label", "put one first")
    try:
        if notation.decimal != "." or not _PLAIN_PAIRS.fullmatch(text):
            raise ValueError
        fields = text.replace(":", " ").split()
        indices, values = list(map(int, fields[::2])), list(map(float, fields[1::2]))
    except ValueError:
        pairs = [_pair(p, notation) for p in text.split() if not p.startswith("qid:")]
        indices, values = [index for index, _ in pairs], [value for _, value in pairs]
    if len(set(indices)) < len(indices):
        raise BadLine("has the same index twice", "keep one")
    if max(indices, default=0) > MAX_SPARSE_INDEX:
        raise BadLine(
            f"has the index {max(indices):,}, over the limit of {MAX_SPARSE_INDEX:,}",
            "number the columns from 1",
        )
    return indices, values


def _pair(pair: str, notation: Notation) -> tuple[int, float]:
    index, _, cell = pair.partition(":")
    value = notation.number(cell) if cell and ("," not in cell or notation.decimal == ",") else None
    if value is None or not index.isdecimal() or len(index) > 20:
        fix = "set format.decimal" if "," in cell else "correct it"
        raise BadLine(f"{quoted(pair)} is not index:number", fix)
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
