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
    root = pattern_root(data)
    if root is None:
        return None
    pattern = str(data.relative_to(root))
    found = glob.iglob(pattern, root_dir=root, recursive=True)  # noqa: PTH207 (it never raises)
    return _in_name_order(root / name for name in found)


def pattern_root(data: Path) -> Path | None:
    """The folder in which a pattern starts. What exists is no pattern, even with a bracket."""
    for path in (*reversed(data.parents), data):
        if glob.has_magic(path.name) and not os.path.lexists(path):
            return path.parent
    return None


def _in_name_order(paths: Iterable[Path]) -> list[Path]:
    """Numbers count by their value, so log2 comes before log10."""

    def key(path: Path) -> tuple[str, str]:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path)), str(path)

    return sorted((p for p in paths if not _NOT_DATA.search(p.name) and p.is_file()), key=key)
