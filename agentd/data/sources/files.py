"""The files of a folder, and those that a pattern such as `logs/*.csv` matches."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

# What editors, downloads and SQLite leave beside the data.
_NOT_DATA = re.compile(r"^\.|^~\$|(?:~|\.part|\.tmp|\.swp|\.lock|-wal|-shm|-journal)$")


def in_folder(data: Path) -> list[Path] | None:
    if not os.path.isdir(data):  # noqa: PTH112 (Path.is_dir raises where it may not look)
        return None
    try:
        return _in_name_order(data.iterdir())
    except OSError:
        return [data]  # opening it names the cause


def matching_pattern(data: Path) -> list[Path] | None:
    """What exists is meant as written, so a name may hold a bracket."""
    if not glob.has_magic(str(data)) or os.path.lexists(data):
        return None
    root = next((folder for folder in data.parents if os.path.lexists(folder)), Path())
    pattern = str(data.relative_to(root))
    if not glob.has_magic(pattern):
        return None
    found = glob.iglob(pattern, root_dir=root, recursive=True)  # noqa: PTH207 (it never raises)
    return _in_name_order(root / name for name in found)


def _in_name_order(paths: Iterable[Path]) -> list[Path]:
    """Numbers count by their value, so log2 comes before log10."""

    def key(path: Path) -> tuple[str, str]:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path)), str(path)

    return sorted((p for p in paths if not _NOT_DATA.search(p.name) and p.is_file()), key=key)
