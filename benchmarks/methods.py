"""Rounds, bytes and time, by method, graph and link delay. Only the times depend on the machine."""

from collections.abc import Iterable, Iterator
from dataclasses import replace as changed
from pathlib import Path

from msgspec.structs import replace

from agentd.config.graph import diameter, named_graph
from agentd.config.topology import Graph, Solver
from agentd.errors import InputError
from agentd.prepare.graphs import grid_graph
from benchmarks import datasets
from benchmarks.options import Options
from benchmarks.paper.settings import ACC, TABLES
from benchmarks.problems import Task, node_names, random_geometric_graph, sparse_counts
from benchmarks.simulated import Outcome, count, solve, world_of
from benchmarks.tables import Row, figure, print_table
from benchmarks.textures import Textures

NODES = 10
NAMES = node_names(NODES)
RING = named_graph("ring", NAMES)
GRAPHS = {
    "line": named_graph("line", NAMES),
    "ring": RING,
    "grid": grid_graph(NAMES, 2, NODES // 2),
    "star": named_graph("star", NAMES),
    "complete": named_graph("complete", NAMES),
}
METHODS = (
    ("rows", "auto"),
    ("rows", "c-admm"),
    ("rows", "ic-admm"),
    ("rows", "subgradient"),
    ("columns", "auto"),
    ("columns", "dc-admm"),
    ("columns", "idc-admm"),
)
DELAYS_MS = (0, 5, 50)
MOST_ITERATIONS = 5000
COSTS = ("Rounds", "kB a node", "CPU s a node")
# Rows, features, entries a row, loss and l1.
SPARSE = [
    (500, 2000, 30, "logistic", 0.03),
    (1000, 2000, 20, "squared", 1.0),
    (1500, 3000, 30, "logistic", 0.1),
    (2000, 5000, 30, "logistic", 0.3),
]


def run(options: Options) -> None:
    limit = 3 if options.quick else MOST_ITERATIONS
    task = datasets.breast_cancer(l2=0.5)
    cases = {
        f"{kind}, `{method}`": (
            changed(task, problem=replace(task.problem, kind=kind)),
            Solver(method, max_iterations=limit),
        )
        for kind, method in METHODS
    }
    graphs = {"ring": RING} if options.quick else GRAPHS
    print_table(
        f"Rounds to 1e-6, and kB sent by the mean node, on {NODES} simulated nodes: {task.name},"
        " standardised. Penalties are derived. A count after > is of a run that did not get there.",
        ("Split, method", *(f"{name} (diameter {diameter(g)})" for name, g in graphs.items())),
        ((name, *(_traffic(*case, g) for g in graphs.values())) for name, case in cases.items()),
    )
    print_table(
        "Seconds to 1e-6 on that ring, by one-way link delay. The virtual clock does not count"
        " computing, so the mean node's measured CPU time is added. Bandwidth has no limit.",
        ("Split, method", *(f"{delay} ms" for delay in DELAYS_MS)),
        ((name, *(_time(*case, delay) for delay in DELAYS_MS)) for name, case in cases.items()),
    )
    tables = list(datasets.raw_tables())[: 1 if options.quick else None]
    print_table(
        f"`auto` to 1e-6 on raw tables: a ring of {NODES}, rows in file order, an intercept.",
        (
            "Table",
            "Rows × features",
            "Rounds",
            "kB a node",
            "Rounds, `l1: auto`",
        ),
        _raw_rows([*_public_tables(options.data), *tables]),
    )
    _print_wide(Textures.read(options.images), quick=options.quick)
    _print_sparse(quick=options.quick)


def _kilobytes(outcome: Outcome) -> str:
    return figure(outcome.result.bytes_sent / len(outcome.result.nodes) / 1e3)


def _traffic(task: Task, solver: Solver, graph: Graph) -> str:
    outcome = solve(world_of(task, graph, solver))
    return f"{count(outcome.result, outcome.result.rounds)}; {_kilobytes(outcome)} kB"


def _time(task: Task, solver: Solver, delay_ms: float) -> str:
    outcome = solve(world_of(task, RING, solver, delay_ms / 1e3))
    mark = "" if outcome.result.status == "converged" else "> "
    return mark + figure(outcome.waiting_s + outcome.computing_s)


def _public_tables(folder: Path | None) -> Iterator[Task]:
    paths = [folder / name for name in datasets.PUBLIC] if folder else []
    if absent := [path.name for path in paths if not path.exists()]:
        print(f"Left out, as they are not in {folder}: {', '.join(absent)}.\n")
    return (datasets.public_table(path) for path in paths if path.exists())


def _raw_rows(tasks: Iterable[Task]) -> Iterator[Row]:
    for task in tasks:
        outcome = solve(world_of(task, RING, Solver(max_iterations=MOST_ITERATIONS)))
        result = outcome.result
        yield (
            task.name,
            "{:,} × {:,}".format(*task.matrix.shape),
            count(result, result.rounds),
            _kilobytes(outcome),
            _rounds_choosing_l1(task),
        )


def _rounds_choosing_l1(task: Task) -> str:
    choosing = changed(task, problem=replace(task.problem, l1=0.0, auto_penalty="l1"))
    try:
        result = solve(world_of(choosing, RING, Solver(max_iterations=MOST_ITERATIONS))).result
    except InputError:  # no node has rows enough to leave some out
        return "–"
    return count(result, result.rounds)


def _print_wide(textures: Textures, *, quick: bool) -> None:
    setting = TABLES[0].shrunk() if quick else TABLES[0]
    task = textures.task(*setting.table_shape, setting.l1, setting.bound)
    graph = random_geometric_graph(setting.nodes)
    auto, inexact = (
        solve(world_of(task, graph, replace(solver, tolerance=ACC)))
        for solver in (Solver(), setting.inexact.solver)
    )

    print_table(
        f"Wide data, to {ACC:g}: the paper's first setting, with {setting.columns:,} features"
        f" from {textures}. The nodes' own termination check ends each run.",
        ("Method", *COSTS),
        [_costs("`ic-admm`, the paper's c and β", inexact), _costs("`auto`", auto)],
    )


def _print_sparse(*, quick: bool) -> None:
    def row(task: Task) -> Row:
        outcome = solve(world_of(task, RING, Solver(max_iterations=MOST_ITERATIONS)))
        in_use = sum(w != 0 for w in (outcome.result.coefficients or {}).values())
        return *_costs(task.name, outcome), f"{in_use:,}"

    cases = [(50, 300, 30, "logistic", 1.0)] if quick else SPARSE
    print_table(
        f"`auto` to 1e-6 on wide sparse rows with a weak penalty: synthetic, on a ring of {NODES}.",
        ("Rows × features", *COSTS, "Columns in use"),
        (row(sparse_counts(*case)) for case in cases),
    )


def _costs(name: str, outcome: Outcome) -> Row:
    rounds = count(outcome.result, outcome.result.rounds)
    return name, rounds, _kilobytes(outcome), figure(outcome.computing_s)
