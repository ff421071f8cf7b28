import math
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import click

from agentd.daemon.signals import enforce_stop_signals
from agentd.text import printable

_Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class _Range(click.FloatRange):
    """NaN passes click's own comparisons."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail(f"{value!r} is not a number.", param, ctx)
        return number


def _chance(name: str, what: str) -> _Decorator:
    share = _Range(0, 1)
    return click.option(name, type=share, default=0.0, metavar="P", help=f"Chance that {what}.")


def _count(name: str, what: str) -> _Decorator:
    return click.option(name, type=click.IntRange(0, 10_000), default=0, metavar="N", help=what)


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--seed", type=int, default=0, metavar="N", help="The same seed replays a run.")
@click.option(
    "--delay",
    "delay_ms",
    type=_Range(0, 60_000),
    default=1.0,
    metavar="MS",
    help="One-way delay of every link, in milliseconds.  [default: 1]",
)
@_chance("--loss", "a message is lost")
@_chance("--duplication", "a message arrives twice")
@_chance("--reordering", "a message is overtaken")
@_count("--crashes", "How often a random node restarts with its disk.")
@_count("--wipes", "How often a random node restarts with its disk lost or damaged.")
@_count("--partitions", "How often the network is cut in two for a while.")
@click.option(
    "--until",
    "until_s",
    type=_Range(0, 1_000_000),
    default=600.0,
    metavar="S",
    help="Loss, duplication and reordering end at this virtual second.  [default: 600]",
)
@click.option(
    "--awake",
    type=_Range(0.01, 1),
    default=1.0,
    metavar="FRACTION",
    help="Share of the time that each node is switched on. With `on_silence: wait` the naps go"
    " on throughout; otherwise they end at --until.",
)
@click.option(
    "--nap",
    "nap_s",
    type=_Range(0.01, 1_000_000),
    default=60.0,
    metavar="S",
    help="Mean length of a nap, in seconds.  [default: 60]",
)
@click.option(
    "--bandwidth",
    "bandwidth_bps",
    type=_Range(1000, math.inf),
    metavar="BITS",
    help="Bits a second on each link, each way.  [default: no limit]",
)
@click.option("--verbose", is_flag=True, help="Print the faults and every node's log.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
@click.option("--out", type=click.Path(path_type=Path, dir_okay=False), help="Also write it here.")
def command(
    file: Path,
    seed: int,
    delay_ms: float,
    verbose: bool,
    as_json: bool,
    out: Path | None,
    **faults: Any,
) -> None:
    """Run FILE on a virtual network with chosen faults.

    The nodes run the daemon's code, all in one process, with a virtual clock and virtual disks.
    """
    from agentd.cli.results import check_writable, finish
    from agentd.config.loader import load_topology
    from agentd.monitor.collect.merge import merge_results
    from agentd.simulation.faults import Faults
    from agentd.simulation.world import World

    enforce_stop_signals()
    topology = load_topology(file)
    check_writable(out, topology)
    if topology.network.on_silence != "wait":  # a whole model needs all to be awake together
        faults["naps_until_s"] = faults["until_s"]
    world = World.from_files(topology, Faults(delay_s=delay_ms / 1000, **faults), seed)
    if verbose:
        world.on_log = lambda node, text: click.echo(
            printable(f"{world.now:10.3f} s  {node}: {text}"), err=True
        )
    else:
        # Every node gives the same advice, and a failure is told at the end.
        warn_once = cache(lambda text: click.echo(f"warning: {printable(text)}", err=True))
        world.on_warning = lambda text: None if world.has_failed else warn_once(text)
    result = merge_results(world.solve())
    naps = f" or {world.now / faults['nap_s']:,.0f} naps" if faults["awake"] < 1 else ""
    click.echo(f"ended after {world.now:,.3f} virtual seconds{naps}, with seed {seed}", err=True)
    finish(result, as_json=as_json, out=out)
