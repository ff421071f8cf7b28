"""What a node asks its host to do, in order."""

from dataclasses import dataclass
from typing import TypeAlias

from agentd.protocol.memory import Memory
from agentd.protocol.result import Result


@dataclass(slots=True)
class Send:
    """Best effort: the host may lose it."""

    to: str
    data: bytes


@dataclass(slots=True)
class Redial:
    """Drop the connection to a neighbour, with whatever is queued on it, and make a new one."""

    to: str


@dataclass(slots=True)
class Save:
    memory: Memory


@dataclass(slots=True)
class Publish:
    result: Result


@dataclass(slots=True)
class Log:
    text: str
    warning: bool = False


Effect: TypeAlias = Send | Redial | Save | Publish | Log
