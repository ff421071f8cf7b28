"""What every parser of a text form does."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Protocol, TypeAlias

from agentd.config.topology import Format
from agentd.data.column import Reading
from agentd.data.table import Table

# The first lines that are neither blank nor binary, with their numbers.
Sample: TypeAlias = list[tuple[int, str]]


class Lines(Protocol):
    """Text that can be read more than once."""

    path: Path
    encoding: str

    def blocks(self, skip: int = 0) -> Iterator[tuple[int, list[str]]]:
        """Lines without their ends, each block with the number of its first line."""


class HeldLines:
    """Lines that are in memory, such as a sheet's rows or the start of a stream."""

    def __init__(self, path: Path, lines: list[str], encoding: str = "") -> None:
        self.path, self.encoding, self._lines = path, encoding, lines

    def blocks(self, skip: int = 0) -> Iterator[tuple[int, list[str]]]:
        if self._lines[skip:]:
            yield skip + 1, self._lines[skip:]


class Parser(ABC):
    """Learns the layout from a sample. Then it takes any number of lines at a time."""

    def __init__(self, source: Lines, sample: Sample, given: Format, reading: Reading) -> None:
        self.path, self.given, self.reading = source.path, given, reading
        self.format = Format(encoding=source.encoding or None)  # as found
        self.skip = given.skip or 0  # the lines above the first row, which are not to be added

    @staticmethod
    @abstractmethod
    def recognises(lines: Sequence[str], given: Format) -> bool: ...

    @abstractmethod
    def add(self, first: int, lines: list[str]) -> None:
        """`first` is the number of the first line. Bad lines go to `reading.damage`."""

    @abstractmethod
    def take(self, *, at_end: bool) -> Table:
        """The rows added since the last call. `at_end`: the text has no more lines, for now."""

    def is_laid_out_like(self, other: "Parser") -> bool:
        """False where the form cannot tell."""
        return False

    def notices(self) -> list[str]:
        """About all the lines so far."""
        return []
