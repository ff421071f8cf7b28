import importlib
import os
import signal
import sys
import time
from pathlib import Path
from typing import Any

import click

from agentd.errors import AgentdError
from benchmarks.options import Options
from benchmarks.tables import hardware

SECTIONS = (
    "speed",
    "checks",
    "memory",
    "network",
    "naps",
    "scale",
    "loading",
    "growth",
    "streaming",
    "methods",
    "peers",
    "paper",
)
_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_FOLDER = click.Path(file_okay=False, path_type=Path)


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.argument("sections", nargs=-1, type=click.Choice(SECTIONS))
@click.option("--quick", is_flag=True, help="Tiny sizes, to see that it runs.")
@click.option(
    "--data",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="methods: the folder of public tables.",
)
@click.option(
    "--images",
    type=(_FILE, _FILE),
    metavar="A B",
    help="methods, paper: two textures.  [default: scikit-image's grass and brick]",
)
@click.option(
    "--plots", type=_FOLDER, default=Options.plots, show_default=True, help="paper: for the plots."
)
@click.option(
    "--peers",
    type=_FOLDER,
    default=Options.peers,
    show_default=True,
    help="peers: the folder of their virtual environments.",
)
@click.option("--install-peers", is_flag=True, help="peers: make the environments that are absent.")
def main(sections: tuple[str, ...], **given: Any) -> None:
    """Measure agentd, and print Markdown tables. With no section, run them all."""
    # One thread, as a daemon has. It is set before numpy loads, and every child inherits it.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed daemon does not compile itself
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # unwinding stops the children
    options = Options(**given)
    for section in sections or SECTIONS:
        print(f"## {section}\n\n{hardware()}\n", flush=True)
        started = time.monotonic()
        try:
            importlib.import_module(f"benchmarks.{section}").run(options)
        except AgentdError as error:
            raise click.ClickException(f"{section}: {error}") from None
        click.echo(f"{section} took {time.monotonic() - started:.0f} s", err=True)


if __name__ == "__main__":
    main(prog_name="python -m benchmarks")
