"""What a node tells a monitor about itself."""

from typing import Literal, TypeAlias

from msgspec import Struct

from agentd.protocol.result import Result, Status

# waiting: held up, and `detail` says by what. failed: this input cannot be solved, and `detail`
# says why. A Status means that the run is over and the node holds its result.
State: TypeAlias = Literal["waiting", "agreeing", "solving", "failed"] | Status


class Progress(Struct, frozen=True):
    """The network-wide figures from one termination check. Every node learns the same ones."""

    iteration: int
    objective: float | None  # the true objective at the candidate model
    gap: float | None  # None until the candidate is good enough to have a bound
    consensus_error: float | None
    violation: float | None = None  # columns and coupled


class Report(Struct, frozen=True, kw_only=True):
    node: str
    state: State
    detail: str = ""
    bad_input: bool = False  # with `failed`: a file or the problem is at fault
    run: str = ""  # equal on nodes that take part in the same run
    method: str = ""
    settings: dict[str, str] = {}  # the part of its topology file on which nodes must agree
    round: int = 0
    iterations: int = 0
    progress: Progress | None = None
    rows: int = 0  # this node's own
    heard_s_ago: dict[str, float | None] = {}  # per neighbour; None if never
    missing: list[str] = []  # silent neighbours, and distant nodes known to hold this one up
    busy_s: float = 0.0  # time spent computing since the daemon started
    bytes_sent: int = 0  # since the daemon started
    bytes_received: int = 0
    dropped: dict[str, int] = {}  # refused messages, by reason
    warnings: list[str] = []  # a bad data file, a full disk, a crawling method
    refit_due: bool = False  # new data has arrived that this run does not include
    model_version: int | None = None  # of the last model, which outlives its run
    result: Result | None = None  # of this run, once it is over and if the query asked for it
    # From the root of the run's tree only: every iteration, or a selection of them in a long run.
    history: list[Progress] = []
