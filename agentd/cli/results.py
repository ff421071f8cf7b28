"""How the commands that solve something end."""

import sys
from pathlib import Path
from typing import NoReturn

import click

from agentd.errors import InputError
from agentd.files import write_atomically
from agentd.monitor.summary import describe_result
from agentd.protocol.result import Result


def check_writable(out: Path | None) -> None:
    """Refuse before the run, not after it."""
    if out and not out.absolute().parent.is_dir():
        raise InputError(f"--out: the folder {out.parent} does not exist; create it first")


def finish(result: Result, *, as_json: bool, out: Path | None = None) -> NoReturn:
    """The result is printed first, so that a full disk does not lose it."""
    click.echo(result.to_json() if as_json else describe_result(result))
    content = f"{result.to_json(indent=True)}\n".encode()
    if out and out.exists() and (out.is_symlink() or not out.is_file()):
        out.write_bytes(content)  # renaming would replace the link or the device itself
    elif out:
        write_atomically(out, content)
    sys.exit(result.exit_status)
