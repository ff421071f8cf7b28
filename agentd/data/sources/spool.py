"""Readings that arrive as messages, kept as a folder of JSON Lines that reads like any other.

Rows are written in batches. Each ends in a comment line that lists its messages' receipts, and
counts only once that line is whole. So after any crash a message is either there with its
receipt, or absent and never acknowledged.
"""

import logging
import os
import re
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from msgspec.structs import replace

from agentd.config.topology import NodeSpec, Topology
from agentd.data.sources import identity
from agentd.data.sources.text import NoDataYet
from agentd.files import write_atomically

log = logging.getLogger(__name__)

DEFAULT_MIB = 32
SEGMENTS = 16  # the oldest goes as a whole
RECEIPTS_KEPT = 2000  # more than a sender leaves unacknowledged
NO_BROKERS = "no broker is used here: readings come from the spool, and nothing is published"
_SEGMENT = re.compile(r"[0-9]{8}\.jsonl")
_RECEIPTS = re.compile(rb"^# ([0-9a-f ]+)\n", re.MULTILINE)


class Spool:
    """After an OSError, open another, which undoes what was left half done."""

    def __init__(self, folder: Path, limit_bytes: int) -> None:
        self._folder, self._limit_bytes = folder, limit_bytes
        self._receipts: deque[str] = deque(maxlen=RECEIPTS_KEPT)
        folder.mkdir(parents=True, exist_ok=True)
        segments = self._segments()
        for segment in segments[-2:]:
            content, end = segment.read_bytes(), 0
            for batch in _RECEIPTS.finditer(content):
                self._receipts.extend(batch[1].decode().split())
                end = batch.end()
            if segment == segments[-1] and 0 < end < len(content):
                os.truncate(segment, end)

    def holds(self, receipt: str) -> bool:
        return receipt in self._receipts

    def append(self, rows: Sequence[str], receipts: Sequence[str]) -> None:
        """They are on the disk when it returns. A receipt is written in hexadecimal."""
        batch = "".join([*(f"{row}\n" for row in rows), f"# {' '.join(receipts)}\n"]).encode()
        sizes = {segment: segment.stat().st_size for segment in self._segments()}
        last = next(reversed(sizes), None)
        if last and sizes[last] < self._limit_bytes / SEGMENTS:
            _append_durably(last, batch, sizes[last])
        else:
            number = int(last.stem) + 1 if last else 1
            write_atomically(self._folder / f"{number:08}.jsonl", batch)
        self._receipts.extend(receipts)
        excess = sum(sizes.values()) + len(batch) - self._limit_bytes
        for oldest in list(sizes)[:-1]:
            if excess > 0:
                oldest.unlink()
                excess -= sizes[oldest]
                log.info("dropped the oldest readings, %s, to stay within `spool_mib`", oldest)

    def _segments(self) -> list[Path]:
        return sorted(path for path in self._folder.iterdir() if _SEGMENT.fullmatch(path.name))


def _append_durably(path: Path, content: bytes, size: int) -> None:
    try:
        with path.open("ab") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
    except OSError:
        with suppress(OSError):  # or its receipts might vouch for rows that are not on the disk
            os.truncate(path, size)
        raise


def require_readings(spec: NodeSpec) -> None:
    if spec.subscription and spec.data and not identity(spec.data):
        raise NoDataYet(
            f"no reading from {spec.subscription} is in {spec.data} yet (they are collected by"
            " `agentd run`, without --once)"
        )


def without_brokers(topology: Topology) -> Topology:
    """For a trial, which must neither take a daemon's readings nor replace its retained model."""
    nodes = {}
    for name, spec in topology.nodes.items():
        require_readings(spec)
        nodes[name] = replace(spec, subscription=None, publish=None, spool_mib=None)
    return replace(topology, nodes=nodes)
