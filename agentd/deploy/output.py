"""The folder that `agentd deploy` writes. Writing it again replaces its files, and no others."""

import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from agentd.config.topology import Topology
from agentd.errors import InputError
from agentd.files import write_atomically, write_secret

# By relative path: the content, or the file to copy.
Files: TypeAlias = dict[Path, bytes | Path]

MANIFEST = ".agentd-files"


def under(folder: Path | str, files: Files) -> Files:
    return {folder / path: content for path, content in files.items()}


def check_output(folder: Path, topology: Topology) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give --out a folder")
    inputs = [topology.path, topology.network.keys, *(n.data for n in topology.nodes.values())]
    for path in inputs:
        if path and path.resolve().is_relative_to(folder.resolve()):
            raise InputError(f"{folder} holds {path}, which is an input; choose another --out")
    if folder.exists() and any(folder.iterdir()) and not (folder / MANIFEST).exists():
        raise InputError(f"{folder} holds files that deploy did not write; choose another --out")


def write_output(folder: Path, files: Files) -> None:
    """The folder is closed to other users, so what is in it can be open to a container's user."""
    for source in files.values():
        if isinstance(source, Path) and not (source.is_file() and os.access(source, os.R_OK)):
            raise InputError(f"{source} is not a file that you can read, so it cannot be copied")
    folder.mkdir(parents=True, exist_ok=True)
    folder.chmod(0o700)
    _remove(folder, _written_before(folder))
    write_atomically(folder / MANIFEST, b"\n".join(map(bytes, files)))
    for path, content in files.items():
        for parent in reversed(path.parents[:-1]):
            (folder / parent).mkdir(exist_ok=True)
            # A bundle must stay closed when it is copied out on its own.
            (folder / parent).chmod(0o700 if len(parent.parts) == 1 else 0o755)
        _write(folder / path, content)


def _write(path: Path, content: bytes | Path) -> None:
    path.unlink(missing_ok=True)
    if path.suffix == ".secret":
        write_secret(path, content.read_bytes() if isinstance(content, Path) else content)
        return
    if isinstance(content, Path):
        shutil.copyfile(content, path)
    else:
        path.write_bytes(content)
    path.chmod(0o755 if path.suffix == ".sh" else 0o644)


def _written_before(folder: Path) -> list[Path]:
    if not (folder / MANIFEST).exists():
        return []
    paths = [Path(os.fsdecode(line)) for line in (folder / MANIFEST).read_bytes().splitlines()]
    return [path for path in paths if folder.resolve() in (folder / path).resolve().parents]


def _remove(folder: Path, paths: Iterable[Path]) -> None:
    for path in paths:
        (folder / path).unlink(missing_ok=True)
        for parent in path.parents[:-1]:
            with suppress(OSError):  # it still holds something
                (folder / parent).rmdir()
