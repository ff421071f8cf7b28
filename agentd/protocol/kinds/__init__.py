"""The program that a node runs for each kind of problem."""

from typing import TypeAlias

from agentd.data.shard import Shard
from agentd.data.variables import Variables
from agentd.protocol.kinds import rows
from agentd.protocol.result import Result
from agentd.protocol.rounds import Program
from agentd.protocol.session import Session

Data: TypeAlias = Shard | Variables


def solve(session: Session, data: Data | None) -> Program[Result]:
    """A relay has no data."""
    assert not isinstance(data, Variables)
    return rows.solve(session, data)
