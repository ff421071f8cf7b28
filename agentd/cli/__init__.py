"""The `agentd` command. Each subcommand is a module here with a `command`, imported on use."""

import importlib
import sys

import click

from agentd.errors import EXIT_FAILURE, AgentdError
from agentd.text import printable

COMMANDS = (
    "demo",
    "split",
    "check",
    "up",
    "run",
    "monitor",
    "status",
    "report",
    "show",
    "predict",
    "export",
    "simulate",
    "keygen",
    "deploy",
)


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"agentd.cli.{cmd_name}").command
        return command


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="admm-agentd", prog_name="agentd")
def agentd() -> None:
    """Fit one model, or share one resource, across devices that keep their own data.

    \b
    Exit status: 0 converged or fine, 1 failure while running,
                 2 bad usage or input, 3 ended without converging.
    """


def run_command() -> None:
    try:
        agentd(prog_name="agentd")
    except AgentdError as error:
        _fail(str(error), error.exit_status)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        _fail(f"{where}{error.strerror or error}", EXIT_FAILURE)
    except MemoryError as error:
        cause = f" ({error})" if str(error) else ""
        advice = "allow more, or use fewer rows (`window`) or columns (`features`)"
        _fail(f"out of memory{cause}; {advice}", EXIT_FAILURE)
    except UnicodeEncodeError as error:
        _fail(f"this locale cannot write {error.object[:80]!a}; set PYTHONUTF8=1", EXIT_FAILURE)


def _fail(message: str, status: int) -> None:
    click.echo(f"error: {printable(message)}", err=True)
    sys.exit(status)
