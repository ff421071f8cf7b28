"""Following a node's data file as it is appended to, replaced or rotated.

A last line with no line end is either how the file was saved, or half of a reading. It is read
only while nothing suggests the latter: the file has not grown, nor been seen to end in a line end,
and its last value is not shorter than all those above it. That last sign is only a guess, so a
file that is read once, and has no later chance, gets a warning for it instead.
"""

import hashlib
import logging
import os
import re
import time
from dataclasses import replace

from agentd.config.topology import Topology
from agentd.daemon.state import StateFolder
from agentd.data.growth import GrowingShard
from agentd.data.loading import load_data
from agentd.data.sources import identity, newest_file
from agentd.data.sources.text import NO_LINE_END, NoDataYet, Unavailable
from agentd.data.usable import Shard
from agentd.data.variables import Variables
from agentd.data.warnings.lost_rows import RowCount
from agentd.errors import InputError
from agentd.protocol.kinds import Data

log = logging.getLogger(__name__)

LOOK_INTERVAL_S = 0.5
# After a slow load, wait this many times as long, so that constant appends leave time to solve.
REST_PER_LOAD = 4
# Remembers across restarts that the file is a logger's: a power cut is what leaves half a line.
MARK = "data-mark"
_MARK_BYTES = 256
_TAIL_BYTES = 2**15
_FEWEST_LINES = 20


class Feed:
    """With `follows` false the file is read once, and must be there."""

    def __init__(self, topology: Topology, node: str, state: StateFolder, *, follows: bool) -> None:
        self.path = topology.nodes[node].data
        self.data: Data | None = None
        self.warning = ""
        self._topology, self._node, self._state, self._follows = topology, node, state, follows
        self._seen: object = None
        self._growing: GrowingShard | None = None
        self._file = self.path and newest_file(self.path)  # the one that may end in half a line
        self._file_seen: tuple[int, ...] = ()
        self._noted: set[str] = set()
        self._row_count = RowCount()
        self._look_at = 0.0
        self._is_live = self._extends_mark()
        self._is_loading = self._was_in_vain = False

    def open(self) -> None:
        """The first load. A bad file is an error now, when there is no good data to keep."""
        if self._follows and self._topology.nodes[self._node].subscription:
            self.refresh()  # a node that left would collect no readings that might mend it
            return
        try:
            self._load()
        except NoDataYet as error:
            if not self._follows:
                raise
            self._warn(f"{error}; waiting for it")
        except Unavailable as error:
            if not self._follows:
                raise
            self._warn(f"{error}; waiting")
            self._seen = None

    def has_changed(self, now: float) -> bool:
        if not self._follows or now < self._look_at:
            return False
        self._look_at = now + LOOK_INTERVAL_S
        return self.path is not None and identity(self.path) != self._seen

    @property
    def is_behind(self) -> bool:
        """Whether the file holds changes that are likely to be new data, and are not loaded yet."""
        if self.path is None or not self._follows or self._was_in_vain:
            return False
        return self._is_loading or identity(self.path) != self._seen

    @property
    def logged_warnings(self) -> list[str]:
        """Those on reading the data. A result repeats them, with the node's name."""
        return self.data.warnings if isinstance(self.data, Shard) else []

    def refresh(self) -> bool:
        """Whether there is new data."""
        before = self.data
        remedy = "keeping the last good data" if before else "waiting"
        self._is_loading = True
        try:
            self._load()
        except InputError as error:
            # An empty spool is how every subscriber starts, and the node's state says so.
            if before or self._seen or not self._topology.nodes[self._node].subscription:
                self._warn(f"{error}; {remedy}")
            if isinstance(error, Unavailable):
                self._seen = None
        except OSError as error:  # a failing card or mount, which may recover with no change seen
            self._warn(f"{self.path}: cannot be read: {error.strerror}; {remedy}")
            self._seen = None
        self._is_loading, self._was_in_vain = False, self.data is before
        return self.data is not before

    def _load(self) -> None:
        if self.path is None:
            return
        started, earlier = time.monotonic(), self._file_seen
        self._seen, self._file = identity(self.path), newest_file(self.path)
        self._file_seen = seen = next(iter(identity(self._file)), ())
        self._is_live |= bool(earlier and seen and earlier[0] == seen[0] and seen[1] > earlier[1])
        if seen and not self._is_live and self._looks_cut(seen[1]):
            self._is_live = self._follows
            if not self._follows:
                log.info("%s: its last line is read, though it looks cut short", self.path.name)
        data = self._read()
        self._look_at = time.monotonic() + REST_PER_LOAD * (time.monotonic() - started)
        if isinstance(data, Variables) and any(NO_LINE_END in notice for notice in data.notices):
            # A model can do without one row. A variable that is left out changes the problem.
            raise NoDataYet(f"{self.path}: its last line {NO_LINE_END}; add one")
        fall = self._row_count.warning(data.rows) if isinstance(data, Shard) else ""
        self._warn(fall)
        if self._follows and seen:
            self._mark(seen[1])
        warnings = data.warnings if isinstance(data, Shard) else []
        for level, remarks in ((logging.INFO, data.notices), (logging.WARNING, warnings)):
            for remark in remarks:
                if _gist(remark) not in self._noted:
                    log.log(level, "%s: %s", self.path.name, remark)
            self._noted.update(map(_gist, remarks))
        if fall and isinstance(data, Shard):
            data = replace(data, warnings=[*data.warnings, fall])
        # A count that differs spares a pass over all the rows.
        if self.data is None or data.rows != self.data.rows or data.digest != self.data.digest:
            self.data = data

    def _read(self) -> Data:
        try:
            return self._read_lines(whole_only=self._is_live)
        except InputError:
            if self._is_live or not self._follows:
                raise
        return self._read_lines(whole_only=True)

    def _read_lines(self, *, whole_only: bool) -> Data:
        if self._topology.problem.kind == "coupled" or not self._follows:
            return load_data(self._topology, self._node, whole_lines_only=whole_only)
        self._growing = self._growing or GrowingShard(self._topology, self._node)
        return self._growing.load(whole_lines_only=whole_only)

    def _looks_cut(self, size: int) -> bool:
        tail = self._bytes_before(size, _TAIL_BYTES)
        is_binary = tail.count(0) > len(tail) // 2  # more than UTF-16 has
        lines = [] if is_binary or tail.endswith((b"\n", b"\r")) else tail.splitlines()[1:]
        lengths = [len(re.split(rb"[,;|:\s]", line.rstrip())[-1]) for line in lines if line.strip()]
        return len(lengths) > _FEWEST_LINES and lengths[-1] < min(lengths[:-1])

    def _mark(self, size: int) -> None:
        if self._bytes_before(size).rstrip(b"\0").endswith((b"\n", b"\r")):
            self._is_live = True
            if not self._extends_mark():
                self._state.write(MARK, self._mark_at(size))

    def _extends_mark(self) -> bool:
        mark = self._state.read(MARK)
        size = mark.partition(b" ")[0]
        return size.isdigit() and len(size) < 16 and mark == self._mark_at(int(size))

    def _mark_at(self, size: int) -> bytes:
        return f"{size} {hashlib.sha256(self._bytes_before(size)).hexdigest()}\n".encode()

    def _bytes_before(self, size: int, most: int = _MARK_BYTES) -> bytes:
        if self._file is None or not self._file.is_file():
            return b""
        try:
            with self._file.open("rb") as file:
                return os.pread(file.fileno(), min(size, most), max(size - most, 0))
        except OSError:
            return b""

    def _warn(self, warning: str) -> None:
        if warning and warning != self.warning:
            log.warning("%s", warning)
        self.warning = warning


def _gist(notice: str) -> str:
    """A count that grows with the file, or the plural that it takes, is no news."""
    return re.sub(r"\d[\d,.]*|s\b", "", notice)
