"""How the commands that solve something end."""

import sys
from pathlib import Path
from typing import NoReturn

import click

from agentd.config.topology import Topology
from agentd.errors import AgentdError, InputError
from agentd.files import write_atomically
from agentd.monitor.view.summary import describe_result
from agentd.protocol.result import Result


def check_writable(out: Path | None, topology: Topology) -> None:
    """Refuse before the run, not after it."""
    if out is None:
        return
    if not out.absolute().parent.is_dir():
        raise InputError(f"--out: the folder {out.parent} does not exist; create it first")
    inputs = [topology.path, *(spec.data for spec in topology.nodes.values() if spec.data)]
    if out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
        raise InputError(f"--out: {out} is an input of this run; choose another name")


def finish(result: Result, *, as_json: bool, out: Path | None = None) -> NoReturn:
    """Neither a full disk nor a closed pipe costs the other copy of the result."""
    try:
        click.echo(result.to_json() if as_json else describe_result(result))
    finally:
        if out:
            _write(out, f"{result.to_json(indent=True)}\n".encode())
    sys.exit(result.exit_status)


def _write(out: Path, content: bytes) -> None:
    try:
        if out.exists() and (out.is_symlink() or not out.is_file()):
            out.write_bytes(content)  # renaming would replace the link or the device itself
        else:
            write_atomically(out, content)
    except OSError as error:
        raise AgentdError(f"--out: cannot write {out}: {error.strerror}") from None
