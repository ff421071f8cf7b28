"""Bad lines among good ones. A few are skipped and named; many mean that a setting is wrong."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from agentd.errors import InputError
from agentd.text import counted, listing

MOST_BAD_SHARE = 0.15

_LINES_NAMED = 5
_JUNK = re.compile(r"[^\t -~]+")
_START_OF_NUMBER = re.compile(r"[-+.,\d]+")
_LEAST_RUN_OF_JUNK = 4


class BadLine(Exception):
    """Why one line is no row, and what to do if many lines are like it."""

    def __init__(self, why: str, fix: str = "correct or remove the line") -> None:
        self.why, self.fix = why, fix


def binary_line() -> BadLine:
    return BadLine("holds NUL bytes, or bytes that are no text", "set format.encoding")


@dataclass
class Damage:
    """The bad lines of one node's files. With `is_allowed` false, the first is an error."""

    is_allowed: bool = False
    count: int = 0
    salvaged: int = 0  # of them, those that ended in a whole row, which was kept
    lines: list[int] = field(default_factory=list)  # of those that gave no row
    _first: list[tuple[Path, int, BadLine]] = field(default_factory=list)

    def note(self, path: Path, line: int, fault: BadLine, *, salvaged: bool = False) -> None:
        if not self.is_allowed:
            raise InputError(f"{path}, line {line}: {fault.why}; {fault.fix}")
        self.count += 1
        self.salvaged += salvaged
        if not salvaged:
            self.lines.append(line)
        if len(self._first) < _LINES_NAMED:
            self._first.append((path, line, fault.with_traceback(None)))

    def check(self, rows: int) -> None:
        lost = self.count - self.salvaged
        if lost > MOST_BAD_SHARE * (lost + rows):
            path, line, fault = self._first[0]
            raise InputError(
                f"{path}, line {line}: {fault.why}; {fault.fix} ({lost:,} of "
                f"{counted(lost + rows, 'line')} cannot be read, and at most "
                f"{MOST_BAD_SHARE:.0%} are skipped)"
            )

    def warnings(self) -> list[str]:
        if not self.count:
            return []
        (path, line, fault), *others = self._first
        places = [f"line {n}" if p == path else f"{p.name} line {n}" for p, n, _ in others]
        unnamed = self.count - len(self._first)
        also = f"; also {listing(places)}" if places else ""
        also += f" and {unnamed:,} more" if unnamed else ""
        kept = f", but kept the whole row that ends {self.salvaged:,}" if self.salvaged else ""
        return [
            f"skipped {counted(self.count, 'damaged line')}{kept}: {path.name} line {line} "
            f"{fault.why}{also}; if that is no damage, {fault.fix}"
        ]


def after_junk(line: str) -> str:
    """What follows the zero-filled or binary bytes in a line. It may be a whole row."""
    start = line.rfind("\0") + 1 or next((m.start() for m in _JUNK.finditer(line)), len(line))
    end = run.end() if (run := _JUNK.match(line, start)) else start
    before = _JUNK.sub("", line[:end])
    # A byte or two after some digits are likelier a garbled digit than a gap between rows.
    if end - len(before) < _LEAST_RUN_OF_JUNK and _START_OF_NUMBER.fullmatch(before):
        return ""
    return line[end:]
