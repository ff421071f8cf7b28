"""A node's own advert, and the view that follows from all that it has heard."""

from collections.abc import Callable

from agentd.config.topology import Topology
from agentd.protocol.flood import Flood
from agentd.protocol.link import Link
from agentd.protocol.membership import Advert, file_digest, file_view, view_of
from agentd.protocol.status import HELLO, Hello, Neighbourhood

ADVERT = "advert/"


class Roster:
    """`former` are the neighbours that the node had when it last saved its state."""

    def __init__(
        self,
        topology: Topology,
        name: str,
        links: dict[str, Link],
        stored: dict[str, bytes],
        former: list[str],
    ) -> None:
        self.adverts = Flood(ADVERT, Advert, name, stored)
        self._file = file_view(topology.graph)
        self.file = file_digest(self._file)
        self._topology, self._name, self._links = topology, name, links
        own = self.adverts.values.get(name)
        known = dict.fromkeys([*former, *(own.awaited if own else ())])
        self._awaited = tuple(n for n in known if n in topology.nodes and n not in links)
        self.adverts.offer(links.values())
        self.view, self._files_differ = view_of(name, self._file, self.adverts.values)
        self._is_outdated = False

    def take(self, link: Link, topic: str) -> None:
        self._is_outdated |= self.adverts.take(link, topic, self._links.values())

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
        if own and not self.view.missing and own.file == self.file:
            self._awaited = ()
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
