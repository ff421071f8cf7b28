"""Lines as they arrive: from standard input, a pipe, a device, or a file that is followed."""

import codecs
import os
import re
import stat
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

from agentd.config.textfile import marked_encoding
from agentd.data.formats import binary_reader
from agentd.data.limits import MAX_LINE_CHARACTERS
from agentd.data.sources import data_files
from agentd.data.sources.text import AS_NUL, NoDataYet, check_encoding, open_data
from agentd.errors import InputError

STANDARD_INPUT = Path("-")
POLL_S = 0.1

_CHUNK_BYTES = 1 << 16
_BYTES_COMPARED = 1 << 12
_LINE_END = re.compile(r"\r\n?|\n")
_NEXT_FILE = b""


def is_stream(path: Path) -> bool:
    try:
        mode = 0 if path == STANDARD_INPUT else path.stat().st_mode
    except OSError:
        return False
    return not mode or stat.S_ISFIFO(mode) or stat.S_ISCHR(mode)


def arriving_lines(
    path: Path, encoding: str | None, notify: Callable[[str], None]
) -> Iterator[list[str]]:
    """Whole lines without their ends, as many as are there. A file's never run out."""
    check_encoding(encoding)
    splitter = _LineSplitter(encoding)
    for chunk in _piped(path) if is_stream(path) else _followed(path, notify):
        if lines := splitter.finish() if chunk == _NEXT_FILE else splitter.split(chunk):
            yield lines
    if lines := splitter.finish():
        yield lines


class _LineSplitter:
    """What is no text, or too long for a line, becomes NUL, which marks its line as damaged."""

    def __init__(self, encoding: str | None) -> None:
        self._encoding = encoding
        self._decoder: codecs.IncrementalDecoder | None = None
        self._rest = ""
        self._after_return = False

    def split(self, chunk: bytes) -> list[str]:
        if self._decoder is None:
            encoding = marked_encoding(chunk) or self._encoding or "utf-8"
            self._decoder = codecs.getincrementaldecoder(encoding)(AS_NUL)
        try:
            text = self._decoder.decode(chunk).replace("\ufeff", "")
        except UnicodeError:
            raise InputError(f"the data is not {self._encoding}; set format.encoding") from None
        if not text:
            return []
        # A line that ends in CR is answered at once, without waiting to see whether LF follows.
        lines = _LINE_END.split(text.removeprefix("\n") if self._after_return else text)
        self._after_return = text.endswith("\r")
        is_too_long = len(self._rest) > MAX_LINE_CHARACTERS
        lines[0] = self._rest + ("\0" if is_too_long else lines[0])
        self._rest = lines.pop()
        return lines

    def finish(self) -> list[str]:
        rest, self._rest, self._decoder = self._rest, "", None
        return [rest] if rest.strip("\x1a \t") else []


def _piped(path: Path) -> Iterator[bytes]:
    descriptor = os.dup(0) if path == STANDARD_INPUT else os.open(path, os.O_RDONLY | os.O_NOCTTY)
    try:
        while chunk := os.read(descriptor, _CHUNK_BYTES):
            yield chunk
    finally:
        os.close(descriptor)


def _followed(path: Path, notify: Callable[[str], None]) -> Iterator[bytes]:
    """A file goes on from where it was read if it still holds the last bytes that were read.

    That covers one that was renamed, cut short, written anew, or replaced by a longer copy.
    """
    offset, tail = 0, b""
    if (file := _open_newest(path)) is None:
        notify(f"note: waiting for data in {path}")
    while file is None:
        time.sleep(POLL_S)
        file = _open_newest(path)
    successor = None
    try:
        while True:
            if os.pread(file.fileno(), len(tail), offset - len(tail)) != tail:
                notify(f"note: {path} starts anew; its lines are numbered on")
                offset, tail = 0, b""
                yield _NEXT_FILE
            elif chunk := os.pread(file.fileno(), _CHUNK_BYTES, offset):
                offset, tail = offset + len(chunk), (tail + chunk)[-_BYTES_COMPARED:]
                yield chunk
            elif successor:  # only now, when all that went to the old file has been read
                file.close()
                file, successor = successor, None
            else:
                time.sleep(POLL_S)
                successor = _open_newest(path)
    finally:
        for each in filter(None, (file, successor)):
            each.close()


def _open_newest(path: Path) -> BinaryIO | None:
    """None while it is empty, as a logger may still be writing to the one that was renamed."""
    try:
        file = open_data([path, *data_files(path)][-1])
    except NoDataYet:
        return None
    start = os.pread(file.fileno(), 16, 0)
    if start and not start.startswith(b"\x1f\x8b") and not binary_reader(start):
        return file
    file.close()
    if start:
        raise InputError(f"{file.name}: is not plain text, so it cannot be followed")
    return None
