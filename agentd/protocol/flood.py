"""A value of each node that every node comes to hold."""

from collections.abc import Iterable
from typing import Any, Generic, TypeVar

from agentd.protocol.link import Link
from agentd.protocol.notes import pack, unpack

T = TypeVar("T")


class Flood(Generic[T]):
    """The value with the greatest serial wins, and only its author raises that.

    An author that has lost its disk learns its last serial from its neighbours.
    """

    def __init__(self, prefix: str, kind: type[T], name: str, stored: dict[str, bytes]) -> None:
        self.prefix = prefix
        self.values: dict[str, T] = {}
        self._name = name
        self._kind: Any = tuple[int, kind]  # type: ignore[valid-type]
        self._newest: dict[str, tuple[int, bytes]] = {}
        for author, data in stored.items():
            self._keep(author, data, *unpack(data, self._kind))

    def stored(self) -> dict[str, bytes]:
        return {author: data for author, (_, data) in self._newest.items()}

    def take(self, link: Link, topic: str, links: Iterable[Link]) -> bool:
        """Whether the neighbour's value under this topic is news."""
        author, data = topic.removeprefix(self.prefix), link.inbox[topic]
        entry = link.decode(data, self._kind) if data else None
        if entry is None or (entry[0], data) <= self._newest.get(author, (-1, b"")):
            return False
        self._keep(author, data, *entry)
        self.offer(links, [author])
        return True

    def announce(self, value: T, links: Iterable[Link]) -> bool:
        """Whether this changes the node's own value."""
        serial, known = self._newest.get(self._name, (0, b""))
        if pack((serial, value)) == known:
            return False
        self._keep(self._name, pack((serial + 1, value)), serial + 1, value)
        self.offer(links, [self._name])
        return True

    def offer(self, links: Iterable[Link], authors: Iterable[str] | None = None) -> None:
        for link in links:
            for author in self._newest if authors is None else authors:
                link.put(self.prefix + author, self._newest[author][1])

    def _keep(self, author: str, data: bytes, serial: int, value: T) -> None:
        self._newest[author], self.values[author] = (serial, data), value
