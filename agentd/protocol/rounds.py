"""Lock-step rounds, as a node's program sees them.

A program is a generator. It yields one Exchange a round, and is resumed with what every neighbour
sent in that same round. Loss, order and restarts are hidden from it, so it reads like the
mathematics. Sums ride on the rounds of the iteration, and every node ends a sum in the same round.
"""

import operator
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

from agentd.arrays import Array
from agentd.config.topology import Graph
from agentd.optim.admm.exchange import Iteration, balance
from agentd.protocol.notes import pack, same_shape, unpack
from agentd.protocol.tree import centre, place_in_tree
from agentd.protocol.wire import PeerError

T = TypeVar("T")
Up = TypeVar("Up")
Down = TypeVar("Down")
Reader: TypeAlias = Callable[[bytes], Any]

# Stop tests are spaced by this share of the iterations so far, which bounds both their cost
# and the overshoot.
TEST_SPACING = 0.05
MAX_TEST_SPACING = 500
_NOTHING: Mapping[str, Any] = {}


@dataclass(slots=True)
class Exchange:
    vectors: Array | None  # a row per neighbour
    notes: Mapping[str, bytes]
    readers: Mapping[str, Reader]  # for the neighbours that owe a note; they raise PeerError


Inbox: TypeAlias = tuple[list[Array], Mapping[str, Any]]
Program: TypeAlias = Generator[Exchange, Inbox, T]


class Rounds:
    def __init__(self, graph: Graph, name: str, max_iterations: int) -> None:
        self.graph = graph
        self.name = name
        self.neighbours = graph[name]
        self.iteration: Iteration | None = None  # once set, it steps in every round
        self.count = 0
        self.iterations = 0
        self.bytes_sent = 0  # by this node
        self.network_bytes = 0  # by all nodes, as of the last sum
        self._max_iterations = max_iterations
        self._balance: float | None = None
        self.plant(centre(graph))

    def plant(self, root: str) -> None:
        """Sum towards another root from now on. All nodes must do so in the same round."""
        self._place = place_in_tree(self.graph, root, self.name)

    @property
    def is_root(self) -> bool:
        return self._place.parent is None

    def balance(self) -> float:
        """κ of the graph. It costs O(N³) once, so only the root asks."""
        if self._balance is None:
            index = {name: i for i, name in enumerate(self.graph)}
            self._balance = balance([[index[n] for n in around] for around in self.graph.values()])
        return self._balance

    def iterate_between_tests(self, *, hurry: bool = False) -> Program[None]:
        if self.iteration is None:
            self.iterations += 1  # the polishing step is this run's only update so far
            return
        spacing = 1 if hurry else min(int(TEST_SPACING * self.iterations), MAX_TEST_SPACING)
        for _ in range(max(min(spacing, self._max_iterations - self.iterations), 1)):
            yield from self._round()

    def total(self, mine: Up, combine: Callable[[Up, Up], Up] = operator.add) -> Program[Up]:
        """Every node learns the sum of all nodes' values."""
        return self.decide(
            mine, lambda total: total, type(mine), lambda total: same_shape(mine, total), combine
        )

    def decide(
        self,
        mine: Up,
        rule: Callable[[Up], Down],
        ruling_type: Any,
        fits: Callable[[Down], bool] = lambda decision: True,
        combine: Callable[[Up, Up], Up] = operator.add,
        alike: Callable[[Up, Up], bool] = same_shape,
    ) -> Program[Down]:
        """Sum a value up the tree. The root applies `rule`, and every node learns the decision."""
        place = self._place
        read_sum = _reader(type(mine), lambda theirs: alike(mine, theirs))
        read_ruling = _reader(ruling_type, fits)

        subtree_bytes, subtotal = 0, mine
        if place.depth < place.height:
            yield from self._pass(place.height - place.depth - 1)
            sums = yield from self._round(readers=dict.fromkeys(place.children, read_sum))
            for child in place.children:
                subtree_bytes += sums[child][0]
                subtotal = combine(subtotal, sums[child][1])
        subtree_bytes += self.bytes_sent

        if place.parent is None:
            news = (subtree_bytes, rule(subtotal))
        else:
            yield from self._round({place.parent: pack((subtree_bytes, subtotal))})
            yield from self._pass(2 * (place.depth - 1))
            news = (yield from self._round(readers={place.parent: read_ruling}))[place.parent]

        if place.depth < place.height:
            yield from self._round(dict.fromkeys(place.children, pack(news)))
            yield from self._pass(place.height - place.depth - 1)
        self.network_bytes, decision = news
        return decision

    def _pass(self, rounds: int) -> Program[None]:
        for _ in range(rounds):
            yield from self._round()

    def _round(
        self, notes: Mapping[str, bytes] = _NOTHING, readers: Mapping[str, Reader] = _NOTHING
    ) -> Program[Mapping[str, Any]]:
        iteration = self.iteration if self.iterations < self._max_iterations else None
        vectors, heard = yield Exchange(iteration.send() if iteration else None, notes, readers)
        self.count += 1
        if iteration:
            iteration.receive(vectors)
            self.iterations += 1
        return heard


def _reader(kind: Any, fits: Callable[[Any], bool]) -> Reader:
    def read(data: bytes) -> Any:
        note = unpack(data, tuple[int, kind])
        if not fits(note[1]):
            raise PeerError("shape", "a note does not fit the problem")
        return note

    return read
