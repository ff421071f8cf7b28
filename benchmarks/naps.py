"""Time to a result on the virtual clock, where nodes mostly sleep, and where links are thin."""

import statistics
from dataclasses import replace as changed
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from agentd.config.graph import named_graph
from agentd.config.topology import Constraint, Graph, Problem, Solver
from agentd.data.variables import Variables
from agentd.simulation.faults import Faults
from agentd.simulation.world import World
from benchmarks import simulated
from benchmarks.options import Options
from benchmarks.problems import node_names, synthetic, topology_of
from benchmarks.tables import Row, figure, print_table

# A short nap costs less to simulate, and the time in naps hardly depends on it.
ASLEEP = Faults(awake=0.3, nap_s=5.0)
THIN = Faults(delay_s=0.3, bandwidth_bps=20_000)
SEEDS = 3


def run(options: Options) -> None:
    graph = named_graph("ring", node_names(3 if options.quick else 10))
    narrow = synthetic(100, 13)
    by_columns = changed(narrow, problem=replace(narrow.problem, kind="columns"))
    worlds = {
        "`rows`, 100 × 13": simulated.world_of(narrow, graph, Solver()),
        "`rows`, 100 × 210": simulated.world_of(synthetic(100, 210), graph, Solver()),
        "`rows`, 100 × 13, `ic-admm`": simulated.world_of(narrow, graph, Solver("ic-admm")),
        "`columns`, 100 × 13": simulated.world_of(by_columns, graph, Solver()),
        "`coupled`, one demand": _suppliers(graph),
    }
    print_table(
        f"Synthetic problems on a simulated ring of {len(graph)}, to 1e-6. Asleep: each node is"
        f" switched on for {ASLEEP.awake:.0%} of the time. Thin: 20 kbit/s with 300 ms of delay.",
        ("Problem", "Rounds, with no fault", "Naps, asleep", "Seconds, thin"),
        (_row(name, world, 1 if options.quick else SEEDS) for name, world in worlds.items()),
    )


def _row(name: str, world: World, seeds: int) -> Row:
    def under(faults: Faults, seed: int = 0) -> simulated.Outcome:
        outcome = simulated.solve(World(world.topology, world.data, faults, seed))
        assert outcome.result.status == "converged"
        return outcome

    naps = [under(ASLEEP, seed).waiting_s / ASLEEP.nap_s for seed in range(seeds)]
    spread = f"{statistics.median(naps):.0f} ({min(naps):.0f} to {max(naps):.0f})"
    return name, str(under(Faults()).result.rounds), spread, figure(under(THIN).waiting_s)


def _suppliers(graph: Graph) -> World:
    """Each supplies up to 3, at a cost that rises with its place in the ring."""
    demand = 1.2 * len(graph)
    problem = Problem(kind="coupled", constraints={"power": Constraint(demand, demand)})
    zero, one = np.zeros(1), np.ones(1)
    data = {
        name: Variables(["p"], zero, 3 * one, place * one, zero, zero, zero, one[None])
        for place, name in enumerate(graph, 1)
    }
    return World(topology_of(problem, graph, Solver(), Path(), range(1, len(graph) + 1)), data)
