"""What a node concludes from its neighbours' silence."""

from agentd.config.topology import Topology
from agentd.protocol.link import Link
from agentd.protocol.run import Run
from agentd.protocol.wire import Epoch

# A connection is given time to drain at this rate before it is redialled.
SLOWEST_BYTES_PER_S = 100_000
MOST_NAMED = 20


class Liveness:
    """Silence counts only since `listening_since`, which a node resets after it was frozen."""

    def __init__(self, topology: Topology, name: str, now: float) -> None:
        self.links = {other: Link(other, dialled_at=now) for other in topology.graph[name]}
        self.listening_since = now
        self._name, self._graph = name, topology.graph
        self._timeout_s = topology.network.peer_timeout
        self._waits = topology.network.on_silence == "wait"

    def is_silent(self, link: Link, now: float) -> bool:
        return now - max(link.heard_at, self.listening_since) > self._timeout_s

    def is_deaf(self, link: Link, now: float) -> bool:
        """We hear it, and it has long been waiting to hear us."""
        is_long = now - max(link.echoed_at, self.listening_since) > self._timeout_s
        waits_for_us = link.hello is not None and self._name in link.hello.held_up_by
        return is_long and waits_for_us and not self.is_silent(link, now)

    def needs_redial(self, link: Link, now: float) -> bool:
        draining_s = link.bytes_in_flight / SLOWEST_BYTES_PER_S
        return now - max(link.dialled_at, link.echoed_at) > self._timeout_s + draining_s

    def holding_up(self, run: Run, now: float) -> list[str]:
        """The absent nodes at the end of each chain of waiting, which cannot loop in lock step."""
        names = []
        for link in filter(run.lacks, run.links):
            hello = link.hello
            if not (hello and hello.ready) or self.is_silent(link, now) or self.is_deaf(link, now):
                names.append(link.name)
            elif hello.epoch == run.epoch and hello.round == run.round - 1:
                names += [name for name in hello.held_up_by if name != self._name]
        return list(dict.fromkeys(names))[:MOST_NAMED]

    def is_true(self, epoch: Epoch, now: float) -> bool:
        """Whether the epoch is right about this node's links."""
        return {link for link in epoch.silent if link[0] == self._name} == self._given_up(
            epoch, now
        )

    def successor(self, epoch: Epoch, now: float) -> Epoch:
        """It keeps what other nodes have said of their links."""
        claims = () if self._waits else epoch.silent
        others = {(a, b) for a, b in claims if a != self._name and b in self._graph.get(a, ())}
        return Epoch(epoch.number + 1, tuple(sorted(others | self._given_up(epoch, now))))

    def _given_up(self, epoch: Epoch, now: float) -> set[tuple[str, str]]:
        """The links to do without. One that is given up stays so until its neighbour is back."""
        if self._waits:
            return set()
        is_patient = now - self.listening_since < self._timeout_s
        return {
            (self._name, name)
            for name, link in self.links.items()
            if not (link.hello and link.hello.ready and now - link.heard_at <= self._timeout_s)
            and (not is_patient or (self._name, name) in epoch.silent)
        }
