"""One file's rows, a part at a time, and later only those that were appended to it."""

import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from agentd.config.topology import Format
from agentd.data.column import Reading
from agentd.data.formats import binary_reader, text_parser
from agentd.data.formats.base import Parser
from agentd.data.formats.sample import SAMPLE_LINES
from agentd.data.sources import identity
from agentd.data.sources.text import NO_LINE_END, Position, TextFile, open_data
from agentd.data.table import Table
from agentd.errors import InputError

_BLOCKS_IN_A_PART = 4
# A file that has grown still holds what was read if these many places in it are as they were.
_PLACES_COMPARED = 64
_BYTES_COMPARED = 1 << 14


class FileReader:
    def __init__(self, path: Path, given: Format, reading: Reading, *, in_parts: bool) -> None:
        if given.decimal not in (None, ".", ","):
            raise InputError(f'format.decimal: {given.decimal!r} is neither "." nor ","')
        self.path = path
        self.notices: list[str] = []
        self._given, self._reading, self._in_parts = given, reading, in_parts
        self._parser: Parser | None = None
        self._precedent: Parser | None = None
        self._identity: tuple[tuple[int, ...], ...] = ()
        self._end: Position | None = None
        self._checksum = 0

    def follow(self, previous: "FileReader") -> None:
        """A short file that is laid out like a long one before it needs no more lines to tell."""
        self._precedent = previous._parser if previous._end else None

    def is_unchanged(self) -> bool:
        return identity(self.path) == self._identity

    def is_finished(self) -> bool:
        """Unchanged, and with no last line still waiting for its end."""
        return self.is_unchanged() and not any(NO_LINE_END in notice for notice in self.notices)

    def has_only_grown(self) -> bool:
        """If so, `tables` goes on where it stopped. If not, this reader is of no more use."""
        now = identity(self.path)
        if self._end is None or not now or not self._identity:
            return False
        (inode, size, *_), (old_inode, old_size, *_) = now[0], self._identity[0]
        with open_data(self.path) as file:
            return inode == old_inode and size > old_size and self._sum(file) == self._checksum

    def tables(self, *, whole_lines_only: bool) -> Iterator[Table]:
        """At least one, which may have no rows."""
        self._identity, origin, self._end = identity(self.path), self._end, None
        with open_data(self.path) as file:
            if origin is None and (read := binary_reader(os.pread(file.fileno(), 16, 0))):
                for table in read(self.path, file, self._given, self._reading):
                    self.notices = table.notices
                    yield table
                return
            source = TextFile(
                self.path,
                file,
                self._parser.format.encoding if self._parser else self._given.encoding,
                whole_lines_only=whole_lines_only,
                origin=origin,
            )
            parser = self._parser = self._parser or text_parser(source, self._given, self._reading)
            for count, (first, lines) in enumerate(source.blocks(parser.skip)):
                if self._in_parts and count and count % _BLOCKS_IN_A_PART == 0:
                    yield parser.take(at_end=False)
                parser.add(first, lines)
            table = parser.take(at_end=True)
            self.notices = parser.notices() + source.notices
            self._note_end(source.end(), file)
        yield table

    def _note_end(self, end: Position | None, file: BinaryIO) -> None:
        """More lines may yet change the layout of a short file, or finish a last line's quote."""
        ends_badly = end and self._reading.damage.lines[-1:] == [end.line - 1]
        parser, precedent = self._parser, self._precedent
        is_familiar = parser and precedent and parser.is_laid_out_like(precedent)
        if end and (end.line > 2 * SAMPLE_LINES or is_familiar) and not ends_badly:
            self._end = end
            self._checksum = self._sum(file)

    def _sum(self, file: BinaryIO) -> int:
        assert self._end is not None
        size, checksum = self._end.offset, 0
        starts = range(0, size, max(_BYTES_COMPARED, size // _PLACES_COMPARED))
        for start in (*starts, max(0, size - _BYTES_COMPARED)):
            piece = os.pread(file.fileno(), min(_BYTES_COMPARED, size - start), start)
            checksum = zlib.crc32(piece, checksum)
        return checksum
