"""A node's data, read once, as its kind of problem needs it."""

from pathlib import Path

from agentd.config.topology import Topology
from agentd.data.reader import read_node_table
from agentd.data.shard import load_shard
from agentd.data.usable import Shard
from agentd.data.variables import Variables, variables_from_table


def load_data(
    topology: Topology, node: str, *, whole_lines_only: bool = False
) -> Shard | Variables:
    load = load_variables if topology.problem.kind == "coupled" else load_shard
    return load(topology, node, whole_lines_only=whole_lines_only)


def is_program(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith((".lp", ".mps"))


def load_variables(topology: Topology, node: str, *, whole_lines_only: bool = False) -> Variables:
    path = topology.nodes[node].data
    if path and is_program(path):
        # Imported on use, like the solvers that it needs.
        from agentd.data.formats.lp import read_program
        from agentd.data.program import variables_from_program

        return variables_from_program(topology.problem, read_program(path), node, path)
    table = read_node_table(topology, node, whole_lines_only=whole_lines_only)
    return variables_from_table(topology.problem, table)
