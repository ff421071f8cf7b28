"""A file as blocks of text lines: unpacked, decoded and bounded in size.

Bytes that are no text in the file's encoding become NUL, which marks their line as damaged.
"""

import codecs
import gzip
import io
import os
import re
import stat
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from agentd.config.textfile import marked_encoding
from agentd.data.limits import MAX_LINE_CHARACTERS, check_size
from agentd.errors import InputError

NO_LINE_END = "has no line end yet"
_BLOCK_BYTES = 1 << 18
_OTHER_FORMS = {
    b"\x93NUMPY": "a single NumPy array",
    b"\x89HDF": "an HDF5 file",
    b"\xfd7zXZ": "packed with xz",
    b"BZh91AY": "packed with bzip2",
    b"\x28\xb5\x2f\xfd": "packed with zstd",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
}
_UTF8_SEQUENCE = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
_BINARY = re.compile(rb"[\0-\x08\x0e-\x19\x1b-\x1f\x7f]|\xff\xff")
_SEPARATOR = re.compile(rb"[,;|\t ]")
AS_NUL = "agentd.nul"
codecs.register_error(AS_NUL, lambda e: ("\0", e.end if isinstance(e, UnicodeDecodeError) else 0))


class Position(NamedTuple):
    """The start of a line."""

    offset: int
    line: int


class NoDataYet(InputError):
    """The file is absent or empty. A sensor may yet write it."""


class Unavailable(InputError):
    """The file cannot be read for the moment, and may recover with no change to be seen."""


def open_data(path: Path) -> BinaryIO:
    try:
        # Checked before opening, which would wait for ever on a pipe with no writer.
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"{path}: is not a regular file; name a file that holds a table")
        return path.open("rb")
    except FileNotFoundError:
        raise NoDataYet(f"{path}: there is no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def check_encoding(name: str | None) -> None:
    try:
        b"a".decode("utf-8" if name is None else name, "ignore")
    except (LookupError, ValueError):
        raise InputError(
            f"format.encoding: {name!r} is not a known text encoding; try utf-8, utf-16 or cp1252"
        ) from None


class TextFile:
    """Can be read many times, and ends where the file ended when it was opened."""

    def __init__(
        self,
        path: Path,
        file: BinaryIO,
        encoding: str | None,
        *,
        whole_lines_only: bool,
        origin: Position | None = None,
    ) -> None:
        self._origin = origin or Position(0, 1)
        self._next_line: int | None = None
        self.path = path
        self.notices: list[str] = []
        self._file = file
        self._size = os.fstat(file.fileno()).st_size
        self._whole_lines_only = whole_lines_only
        check_size(path, self._size, self._size)
        self._gzipped = os.pread(file.fileno(), 2, 0) == b"\x1f\x8b"
        self.start = next(self._chunks(), b"")
        for magic, what in _OTHER_FORMS.items():
            if self.start.startswith(magic) and not origin:
                raise InputError(f"{path}: is {what}, which is not read; save it as CSV or .npz")
        self._given_encoding = encoding
        self.encoding = ""

    def blocks(self, skip: int = 0) -> Iterator[tuple[int, list[str]]]:
        """Lines without their ends, each block with the number of its first line."""
        self.encoding = self.encoding or self._choose_encoding()
        number, rest = self._origin.line, ""
        for text in self._decoded():
            *lines, rest = (rest + _squeezed(text)).split("\n")
            if len(rest) > MAX_LINE_CHARACTERS:
                raise InputError(
                    f"{self.path}, line {number}: is longer than the limit of "
                    f"{MAX_LINE_CHARACTERS:,} characters; write one row on each line"
                )
            if kept := lines[max(0, skip + 1 - number) :]:
                yield max(number, skip + 1), kept
            number += len(lines)
        self._next_line = number
        if rest.strip("\x1a \t") and number > skip:
            if self._whole_lines_only:
                self._notice(f"line {number} {NO_LINE_END}, so it is not read")
            else:
                self._next_line = None
                yield number, [rest]

    def end(self) -> Position | None:
        """After the last block: where to go on once the file has grown, if that can be told."""
        if self._gzipped or self._next_line is None or "\n".encode(self.encoding) != b"\n":
            return None
        start = max(0, self._size - _BLOCK_BYTES)
        tail = os.pread(self._file.fileno(), self._size - start, start)
        whole, line_end, rest = tail.rpartition(b"\n")
        if not line_end or b"\r" in rest:
            return None
        return Position(start + len(whole) + 1, self._next_line)

    def lines(self, skip: int = 0) -> Iterator[tuple[int, str]]:
        for first, lines in self.blocks(skip):
            yield from enumerate(lines, first)

    def _notice(self, notice: str) -> None:
        if notice not in self.notices:
            self.notices.append(notice)

    def _chunks(self) -> Iterator[bytes]:
        if not self._gzipped:
            for offset in range(self._origin.offset, self._size, _BLOCK_BYTES):
                yield os.pread(self._file.fileno(), min(_BLOCK_BYTES, self._size - offset), offset)
            return
        self._file.seek(0)
        try:
            with gzip.GzipFile(fileobj=self._file, mode="rb") as unpacked:
                while chunk := unpacked.read(_BLOCK_BYTES):
                    check_size(self.path, unpacked.tell(), self._file.tell())
                    yield chunk
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(
                f"{self.path}: the gzip data is cut short or damaged ({error}); pack it again"
            ) from None

    def _decoded(self) -> Iterator[str]:
        decoder = io.IncrementalNewlineDecoder(
            codecs.getincrementaldecoder(self.encoding)(AS_NUL), translate=True
        )
        try:
            for chunk in self._chunks():
                # Files joined end to end have a byte-order mark at each seam.
                yield decoder.decode(chunk).replace("\ufeff", "")
            if self._whole_lines_only:  # half a character may be pending, or a last CR
                decoder.setstate((b"", decoder.getstate()[1]))
            yield decoder.decode(b"", final=True)
        except UnicodeError:  # of the file as a whole, such as UTF-16 with no byte-order mark
            raise InputError(
                f"{self.path}: is not {self.encoding} text; set format.encoding"
            ) from None

    def _choose_encoding(self) -> str:
        if marked := marked_encoding(self.start):
            return marked
        if self._given_encoding is not None:
            check_encoding(self._given_encoding)
            return self._given_encoding
        even, odd = self.start[0:400:2].count(0), self.start[1:400:2].count(0)
        if max(even, odd) > 4 * min(even, odd) + len(self.start[:400]) // 4:
            return "utf-16-be" if even > odd else "utf-16-le"
        return "utf-8" if self._is_utf8() else self._code_page()

    def _is_utf8(self) -> bool:
        """A file that is UTF-8 in part is damaged UTF-8."""
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            for chunk in self._chunks():
                if not decoder.decode(chunk).isascii():
                    return True
            decoder.decode(b"", final=not self._whole_lines_only)
        except UnicodeDecodeError:
            return any(map(_UTF8_SEQUENCE.search, self._wordy_lines())) or not any(
                self._wordy_lines()
            )
        return True

    def _wordy_lines(self) -> Iterator[bytes]:
        """The lines that tell the encoding: those beyond ASCII, less the binary junk."""
        for chunk in self._chunks():
            is_table = _SEPARATOR.search(chunk)
            for line in () if chunk.isascii() else chunk.splitlines():
                is_junk = _BINARY.search(line) or (is_table and not _SEPARATOR.search(line))
                if not line.isascii() and not is_junk:
                    yield line

    def _code_page(self) -> str:
        # Western words have an accent here and there. Whole runs belong to another alphabet,
        # unless they stand right before a number, as noise on a serial line does.
        runs = re.compile(rb"[\x80-\xff]{4,}+(?![-\d{])")
        if any(map(runs.search, self._wordy_lines())):
            raise InputError(
                f"{self.path}: is neither UTF-8 nor Western European text; "
                "name its code page in format.encoding, such as cp1251 or shift_jis"
            )
        self._notice("the text is not UTF-8 and is read as cp1252; format.encoding sets another")
        return "cp1252"


def _squeezed(text: str) -> str:
    """A card may fill megabytes with zeros, which must not count as a line that is too long."""
    return re.sub("\0{9,}", "\0" * 8, text) if "\0" in text else text
