"""A table from named vectors, whether a binary file or a caller holds them."""

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from agentd.data.cells import Notation, quoted
from agentd.data.column import column_from_values
from agentd.data.limits import check_shape
from agentd.data.table import Table
from agentd.errors import InputError


def _unmasked(values: object) -> np.ndarray:
    """A masked value is a missing one."""
    if isinstance(values, np.ndarray) and hasattr(values, "mask"):
        return np.array(values.tolist(), dtype=object)
    return np.asarray(values)


def table_from_arrays(
    path: Path, form: str, arrays: Mapping[str, object], missing: Collection[str]
) -> Table:
    vectors = {str(name).strip(): _unmasked(values) for name, values in arrays.items()}
    rows = next((len(vector) for vector in vectors.values() if vector.ndim), min(len(vectors), 1))
    for name, vector in vectors.items():
        if vector.shape != (rows,) or vector.dtype.kind in "cV":
            raise InputError(
                f"{path}: {quoted(name)} has shape {vector.shape} and type {vector.dtype}; "
                f"every column must be a vector of {rows:,} real numbers or words"
            )
    check_shape(path, rows, len(vectors))
    notation = Notation(missing=missing)
    columns = [column_from_values(name, vector, notation) for name, vector in vectors.items()]
    return Table(path, form, columns, np.arange(1, rows + 1), unit="row")
