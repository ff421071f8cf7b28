"""Writing a file so that a power cut leaves the old one or the new one, never a mix."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def write_atomically(path: Path, content: bytes, *, mode: int | None = None) -> None:
    """A given `mode` holds whatever the umask is."""
    scratch = path.with_name(f".{path.name}.part")
    with _undone_on_failure(scratch, path):
        _fill(os.open(scratch, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o666), content)
        if mode is not None:
            scratch.chmod(mode)
        scratch.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def write_secret(path: Path, content: bytes) -> None:
    """Create a file that only its owner can ever read. An existing file is an error."""
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    with _undone_on_failure(path, path):
        _fill(descriptor, content)


def _fill(descriptor: int, content: bytes) -> None:
    with os.fdopen(descriptor, "wb") as file:
        file.write(content)
        file.flush()
        os.fsync(descriptor)


@contextmanager
def _undone_on_failure(written: Path, meant: Path) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        with suppress(OSError):
            written.unlink()
        if isinstance(error, OSError):  # that of a full disk names no file
            error.filename = str(meant)
        raise
