"""What a node knows of all the others: their adverts, the view, and what they have left."""

from collections.abc import Callable

from msgspec.structs import replace

from agentd.config.topology import Topology
from agentd.protocol.flood import Flood
from agentd.protocol.kinds.base import Left
from agentd.protocol.link import Link
from agentd.protocol.membership import Advert, file_digest, file_view, view_of
from agentd.protocol.status import HELLO, Hello, Neighbourhood

ADVERT, LEFT = "advert/", "left/"


class Roster:
    """`former` are the neighbours that the node had when it last saved its state."""

    def __init__(
        self,
        topology: Topology,
        name: str,
        links: dict[str, Link],
        stored: dict[str, dict[str, bytes]],
        former: list[str],
    ) -> None:
        self.adverts = Flood(ADVERT, Advert, name, stored.get(ADVERT, {}))
        self._left = Flood(LEFT, Left, name, stored.get(LEFT, {}))
        self._file = file_view(topology.graph)
        self.file = file_digest(self._file)
        self._topology, self._name, self._links = topology, name, links
        own = self.adverts.values.get(name)
        known = dict.fromkeys([*former, *(own.awaited if own else ())])
        self._awaited = tuple(n for n in known if n in topology.nodes and n not in links)
        self.adverts.offer(links.values())
        self._left.offer(links.values())
        self.view, self._files_differ = view_of(name, self._file, self.adverts.values)
        self._is_outdated = False

    def take(self, link: Link, topic: str) -> None:
        if topic.startswith(ADVERT):
            self._is_outdated |= self.adverts.take(link, topic, self._links.values())
        elif topic.startswith(LEFT):
            self._left.take(link, topic, self._links.values())

    def stored(self) -> dict[str, dict[str, bytes]]:
        return {ADVERT: self.adverts.stored(), LEFT: self._left.stored()}

    def note_result(self) -> None:
        """A result shows that the view is true of every node in it."""
        self._awaited = tuple(name for name in self._awaited if name not in self.view.graph)

    def leave(self, left: Left) -> None:
        known = self._left.values.get(self._name)
        if not known or (known.settings, known.version) != (left.settings, left.version):
            self._left.announce(left, self._links.values())

    def left_by_missing(self, settings: str) -> dict[str, Left]:
        """Only the root stands in for them. Their neighbours know best when they were there."""
        found = {}
        for name in self.view.missing if self.view.tree.parent(self._name) is None else ():
            if (left := self._left.values.get(name)) and left.settings == settings:
                times = [advert.given_up.get(name, "") for advert in self.adverts.values.values()]
                found[name] = replace(left, heard=max([left.heard, *times]))
        return found

    def update(self, around: Neighbourhood, now: float, utc: Callable[[float], str]) -> None:
        for _ in range(2):  # other nodes' adverts may call for one's own, which changes the view
            if self._is_outdated:
                self.view, self._files_differ = view_of(self._name, self._file, self.adverts.values)
            self._is_outdated = self._announce(around, now, utc)
        if self._is_outdated:
            self.view, self._files_differ = view_of(self._name, self._file, self.adverts.values)

    def _announce(self, around: Neighbourhood, now: float, utc: Callable[[float], str]) -> bool:
        own = self.adverts.values.get(self._name)
        hellos = {name: link.read(HELLO, Hello) for name, link in self._links.items()}
        given_up = self._given_up(own.given_up if own else {}, hellos, around, now, utc)
        differs = any(hello and hello.file != self.file for hello in hellos.values())
        if not (own or given_up or differs or self._files_differ or self._awaited):
            return False
        advert = Advert(self.file, tuple(self._links), self._awaited, given_up)
        return self.adverts.announce(advert, self._links.values())

    def _given_up(
        self,
        before: dict[str, str],
        hellos: dict[str, Hello | None],
        around: Neighbourhood,
        now: float,
        utc: Callable[[float], str],
    ) -> dict[str, str]:
        """A neighbour that is given up stays so until it is back with its data."""
        network = self._topology.network
        if network.on_silence == "wait":
            return {}
        given_up = {}
        for name, link in self._links.items():
            hello, since = hellos[name], max(link.met_at, around.listening_since)
            if hello and hello.is_ready and now - link.heard_at <= network.peer_timeout:
                continue
            if name in before:
                given_up[name] = before[name]
            elif around.is_silent(link, now) or now - since > network.peer_timeout:
                given_up[name] = utc(link.heard_at) if link.life is not None else ""
        return given_up
