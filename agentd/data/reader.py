"""Reading a table of any form. The content decides the form, and never the file's name."""

from collections.abc import Collection
from pathlib import Path

from agentd.config.stages import stages_of
from agentd.config.topology import Format, Topology
from agentd.data.column import Reading
from agentd.data.formats.delimited.parser import read_delimited
from agentd.data.formats.jsonl import is_jsonl, read_jsonl
from agentd.data.formats.libsvm import is_libsvm, read_libsvm
from agentd.data.formats.npz import read_npz
from agentd.data.sources.text import NoDataYet, Source, open_data
from agentd.data.table import Table
from agentd.data.writer import write_table
from agentd.errors import InputError

__all__ = ["NoDataYet", "Table", "read_node_table", "read_table", "write_table"]

_SAMPLE_LINES = 300
_SAMPLE_CHARACTERS = 1 << 18


def read_table(
    path: Path,
    format: Format | None = None,
    *,
    missing: Collection[str] = (),
    verbatim: Collection[str] = (),
    keep_times: bool = True,
    whole_lines_only: bool = False,
) -> Table:
    """`missing` adds markers of a missing value. Columns in `verbatim` keep their spelling.

    Without `keep_times`, other columns of dates are recognised but their values are not kept.
    """
    given = format or Format()
    if given.decimal not in (None, ".", ","):
        raise InputError(f'format.decimal: {given.decimal!r} is neither "." nor ","')
    with open_data(path) as file:
        source = Source(path, file, given.encoding, whole_lines_only=whole_lines_only)
        if source.start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return read_npz(path, file, missing)
        table = _read_text(source, given, Reading(missing, verbatim, keep_times))
    table.notices.extend(source.notices)
    return table


def read_node_table(topology: Topology, node: str, *, whole_lines_only: bool = False) -> Table:
    """A node's own file, with the node's `format` keys laid over the problem's."""
    problem, spec = topology.problem, topology.nodes[node]
    if spec.data is None:
        raise InputError(f"node {node} has no `data`: it is a relay")
    stages = stages_of(problem, spec)
    verbatim = ["name"] if problem.kind == "coupled" else [problem.key] if problem.key else []
    return read_table(
        spec.data,
        stages.format,
        missing=stages.missing,
        verbatim=verbatim,
        keep_times=False,
        whole_lines_only=whole_lines_only,
    )


def _read_text(source: Source, given: Format, reading: Reading) -> Table:
    sample = _sample(source, given.skip or 0)
    if not sample:
        after = f" after the {given.skip} that format.skip passes over" if given.skip else ""
        raise NoDataYet(f"{source.path}: has no complete line{after}")
    lines = [line for _, line in sample]
    if is_jsonl(lines):
        return read_jsonl(source, given, reading)
    if not given.header and is_libsvm(lines):
        return read_libsvm(source, given, reading.missing)
    return read_delimited(source, sample, given, reading)


def _sample(source: Source, skip: int) -> list[tuple[int, str]]:
    """The first lines that are not blank, from which the layout is judged."""
    sample: list[tuple[int, str]] = []
    characters = 0
    for number, line in source.lines(skip):
        if line.strip():
            sample.append((number, line))
            characters += len(line)
        if len(sample) >= (_SAMPLE_LINES if characters < _SAMPLE_CHARACTERS else 8):
            break
    return sample
