"""What a valid topology file says, with defaults filled in and paths made absolute."""

from pathlib import Path
from typing import Literal, TypeAlias

from msgspec import Struct

Kind: TypeAlias = Literal["rows", "columns", "coupled"]
# Each node's neighbours. Nodes and neighbours both stand in the order of the file's `nodes`.
Graph: TypeAlias = dict[str, tuple[str, ...]]
Markers: TypeAlias = tuple[str, ...] | dict[str, tuple[str, ...]]  # for all columns, or by column
Range: TypeAlias = tuple[float | None, float | None]

# The monitor's keys share a folder with the nodes', so no node may take this name.
MONITOR = "monitor"
WHITESPACE = " "  # as a delimiter: any run of spaces and tabs
DELIMITER_WORDS = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "whitespace": WHITESPACE}


class Address(Struct, frozen=True):
    host: str  # an IPv6 literal has no brackets; a listener may be "*"
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class BrokerTopic(Struct, frozen=True):
    """An mqtt:// or mqtts:// URL."""

    broker: Address
    topic: str
    tls: bool = False
    user: str = ""

    @property
    def outputs(self) -> tuple[str, str]:
        """Where `publish` sends models, and predictions."""
        return f"{self.topic}/model", f"{self.topic}/prediction"

    def __str__(self) -> str:
        login = f"{self.user}@" if self.user else ""
        return f"{'mqtts' if self.tls else 'mqtt'}://{login}{self.broker}/{self.topic}"


class LongForm(Struct, frozen=True):
    """The two columns of a table that has one reading a line."""

    name: str
    value: str


class Format(Struct, frozen=True, omit_defaults=True):
    """How a table is written. None means: detect it."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip: int | None = None
    table: str | None = None  # of a database, or a workbook's sheet
    query: str | None = None
    long: LongForm | None = None
    dates: Literal["dmy", "mdy", "ymd"] | None = None  # the order in 01/02/24


class Constraint(Struct, frozen=True):
    """Limits on a network-wide total. An equality has both the same."""

    at_least: float | None = None
    at_most: float | None = None


class Problem(Struct, frozen=True):
    kind: Kind = "rows"
    loss: str | None = None
    huber_delta: float = 1.0
    target: str | None = None
    features: tuple[str, ...] | None = None
    ignore: tuple[str, ...] = ()
    l1: float = 0.0
    l2: float = 0.0
    bounds: tuple[float | None, float | None] = (None, None)
    intercept: bool = True
    standardize: bool = False
    positive: str | None = None
    missing: Markers = ()
    format: Format = Format()
    key: str | None = None
    window: int | str | None = None  # rows, or a span such as "30d"
    holdout: float = 0.0
    constraints: dict[str, Constraint] = {}
    rename: dict[str, str] = {}
    valid: dict[str, Range] = {}
    time: tuple[str, ...] = ()
    timezone: str | None = None
    every: str | None = None
    derive: dict[str, str] = {}
    weights: str | None = None
    offset: str | None = None
    node_intercepts: bool = False
    min_rows: int = 0
    holdout_newest: bool = False
    auto_penalty: Literal["l1", "l2"] | None = None  # the one that is written as `auto`


class Solver(Struct, frozen=True):
    method: str = "auto"
    c: float | None = None
    beta: float | None = None
    step: float | None = None  # subgradient only: iteration k moves by step / k
    inner_tolerance: float = 1e-5
    tolerance: float = 1e-6
    max_iterations: int = 100_000


class Network(Struct, frozen=True):
    peer_timeout: float = 10.0
    on_silence: Literal["wait", "continue", "remember"] = "wait"
    security: Literal["auto", "curve", "none"] = "auto"
    keys: Path = Path("keys")


class NodeSpec(Struct, frozen=True):
    address: Address | None = None  # None: it only dials out
    listen: Address | None = None
    data: Path | None = None
    format: Format = Format()  # keys that are set here override the problem's
    rename: dict[str, str] = {}
    valid: dict[str, Range] = {}
    time: tuple[str, ...] = ()
    timezone: str | None = None
    every: str | None = None
    derive: dict[str, str] = {}
    missing: Markers = ()
    window: int | str | None = None
    subscription: BrokerTopic | None = None  # written as `data`, which then is its spool folder
    spool_mib: float | None = None
    publish: BrokerTopic | None = None

    @property
    def uses_mqtt(self) -> bool:
        return bool(self.subscription or self.publish)


class Topology(Struct, frozen=True):
    path: Path
    name: str
    problem: Problem
    nodes: dict[str, NodeSpec]
    graph: Graph
    solver: Solver = Solver()
    network: Network = Network()
