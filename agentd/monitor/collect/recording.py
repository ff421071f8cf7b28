"""Recordings: JSON Lines, a header and then samples.

A monitor that finds a recording adds its own header and samples to the end. Every line is
written whole and at once, so a crash tears at most the last, which readers skip.
"""

import fcntl
import hashlib
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from io import DEFAULT_BUFFER_SIZE, FileIO, TextIOWrapper
from pathlib import Path

import click
import msgspec
from msgspec import Struct

from agentd.config.topology import Topology
from agentd.errors import InputError
from agentd.monitor.collect.history import History, has_figures
from agentd.monitor.collect.model import ModelSample
from agentd.monitor.collect.sample import Sample, Total
from agentd.text import printable

RECORDING_FORMAT = 1
_HEADER_START = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*"agentd_recording"\s*:')


class Header(Struct, frozen=True, kw_only=True):
    agentd_recording: int = RECORDING_FORMAT
    name: str
    kind: str
    problem: str  # a digest, equal for equal problems
    tolerance: float
    graph: dict[str, tuple[str, ...]]


class _Versioned(Struct):
    agentd_recording: int | None = None  # None in a sample


@dataclass
class RecordedRun:
    """What one monitor saw of one run."""

    header: Header
    source: Path
    last: Sample
    points: list[Sample] = field(
        default_factory=list
    )  # one per termination check seen, without the nodes
    history: History = field(default_factory=History, compare=False)
    totals: dict[str, Total] = field(default_factory=dict)
    model: ModelSample | None = None


@contextmanager
def recorder(topology: Topology, path: Path) -> Iterator[Callable[[Sample], None]]:
    with _open_to_append(path) as file:
        totalled = None  # the run whose totals or model are written already

        def append(line: Header | Sample) -> None:
            nonlocal totalled
            if file.closed:
                return
            if isinstance(line, Sample) and (line.totals or line.model):
                if line.run == totalled:
                    line = msgspec.structs.replace(line, totals={}, model=None)
                totalled = line.run
            try:
                data = msgspec.json.encode(line) + b"\n"
                while data:
                    data = data[file.write(data) :]
            except OSError as error:
                # The run matters more than its recording.
                _warn(f"stopped recording to {path}: {error.strerror}")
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
            if not _HEADER_START.match(os.pread(file.fileno(), DEFAULT_BUFFER_SIZE, 0)):
                raise InputError(f"{path} exists and is not a recording; name another file")
            if os.pread(file.fileno(), 1, length - 1) != b"\n":
                file.write(b"\n")
        yield file


def read_recording(path: Path) -> list[list[RecordedRun]]:
    """For each monitor that wrote to the file, the runs of which it saw any figure."""
    sessions: list[dict[str, RecordedRun]] = []
    for line in _read_lines(path):
        if isinstance(line, Header):
            header = line
            sessions.append({})
        elif has_figures(line):
            run = sessions[-1].setdefault(line.run, RecordedRun(header, path, line))
            run.last, run.totals = line, line.totals or run.totals
            run.model = line.model or run.model
            run.history.add(line)
            point = msgspec.structs.replace(line, nodes={}, history=[], totals={}, model=None)
            while run.points and run.points[-1].iteration > line.iteration:
                run.points.pop()  # it resumed from a checkpoint
            if not run.points or run.points[-1].iteration != line.iteration:
                run.points.append(point)
            elif (run.points[-1].objective, run.points[-1].gap) != (line.objective, line.gap):
                run.points[-1] = point
    return [list(runs.values()) for runs in sessions if runs]


def _read_lines(path: Path) -> Iterator[Header | Sample]:
    torn = ""  # the fault of a line that only the end or a header may follow
    for number, text in _numbered_lines(path):
        line = _parse(text, path)
        if torn and not isinstance(line, Header):
            raise InputError(f"{torn}; mend that line")
        if torn:
            _warn(f"{torn}, and is left out")
        if isinstance(line, str):
            torn = f"line {number} of {path} is damaged ({line})"
        else:
            torn = ""
            yield line
    if torn:
        _warn(f"{torn}, and is left out")


def _numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Those that are not blank, however an editor has saved them."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    with TextIOWrapper(file, "utf-8-sig", "surrogateescape") as lines:
        if not _HEADER_START.match(file.peek()):
            raise InputError(
                f"{path} is not a recording (UTF-8 JSON Lines that begin with the key "
                "agentd_recording); make one with `agentd monitor --record`"
            )
        yield from ((number, text) for number, text in enumerate(lines, 1) if text.strip())


def _parse(text: str, path: Path) -> Header | Sample | str:
    """The line, or what is wrong with it."""
    try:
        version = msgspec.json.decode(text, type=_Versioned).agentd_recording
        if version is None:
            return msgspec.json.decode(text, type=Sample)
        if version == RECORDING_FORMAT:
            return msgspec.json.decode(text, type=Header)
    except UnicodeError:
        return "not UTF-8"
    except (msgspec.DecodeError, RecursionError) as error:
        return str(error)
    raise InputError(
        f"{path} has format {version} and this release reads {RECORDING_FORMAT}; upgrade agentd"
    )


def _warn(text: str) -> None:
    click.echo(printable(f"warning: {text}"), err=True)
