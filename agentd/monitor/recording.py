"""Recordings: JSON Lines, a header and then samples.

A monitor that finds a recording adds its own header and samples to the end. Every line is
written whole and at once, so a crash tears at most the last, which readers skip.
"""

import fcntl
import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from io import FileIO
from pathlib import Path

import click
import msgspec
from msgspec import Struct

from agentd.config.topology import Topology
from agentd.errors import InputError
from agentd.monitor.sample import Sample
from agentd.text import printable

RECORDING_FORMAT = 1
_HEADER_START = b'{"agentd_recording":'


class Header(Struct, frozen=True, kw_only=True):
    agentd_recording: int = RECORDING_FORMAT
    name: str
    kind: str
    problem: str  # a digest, equal for equal problems
    tolerance: float
    graph: dict[str, tuple[str, ...]]


class _Versioned(Struct):
    agentd_recording: int


@dataclass
class Run:
    """What one monitor saw of one run."""

    header: Header
    source: Path
    last: Sample
    points: list[Sample] = field(default_factory=list)  # one per stop test, without the nodes


@contextmanager
def recorder(topology: Topology, path: Path) -> Iterator[Callable[[Sample], None]]:
    with _open_to_append(path) as file:

        def append(line: Header | Sample) -> None:
            if file.closed:
                return
            try:
                data = msgspec.json.encode(line) + b"\n"
                while data:
                    data = data[file.write(data) :]
            except OSError as error:
                # The run matters more than its recording.
                warning = f"warning: stopped recording to {path}: {error.strerror}"
                click.echo(printable(warning), err=True)
                file.close()

        append(_header(topology))
        yield append


def _header(topology: Topology) -> Header:
    return Header(
        name=topology.name,
        kind=topology.problem.kind,
        problem=hashlib.sha256(msgspec.json.encode(topology.problem)).hexdigest()[:16],
        tolerance=topology.solver.tolerance,
        graph=topology.graph,
    )


@contextmanager
def _open_to_append(path: Path) -> Iterator[FileIO]:
    try:
        file = path.open("a+b", buffering=0)
    except OSError as error:
        raise InputError(f"cannot record to {path}: {error.strerror}") from None
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another monitor is recording to {path}; name another file") from None
        if length := os.fstat(file.fileno()).st_size:
            if os.pread(file.fileno(), len(_HEADER_START), 0) != _HEADER_START:
                raise InputError(f"{path} exists and is not a recording; name another file")
            if os.pread(file.fileno(), 1, length - 1) != b"\n":
                file.write(b"\n")
        yield file


def read_recording(path: Path) -> list[list[Run]]:
    """For each monitor that wrote to the file, the runs of which it saw a stop test."""
    sessions: list[dict[str, Run]] = []
    for line in _read_lines(path):
        if isinstance(line, Header):
            header = line
            sessions.append({})
        elif line.objective is not None or line.consensus_error is not None or line.iteration:
            run = sessions[-1].setdefault(line.run, Run(header, path, line))
            run.last = line
            point = msgspec.structs.replace(line, nodes={})
            if not run.points or run.points[-1].iteration != line.iteration:
                run.points.append(point)
            elif (run.points[-1].objective, run.points[-1].gap) != (line.objective, line.gap):
                run.points[-1] = point
    return [list(runs.values()) for runs in sessions if runs]


def _read_lines(path: Path) -> Iterator[Header | Sample]:
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    with file:
        if not file.peek(len(_HEADER_START)).startswith(_HEADER_START):
            raise InputError(f"{path} is not a recording; make one with `agentd monitor --record`")
        torn = 0  # the number of a bad line, which only the end or a header may follow
        for number, text in enumerate(file, start=1):
            is_header = text.startswith(_HEADER_START)
            if not is_header and torn:
                raise InputError(f"line {torn} of {path} is damaged; mend or delete that line")
            try:
                line = _parse_header(text, path) if is_header else _decode_sample(text)
            except (msgspec.DecodeError, UnicodeError, RecursionError):
                torn = number
                continue
            torn = 0
            yield line


_decode_sample = msgspec.json.Decoder(Sample).decode


def _parse_header(text: bytes, path: Path) -> Header:
    version = msgspec.json.decode(text, type=_Versioned).agentd_recording
    if version != RECORDING_FORMAT:
        raise InputError(
            f"{path} has format {version} and this release reads {RECORDING_FORMAT}; upgrade agentd"
        )
    return msgspec.json.decode(text, type=Header)
