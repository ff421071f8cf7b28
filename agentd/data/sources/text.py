"""A file as blocks of text lines: unpacked, decoded and bounded in size."""

import codecs
import gzip
import io
import os
import re
import stat
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from agentd.config.textfile import marked_encoding
from agentd.data.limits import MAX_LINE_CHARACTERS, check_size
from agentd.errors import InputError

NO_LINE_END = "has no line end yet"
_BLOCK_BYTES = 1 << 18
_OTHER_FORMS = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1\x15": "a Parquet file",
    b"\x93NUMPY": "a single NumPy array",
    b"\x89HDF": "an HDF5 file",
    b"SQLite format": "an SQLite database",
    b"\xfd7zXZ": "packed with xz",
    b"BZh91AY": "packed with bzip2",
    b"\x28\xb5\x2f\xfd": "packed with zstd",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
}
_UTF8_SEQUENCE = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")


class NoDataYet(InputError):
    """The file is absent or empty. A sensor may yet write it."""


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


class Source:
    """Can be read many times, and ends where the file ended when it was opened."""

    def __init__(
        self, path: Path, file: BinaryIO, encoding: str | None, *, whole_lines_only: bool
    ) -> None:
        self.path = path
        self.notices: list[str] = []
        self._file = file
        self._size = os.fstat(file.fileno()).st_size
        self._whole_lines_only = whole_lines_only
        check_size(path, self._size, self._size)
        self._gzipped = file.read(2) == b"\x1f\x8b"
        self.start = next(self._chunks(), b"")
        for magic, what in _OTHER_FORMS.items():
            if self.start.startswith(magic):
                raise InputError(f"{path}: is {what}, which is not read; save it as CSV or .npz")
        self._given_encoding = encoding
        self.encoding = ""

    def blocks(self, skip: int = 0) -> Iterator[tuple[int, list[str]]]:
        """Lines without their ends, each block with the number of its first line."""
        self.encoding = self.encoding or self._choose_encoding()
        number, rest = 1, ""
        for text in self._decoded():
            *lines, rest = (rest + text).split("\n")
            if "\0" in text:
                raise InputError(
                    f"{self.path}, line {number + text.count(chr(10), 0, text.index(chr(0)))}: "
                    "holds NUL bytes, so it is damaged or is not text; "
                    "remove them, or set format.encoding"
                )
            if len(rest) > MAX_LINE_CHARACTERS:
                raise InputError(
                    f"{self.path}, line {number}: is longer than the limit of "
                    f"{MAX_LINE_CHARACTERS:,} characters; write one row on each line"
                )
            if kept := lines[max(0, skip + 1 - number) :]:
                yield max(number, skip + 1), kept
            number += len(lines)
        if rest.strip("\x1a \t") and number > skip:
            if self._whole_lines_only:
                self._notice(f"line {number} {NO_LINE_END}, so it is not read")
            else:
                yield number, [rest]

    def lines(self, skip: int = 0) -> Iterator[tuple[int, str]]:
        for first, lines in self.blocks(skip):
            yield from enumerate(lines, first)

    def _notice(self, notice: str) -> None:
        if notice not in self.notices:
            self.notices.append(notice)

    def _chunks(self) -> Iterator[bytes]:
        self._file.seek(0)
        if not self._gzipped:
            for offset in range(0, self._size, _BLOCK_BYTES):
                yield self._file.read(min(_BLOCK_BYTES, self._size - offset))
            return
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
            codecs.getincrementaldecoder(self.encoding)(), translate=True
        )
        line = 1
        try:
            for chunk in self._chunks():
                # Files joined end to end have a byte-order mark at each seam.
                text = decoder.decode(chunk).replace("\ufeff", "")
                line += text.count("\n")
                yield text
            if self._whole_lines_only:  # half a character may be pending, or a last CR
                decoder.setstate((b"", decoder.getstate()[1]))
            yield decoder.decode(b"", final=True)
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                line += error.object.count(b"\n", 0, error.start)
            raise InputError(
                f"{self.path}, line {line}: is not {self.encoding} text; set format.encoding"
            ) from None

    def _choose_encoding(self) -> str:
        if marked := marked_encoding(self.start):
            return marked
        if self._given_encoding is not None:
            try:
                b"a".decode(self._given_encoding, "ignore")
            except (LookupError, ValueError):
                raise InputError(
                    f"format.encoding: {self._given_encoding!r} is not a known text encoding; "
                    "try utf-8, utf-16 or cp1252"
                ) from None
            return self._given_encoding
        even, odd = self.start[0:400:2].count(0), self.start[1:400:2].count(0)
        if max(even, odd) > 4 * min(even, odd) + len(self.start[:400]) // 4:
            return "utf-16-be" if even > odd else "utf-16-le"
        return "utf-8" if self._is_utf8() else self._code_page()

    def _is_utf8(self) -> bool:
        """A file that is UTF-8 in part is damaged UTF-8, and is refused when it is decoded."""
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            for chunk in self._chunks():
                if not decoder.decode(chunk).isascii():
                    return True
            decoder.decode(b"", final=not self._whole_lines_only)
        except UnicodeDecodeError:
            return any(_UTF8_SEQUENCE.search(chunk) for chunk in self._chunks())
        return True

    def _code_page(self) -> str:
        # Western words have an accent here and there. Whole runs belong to another alphabet.
        runs = re.compile(rb"[\x80-\xff]{4}")
        if b"\0" not in self.start and any(runs.search(chunk) for chunk in self._chunks()):
            raise InputError(
                f"{self.path}: is neither UTF-8 nor Western European text; "
                "name its code page in format.encoding, such as cp1251 or shift_jis"
            )
        self._notice("the text is not UTF-8 and is read as cp1252; format.encoding sets another")
        return "cp1252"
