"""Which nodes a split makes, how they are linked and where they listen."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from agentd.config.addresses import MAX_PORT
from agentd.config.graph import SHAPES, named_graph
from agentd.config.names import fold, suggestion
from agentd.config.ports import LOOPBACK, free_ports
from agentd.config.topology import Address, Graph
from agentd.errors import InputError
from agentd.prepare.graph_files import read_graph, read_positions
from agentd.prepare.graphs import geometric_graph, grid_graph, radio_graph, squarest_grid
from agentd.text import counted

DEFAULT_NODES = 4
_ALL_SHAPES = (*SHAPES, "grid", "geometric")


@dataclass(frozen=True)
class NodePlan:
    nodes: int | None = None
    graph: str | None = None  # a shape, or a file
    positions: Path | None = None
    reach: float | None = None
    base_port: int | None = None

    def __post_init__(self) -> None:
        if (self.positions is None) != (self.reach is None):
            raise InputError("--positions and --range go together; give both")
        if self.positions and self.graph:
            raise InputError("--positions and --graph both give the links; keep one")
        if self.reach is not None and not self.reach > 0:
            raise InputError(f"--range must be above 0, not {self.reach:g}")

    def for_parts(self, available: int, noun: str, seed: int) -> Graph:
        """A graph to share `available` rows or columns. Only a file's may have more nodes."""
        if graph := self._from_file():
            return graph
        count = self.nodes or min(DEFAULT_NODES, available)
        if count > available:
            raise InputError(
                f"there is data for {counted(available, 'node')}, a {noun} each; lower --nodes"
            )
        return self._shaped([f"node{number}" for number in range(1, count + 1)], seed)

    def for_values(self, values: Collection[str], seed: int) -> Graph:
        """A graph with a node for each value of a column."""
        graph = self._from_file()
        if graph is None:
            self._check_count(len(values), "the column's values make")
            return self._shaped(list(values), seed)
        known = {fold(name) for name in graph}
        for value in values:
            if fold(value) not in known:
                raise InputError(
                    f"the data has rows for {value!r}, which is no node of "
                    f"{self.positions or self.graph}; {suggestion(value, graph)}"
                )
        return graph

    def addresses(self, count: int) -> list[Address]:
        if self.base_port is None:
            return [Address(LOOPBACK, port) for port in free_ports(count)]
        if self.base_port + count - 1 > MAX_PORT:
            raise InputError(
                f"{count} ports from {self.base_port} pass {MAX_PORT}; lower --base-port"
            )
        return [Address(LOOPBACK, self.base_port + offset) for offset in range(count)]

    @property
    def shape(self) -> str:
        return (self.graph or "ring").lower()

    def _shaped(self, names: list[str], seed: int) -> Graph:
        if self.shape == "grid":
            return grid_graph(names, *squarest_grid(len(names)))
        if self.shape == "geometric":
            return geometric_graph(names, seed)
        return named_graph(self.shape, names)

    def _from_file(self) -> Graph | None:
        if self.positions and self.reach:
            graph = radio_graph(read_positions(self.positions), self.reach)
        elif not self.graph or self.shape in _ALL_SHAPES:
            return None
        elif Path(self.graph).exists():
            graph = read_graph(Path(self.graph))
        else:
            raise InputError(
                f"--graph: {self.graph!r} is neither a file nor a shape; "
                f"{suggestion(self.graph, _ALL_SHAPES)}"
            )
        self._check_count(len(graph), f"{self.positions or self.graph} has")
        return graph

    def _check_count(self, count: int, source: str) -> None:
        if self.nodes not in (None, count):
            raise InputError(f"{source} {counted(count, 'node')}, not {self.nodes}; drop --nodes")
