"""The program that a node runs for each kind of problem."""

from importlib import import_module
from typing import TypeAlias

from agentd.config.topology import Topology
from agentd.data.shard import Shard, load_shard
from agentd.data.variables import Variables, load_variables
from agentd.data.warnings import summary
from agentd.protocol.result import Result
from agentd.protocol.rounds import Program
from agentd.protocol.session import Session

Data: TypeAlias = Shard | Variables


def load_data(topology: Topology, node: str, *, whole_lines_only: bool = False) -> Data:
    load = load_variables if topology.problem.kind == "coupled" else load_shard
    return load(topology, node, whole_lines_only=whole_lines_only)


def solve(session: Session, data: Data | None) -> Program[Result]:
    """A relay has no data."""
    kind = session.topology.problem.kind
    session.summary = summary.of(data if isinstance(data, Shard) else None)
    # Imported on use, so that a daemon carries only the code for its own kind.
    program: Program[Result] = import_module(f"{__name__}.{kind}").solve(session, data)
    return program
