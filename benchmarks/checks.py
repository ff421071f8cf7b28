"""What the termination check costs the paper's methods, against their own steps in the same run."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

from agentd.config.graph import named_graph
from agentd.config.topology import Solver
from agentd.optim.admm.exchange import Consensus
from agentd.protocol.kinds.rows_fit import RowsFit
from benchmarks.options import Options
from benchmarks.problems import node_names, synthetic
from benchmarks.simulated import count, solve, world_of
from benchmarks.tables import Row, figure, print_table

NODES, ROWS_PER_NODE = 4, 1000
# Independent columns make a short run, which is the harder case for the check.
COMMON_FACTOR = {"correlated": 0.5, "independent": 0.0}
CASES = (
    ("ic-admm", 13, "correlated"),
    ("ic-admm", 100, "correlated"),
    ("ic-admm", 400, "correlated"),
    ("ic-admm", 400, "independent"),
    ("c-admm", 400, "correlated"),
)
TIMED = {
    "steps": (Consensus, ("send", "receive")),
    "check": (RowsFit, ("open", "answer", "decide")),
}


def run(options: Options) -> None:
    print_table(
        f"CPU time of a whole run to 1e-6 on a simulated ring of {NODES}, each node with"
        f" {ROWS_PER_NODE:,} synthetic rows. Logistic loss with l1; c and β are derived.",
        ("Method", "Columns", "Iterations", "Steps", "Check", "Ratio"),
        _rows(CASES[:1] if options.quick else CASES),
    )


def _rows(cases: tuple[tuple[str, int, str], ...]) -> Iterator[Row]:
    ring = named_graph("ring", node_names(NODES))
    for method, columns, kind in cases:
        task = synthetic(NODES * ROWS_PER_NODE, columns, COMMON_FACTOR[kind])
        world = world_of(task, ring, Solver(method))
        spent_ns: Counter[str] = Counter()
        with ExitStack() as stack:
            for part, (owner, names) in TIMED.items():
                for name in names:
                    timed = _timed(getattr(owner, name), spent_ns, part)
                    stack.enter_context(patch.object(owner, name, timed))
            result = solve(world).result
        ratio = spent_ns["check"] / spent_ns["steps"]
        yield (
            f"`{method}`",
            f"{columns}, {kind}",
            count(result, result.iterations),
            *(f"{figure(spent_ns[part] / 1e6)} ms" for part in TIMED),
            f"{ratio:.2f}×",
        )


def _timed(work: Callable[..., Any], spent_ns: Counter[str], part: str) -> Callable[..., Any]:
    def timed(*arguments: Any, **keywords: Any) -> Any:
        began = time.process_time_ns()
        found = work(*arguments, **keywords)
        spent_ns[part] += time.process_time_ns() - began
        return found

    return timed
