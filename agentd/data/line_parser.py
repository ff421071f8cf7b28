"""Tables from lines as they come. The first lines settle the layout, as soon as they can."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

from agentd.config.topology import Format
from agentd.data.column import Reading
from agentd.data.damage import BadLine, Damage
from agentd.data.formats import text_parser
from agentd.data.formats.base import HeldLines, Parser
from agentd.data.formats.delimited.parser import DelimitedParser
from agentd.data.formats.sample import SAMPLE_LINES
from agentd.data.sources.text import NoDataYet
from agentd.data.table import Table, join_tables
from agentd.errors import InputError


@dataclass
class _RecentDamage(Damage):
    """Names every bad line, and is emptied as the lines are answered."""

    faults: dict[int, str] = field(default_factory=dict)

    def note(self, path: Path, line: int, fault: BadLine, *, salvaged: bool = False) -> None:
        outcome = "kept the whole row that ends it" if salvaged else fault.fix
        self.faults[line] = f"{path}, line {line}: {fault.why}; {outcome}"


class LineParser:
    """`check` raises for a first table of no use. It may be a title or a message, so more lines
    are awaited, and `doubt` says why.
    """

    def __init__(
        self, path: Path, given: Format, reading: Reading, check: Callable[[Table], None]
    ) -> None:
        self._path, self._given, self._check = path, given, check
        self._damage = _RecentDamage(is_allowed=True)
        self._reading = replace(reading, damage=self._damage)
        self._first_lines: list[str] = []
        self._parser: Parser | None = None
        self._count = 0
        self.doubt = ""

    def parse(self, lines: list[str], *, at_end: bool = False) -> Table | None:
        """The rows that these lines complete, with `faults` and `damaged_lines` of their own."""
        first, self._count = self._count + 1, self._count + len(lines)
        self._damage.faults = {}
        if self._parser:
            table = self._rows(first, lines, at_end=at_end)
        elif (first_rows := self._first_rows(lines, at_end=at_end)) is None:
            return None
        else:
            table = first_rows
        faults = self._damage.faults
        lost = faults.keys() - set(table.lines.tolist())
        return replace(table, faults=faults, damaged_lines=sorted(lost))

    def _new_parser(self) -> Parser:
        return text_parser(HeldLines(self._path, self._first_lines), self._given, self._reading)

    def _first_rows(self, lines: list[str], *, at_end: bool) -> Table | None:
        self._first_lines += lines
        is_last_chance = at_end or self._count > SAMPLE_LINES + (self._given.skip or 0)
        try:
            self._parser = parser = self._new_parser()
            table = self._rows(parser.skip + 1, self._first_lines[parser.skip :], at_end=at_end)
            if table.rows:
                self._check(table)
                self.doubt = ""
                return replace(table, notices=parser.notices())
            if self._damage.faults:
                raise InputError(next(iter(self._damage.faults.values())))
        except NoDataYet:
            pass
        except InputError as error:
            if is_last_chance:
                raise
            self.doubt = self.doubt or str(error)
        if is_last_chance and not at_end:
            raise InputError(f"{self._path}: the first {self._count:,} lines hold no row")
        self._parser = None
        return None

    def _rows(self, first: int, lines: list[str], *, at_end: bool) -> Table:
        assert self._parser is not None
        try:
            self._parser.add(first, lines)
            return self._parser.take(at_end=at_end and not lines)
        except InputError as error:
            # A table's fault is in its header, and so in all that follows. Any other is a line's.
            if isinstance(self._parser, DelimitedParser) or not lines:
                raise
            self._parser = self._new_parser()
            if len(lines) == 1:
                self._damage.faults[first] = str(error)
                return self._parser.take(at_end=False)
        half = len(lines) // 2
        parts = (first, lines[:half]), (first + half, lines[half:])
        return join_tables([self._rows(*part, at_end=False) for part in parts])
