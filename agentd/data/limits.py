"""The most that a data file may hold. Each is far above real use, and stops a runaway early."""

from pathlib import Path

from agentd.errors import InputError

MAX_FILE_BYTES = 4 << 30  # on disk, and again once unpacked
MAX_PACKING_RATIO = 500  # tables pack 3 to 100 times; a bomb, 1,000 times
ALWAYS_UNPACKED_BYTES = 64 << 20
MAX_LINE_CHARACTERS = 16 << 20
MAX_COLUMNS = 100_000
MAX_SPARSE_INDEX = 2_000_000
MAX_SPARSE_INDICES_IN_USE = 800_000  # sums over more would not fit in a message
MAX_CELLS = 500_000_000
MAX_LEVELS = 1000


def check_size(path: Path, unpacked: int, packed: int) -> None:
    if unpacked > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: holds over {MAX_FILE_BYTES >> 30} GiB, the limit for one file; "
            "spread it over more nodes"
        )
    if unpacked > max(ALWAYS_UNPACKED_BYTES, MAX_PACKING_RATIO * packed):
        raise InputError(
            f"{path}: unpacks to over {MAX_PACKING_RATIO} times its size, which is the limit; "
            "if it is a real table, save it uncompressed"
        )


def check_shape(path: Path, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{path}: has {columns:,} columns and the limit is {MAX_COLUMNS:,}; "
            "save wider data as LIBSVM"
        )
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{path}: has over {MAX_CELLS:,} cells, the limit for one file; "
            "spread it over more nodes"
        )
