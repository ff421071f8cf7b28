"""NumPy archives. Nothing is ever unpickled."""

import math
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy

from agentd.config.topology import Format
from agentd.data.cells import quoted
from agentd.data.column import Reading
from agentd.data.formats.arrays import table_from_arrays
from agentd.data.limits import check_shape, check_size
from agentd.data.table import Table
from agentd.errors import InputError

_NAME_LISTS = ("names", "columns", "feature_names")


def read(path: Path, file: BinaryIO, given: Format, reading: Reading) -> Iterator[Table]:
    try:
        with zipfile.ZipFile(file) as archive:
            members = archive.infolist()
            if not all(member.filename.endswith(".npy") for member in members):
                raise InputError(f"{path}: is a zip archive, which is not read; unpack it")
            check_size(path, sum(m.file_size for m in members), file.seek(0, 2))
            check_shape(path, 0, len(members))
            arrays = {m.filename.removesuffix(".npy"): _array(path, archive, m) for m in members}
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, RuntimeError) as error:
        raise InputError(f"{path}: is cut short or damaged ({error}); save it again") from None
    if {"indptr", "indices", "data"} <= arrays.keys():
        raise InputError(f"{path}: is a SciPy sparse matrix, with no target; save it as LIBSVM")
    yield table_from_arrays(path, "NumPy .npz", _as_columns(path, arrays), reading.missing)


def _array(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(member) as stream:
        old = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
        if dtype.hasobject:
            raise InputError(
                f"{path}: {quoted(member.filename)} holds Python objects, which are never "
                "unpickled; save it with .astype(float) or .astype(str)"
            )
        if math.prod(shape) * max(dtype.itemsize, 1) > member.file_size:
            raise ValueError(f"{member.filename} is shorter than its header says")
        check_shape(path, math.prod(shape), 1)
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)


def _as_columns(path: Path, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A vector is a column under its own name. One matrix gives columns 1, 2, ... or `names`."""
    matrices = [name for name, values in arrays.items() if values.ndim == 2 and values.shape[1] > 1]
    if len(matrices) > 1:
        raise InputError(f"{path}: holds more than one matrix; keep one, such as X beside y")
    listed = next((n for n in _NAME_LISTS if n in arrays and arrays[n].dtype.kind in "US"), None)
    labels = arrays.pop(listed).astype(str).ravel().tolist() if listed and matrices else None
    columns: list[tuple[str, np.ndarray]] = []
    for name, values in arrays.items():
        if values.dtype.names:
            columns += [(field, values[field]) for field in values.dtype.names]
        elif name in matrices:
            check_shape(path, *values.shape)
            names = labels or [str(number) for number in range(1, values.shape[1] + 1)]
            if len(names) != values.shape[1]:
                raise InputError(f"{path}: `{listed}` must have one name for each column of {name}")
            columns += zip(names, values.T, strict=True)
        elif values.ndim:
            columns.append((name, values[:, 0] if values.shape[1:] == (1,) else values))
    if len(dict(columns)) < len(columns):
        raise InputError(f"{path}: two columns have the same name; rename one")
    return dict(columns)
