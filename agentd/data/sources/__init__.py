"""Where a node's data comes from. A source turns `data` into the files that hold it now.

A source is one function and one line here. One that receives its readings spools them to files.
"""

from collections.abc import Callable
from pathlib import Path

from agentd.data.sources.files import in_folder, matching_pattern

# The first that does not answer None has the files, in the order in which they are read.
SOURCES: tuple[Callable[[Path], list[Path] | None], ...] = (in_folder, matching_pattern)


def data_files(data: Path) -> list[Path]:
    """A plain path is its own file, whether or not it exists."""
    return next((files for source in SOURCES if (files := source(data)) is not None), [data])


def identity(data: Path) -> tuple[tuple[int, ...], ...]:
    """Inode, size and times of each file there is. It changes whenever the data may have."""
    found = []
    for file in data_files(data):
        for path in (file, Path(f"{file}-wal")):  # SQLite writes to the latter
            try:
                status = path.stat()
            except OSError:
                continue
            # Run as root, even a reader sets the log's owner, and with it the ctime.
            changed = status.st_ctime_ns if path is file else 0
            found.append((status.st_ino, status.st_size, status.st_mtime_ns, changed))
    return tuple(found)


def newest_file(data: Path) -> Path:
    """The one that a logger is likeliest to be writing."""
    return max(reversed(data_files(data)), key=_last_written, default=data)


def _last_written(path: Path) -> int:
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return 0
