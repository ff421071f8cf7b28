import gc
import os
import signal
import sys
from pathlib import Path

import click

from agentd.daemon.signals import STOP_SIGNALS, enforce_stop_signals
from agentd.errors import EXIT_OK


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--node", required=True, metavar="NAME", help="Which node of the file this is.")
@click.option(
    "--state-dir",
    type=click.Path(path_type=Path, file_okay=False),
    metavar="DIR",
    help="For model.json and the checkpoint.  [default: state/NAME beside FILE]",
)
@click.option(
    "--model-copy",
    type=click.Path(path_type=Path, dir_okay=False, readable=False),
    envvar="AGENTD_MODEL_COPY",
    show_envvar=True,
    metavar="FILE",
    help="Also write each model here, readable by whoever may enter its folder.",
)
@click.option("--once", is_flag=True, help="Print one result, and exit once neighbours have it.")
@click.option("--json", "as_json", is_flag=True, help="With --once, print the result as JSON.")
@click.option("--supervised", is_flag=True, hidden=True)
def command(
    file: Path,
    node: str,
    state_dir: Path | None,
    model_copy: Path | None,
    once: bool,
    as_json: bool,
    supervised: bool,
) -> None:
    """Run one node of the topology FILE, as a daemon.

    It waits for its neighbours, writes model.json to its state folder, and stays up to refit
    whenever a data file changes. SIGHUP makes it reread FILE.
    """
    if as_json and not once:
        raise click.UsageError("--json needs --once; a daemon that stays up writes model.json")
    # Until the daemon can take a reload, one must not end it. It is about to read the file anyway.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    enforce_stop_signals(None if once else EXIT_OK)
    if not once:  # for a service, being told to stop is no failure
        for number in STOP_SIGNALS:
            signal.signal(number, lambda *_: sys.exit(EXIT_OK))
    if supervised:
        from agentd.daemon.launcher import follow_supervisor

        follow_supervisor()
    from agentd.config.loader import default_state_dir, load_topology
    from agentd.daemon.host import Daemon
    from agentd.daemon.systemd import start_logging

    start_logging(node, bare=supervised)
    topology = load_topology(file)
    from_systemd = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]
    state_dir = state_dir or Path(from_systemd or default_state_dir(topology.path.parent, node))
    follows = not (once or supervised)
    daemon = Daemon(topology, node, state_dir, once=once, follows=follows, model_copy=model_copy)
    signal.signal(signal.SIGHUP, lambda *_: setattr(daemon, "reload_wanted", True))
    gc.freeze()  # what the imports made stays for good, and need not be searched for garbage
    result = daemon.run()

    from agentd.cli.results import finish

    finish(result, as_json=as_json)
