"""What a node carries from one run to the next, and across a restart.

None of it is needed for a right answer. It only shortens the way there.
"""

from msgspec import Struct

from agentd.arrays import Array


class Warm(Struct, frozen=True):
    """Iterates in the user's units, so that they still apply when the data's scale changes."""

    signature: str  # of the method and the columns or constraints that they belong to
    vectors: dict[str, Array]
    duals: dict[str, Array] = {}  # per neighbour


class Edition(Struct, frozen=True):
    """The last model's version, and a digest of its settings and its run."""

    version: int = 0
    digest: str = ""


class Unfinished(Struct, frozen=True, order=True):
    """How far an interrupted run had come."""

    iterations: int = 0
    rounds: int = 0
    digest: str = ""


class Memory(Struct, frozen=True):
    edition: Edition = Edition()
    unfinished: Unfinished = Unfinished()
    warm: Warm | None = None
    resume: bytes = b""  # the links' values and the run's state, as the node packs them
