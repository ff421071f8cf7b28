import shlex
from pathlib import Path
from typing import Any

import click

from agentd.cli.settings import column_names, flags_in_errors, format_options, section, setting
from agentd.config.names import MAX_NODES
from agentd.config.topology import Format, Kind, Network, Problem, Solver
from agentd.errors import InputError
from agentd.registry import DUAL_METHODS, LOSSES, ROW_METHODS
from agentd.text import printable

_PATH = click.Path(path_type=Path)


@click.command()
@click.argument("data", type=_PATH)
@click.option("--out", type=_PATH, required=True, metavar="DIR", help="The folder to write to.")
@click.option("--force", is_flag=True, help="Replace the files of an earlier split.")
@click.option(
    "--nodes", type=click.IntRange(1, MAX_NODES), metavar="N", help="How many nodes. Default: 4."
)
@click.option("--by", metavar="rows|columns|COLUMN", help="What to share out. Default: rows.")
@click.option("--by-value", metavar="COLUMN", help="A node for each value, whatever the name.")
@click.option("--shuffle", is_flag=True, help="Deal rows at random, not in file order.")
@click.option(
    "--seed",
    type=click.IntRange(min=0),
    default=0,
    metavar="N",
    help="For --shuffle and --graph geometric. Default: 0.",
)
@click.option("--target-on-all", is_flag=True, help="By columns: every node gets the target.")
@click.option(
    "--graph",
    metavar="SHAPE|FILE",
    help="ring (default), line, star, complete, grid, geometric; or GraphML, GML, an edge list.",
)
@click.option(
    "--positions", type=_PATH, metavar="FILE", help="Node positions, as lines of: name x y."
)
@click.option(
    "--range", "reach", type=float, metavar="R", help="Link nodes at most this far apart."
)
@click.option(
    "--base-port",
    type=click.IntRange(1, 65535),
    metavar="N",
    help="The first node's port. Default: ports that are free.",
)
@setting("--name", "TEXT", "The network's name. Default: the name of DATA.")
@setting("--loss", "NAME", f"{', '.join(LOSSES)} or module:Name.", required=True)
@setting("--target", "COLUMN", "What to predict. Not needed for LIBSVM.")
@setting("--features", "A,B", "Use only these columns.", multiple=True)
@setting("--ignore", "A,B", "Leave these columns out.", multiple=True)
@setting("--l1", "X", "Weight of the 1-norm for the whole network, or auto.")
@setting("--l2", "X", "Weight of the squared 2-norm, or auto.")
@setting("--bounds", "LOW HIGH", "Limits on every coefficient; either may be `none`.", nargs=2)
@click.option("--intercept/--no-intercept", default=None, help="Fit an intercept. Default: yes.")
@click.option("--node-intercepts", is_flag=True, default=None, help="An intercept for each node.")
@click.option("--standardize", is_flag=True, default=None, help="Penalise standardised features.")
@setting("--positive", "LABEL", "The logistic class that is +1.")
@setting("--huber-delta", "X", "Where the Huber loss turns linear.")
@setting("--weights", "COLUMN", "Multiplies each row's loss.")
@setting("--offset", "COLUMN", "Added to each row's linear prediction.")
@setting("--min-rows", "N", "A node with fewer usable rows only relays.")
@setting("--missing", "TEXT", "One more marker of a missing value; may repeat.", multiple=True)
@setting("--rename", "OLD=NEW", "Another name for a column; may repeat.", multiple=True)
@setting("--valid", "COLUMN=LOW,HIGH", "Values outside are missing; may repeat.", multiple=True)
@setting("--time", "A,B", "The column of times, or several such as date,clock.", multiple=True)
@setting("--timezone", "NAME", "The zone of times written without one. Default: UTC.")
@setting("--every", "SPAN", "One row for each interval, such as 10min.")
@setting("--derive", "NAME=EXPRESSION", "A column made from others; may repeat.", multiple=True)
@setting("--key", "COLUMN", "By columns: the column that aligns rows.")
@setting("--holdout", "FRACTION", "Keep this share of the rows out of the fit, and score on it.")
@click.option(
    "--holdout-newest", is_flag=True, default=None, help="Hold out the newest rows. Needs --time."
)
@setting("--window", "N|SPAN", "Each node uses its newest N rows, or a span such as 30d.")
@format_options
@setting("--method", "NAME", f"{', '.join(ROW_METHODS)}; by columns {', '.join(DUAL_METHODS)}.")
@setting("--tolerance", "X", "The relative gap to stop at. Default: 1e-6.")
@setting("--max-iterations", "N", "Give up after this many. Default: 100000.")
@setting("--c", "X", "The ADMM penalty. Default: derived.")
@setting("--beta", "X", "The proximal penalty of the inexact methods. Default: derived.")
@setting("--step", "X", "The first step of the subgradient method.")
@setting("--inner-tolerance", "X", "The FISTA residue of the exact methods. Default: 1e-5.")
@setting(
    "--peer-timeout", "SECONDS", "Silence after which a neighbour counts as absent. Default: 10."
)
@setting("--on-silence", "wait|continue|remember", "What to do about absent nodes. Default: wait.")
@setting("--security", "auto|curve|none", "Whether links need keys. Default: auto.")
def command(data: Path, out: Path, force: bool, **options: Any) -> None:
    """Split a table among nodes, and write their topology file.

    --name and the options after it set the topology file's keys of the same names.
    """
    from agentd.prepare.describe import describe_data, describe_graph, describe_problem
    from agentd.prepare.split import TOPOLOGY_FILE, SplitPlan, split_table
    from agentd.prepare.split_network import NodePlan

    kind, by_value = _direction(options)
    problem, solver, network = _settings(kind, options)
    plan = SplitPlan(
        problem,
        solver,
        network,
        NodePlan(**{key: options[key] for key in NodePlan.__dataclass_fields__}),
        name=options["name"],
        by_value=by_value,
        shuffle=options["shuffle"],
        seed=options["seed"],
        target_on_all=options["target_on_all"],
    )
    with flags_in_errors():
        split = split_table(data, out, plan, force=force)
    for notice in split.notices:
        click.echo(printable(f"note: {notice}"), err=True)
    file = str(out / TOPOLOGY_FILE)
    for line in (
        f"problem  {describe_problem(problem)}",
        f"data     {describe_data(problem, split.agreement)}",
        f"graph    {describe_graph(split.topology.graph)}",
        f"Wrote the shards and {file}. Next:",
        f"  agentd up {shlex.quote(f'./{file}' if file.startswith('-') else file)}",
    ):
        click.echo(printable(line))


def _direction(options: dict[str, Any]) -> tuple[Kind, str | None]:
    """The problem's kind, and the column whose values name the nodes, if any."""
    by, by_value = options["by"], options["by_value"]
    if by and by_value:
        raise InputError("--by and --by-value both say how to split; keep one")
    word = (by or "rows").lower()
    if word == "columns":
        return "columns", None
    if options["target_on_all"]:
        raise InputError("--target-on-all applies to --by columns; remove it")
    return "rows", by_value if word == "rows" else by


def _settings(kind: Kind, options: dict[str, Any]) -> tuple[Problem, Solver, Network]:
    from agentd.config.sections import read_network, read_problem, read_solver

    for key in ("features", "ignore", "time"):
        options[key] = tuple(name for text in options[key] for name in column_names(key, text))
    for key in ("rename", "valid", "derive"):
        options[key] = dict(_entry(key, text) for text in options[key]) or None
    problem = section({**options, "kind": kind}, Problem)
    problem.entries()["format"] = section(options, Format)
    return (
        read_problem(problem),
        read_solver(section(options, Solver), kind),
        read_network(section(options, Network), Path(), kind),
    )


def _entry(key: str, text: str) -> tuple[str, object]:
    name, sign, value = text.partition("=") if key == "derive" else text.rpartition("=")
    if not sign:
        raise InputError(f"--{key}: {text!r} has no =; `agentd split --help` shows the form")
    return name.strip(), tuple(map(str.strip, value.split(","))) if key == "valid" else value
