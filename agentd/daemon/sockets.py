"""A daemon's connections, and which of them reaches a neighbour.

A node dials each neighbour that has an address, and sends on that connection. A neighbour
without one is answered on the connection that it opened.

ZeroMQ's own heartbeats stay off, because with a full queue they can abort the process.
"""

import math
from dataclasses import dataclass
from time import monotonic

import zmq

from agentd.config.topology import MONITOR, Topology
from agentd.daemon.dialer import Dialer, context_for, readable
from agentd.daemon.keys import Keyring, load_keyring, public_path
from agentd.daemon.listener import Arrival, Listener, ReturnPath, only_frame

# The longest that `receive` waits. Timers are served this often, and no more often when idle.
PATIENCE_MS = 100
TEND_INTERVAL_S = 0.05
LONGEST_WAIT_TIMEOUTS = 3  # between attempts to reach an absent neighbour
# A connection this young, or younger than `peer_timeout`, is not worth another handshake.
YOUNG_CONNECTION_S = 10.0
_DONTWAIT = int(zmq.DONTWAIT)


def keyring_of(topology: Topology, name: str) -> Keyring | None:
    """Only neighbours' keys are loaded, and the monitor's if there is one."""
    monitor = [MONITOR] if public_path(topology.network.keys, MONITOR).exists() else []
    return load_keyring(topology, name, [*topology.graph[name], *monitor])


@dataclass(slots=True)
class _Neighbour:
    dialer: Dialer | None  # None if it has no address
    path: ReturnPath | None = None  # over the last connection that it opened
    heard_at: float = -math.inf
    last_sent: bytes = b""  # without a dialer: what its next connection is greeted with


class Sockets:
    def __init__(self, topology: Topology, name: str, keyring: Keyring | None) -> None:
        self.keyring = keyring
        self._timeout_s = topology.network.peer_timeout
        self._patience_ms = min(PATIENCE_MS, max(int(100 * self._timeout_s), 1))
        self._only_dials = topology.nodes[name].address is None
        self._context = context_for(len(topology.graph[name]))
        self._listener = Listener(self._context, keyed=keyring is not None)
        self._listener.socket.rcvtimeo = self._patience_ms
        self._neighbours: dict[str, _Neighbour] = {}
        self._dialers: dict[str, Dialer] = {}
        self._readable: list[zmq.Socket[bytes]] = []
        self._tend_at = 0.0
        try:
            if keyring:
                self._listener.require_keys(name, keyring)
            self._listener.bind(topology, name)
            wait_s = LONGEST_WAIT_TIMEOUTS * self._timeout_s
            for other in topology.graph[name]:
                if address := topology.nodes[other].address:
                    self._dialers[other] = Dialer(self._context, other, address, keyring, wait_s)
                self._neighbours[other] = _Neighbour(self._dialers.get(other))
        except BaseException:
            self.close()
            raise

    @property
    def refused(self) -> dict[str, int]:
        """Connections, by reason."""
        return self._listener.refused

    @property
    def unresolved(self) -> list[str]:
        """Neighbours whose host name leads nowhere."""
        return [name for name, dialer in self._dialers.items() if dialer.unresolved]

    @property
    def neighbours(self) -> tuple[str, ...]:
        return tuple(self._neighbours)

    def reaches(self, name: str) -> bool:
        """Whether this is a neighbour that was heard lately, and has a connection."""
        neighbour = self._neighbours.get(name)
        if neighbour is None or monotonic() - neighbour.heard_at > self._timeout_s:
            return False
        if neighbour.dialer:
            return neighbour.dialer.socket is not None
        return neighbour.path is not None and neighbour.path.is_open

    def send(self, to: str, data: bytes) -> None:
        """Never blocks. For an absent neighbour only the last message is kept."""
        neighbour = self._neighbours[to]
        if neighbour.dialer:
            neighbour.dialer.send(data)
        else:
            neighbour.last_sent = data
            self.forward(to, data)

    def forward(self, to: str, data: bytes) -> None:
        """Send now or never."""
        if not self.reaches(to):
            return
        neighbour = self._neighbours[to]
        if neighbour.dialer:
            neighbour.dialer.send_once(data)
        elif neighbour.path:
            self._listener.send(neighbour.path.connection, data)

    def reply(self, connection: bytes, data: bytes) -> None:
        self._listener.send(connection, data)

    def redial(self, to: str) -> None:
        """Replace the connection to a neighbour, unless it is known to be good."""
        neighbour = self._neighbours[to]
        works = self._only_dials and monotonic() - neighbour.heard_at < self._timeout_s / 2
        if neighbour.dialer and not works:
            neighbour.dialer.redial(min(YOUNG_CONNECTION_S, self._timeout_s))

    def note_heard(self, sender: str, arrival: Arrival) -> None:
        """Call this for what a neighbour's daemon sent, once it has passed the sender checks."""
        neighbour, now = self._neighbours[sender], monotonic()
        is_back = now - neighbour.heard_at > self._timeout_s
        neighbour.heard_at = now
        known = neighbour.path.connection if neighbour.path else b""
        if arrival.connection and arrival.connection != known:
            neighbour.path, is_back = ReturnPath(arrival), True
        if neighbour.dialer:
            if is_back:
                neighbour.dialer.hurry()
            neighbour.dialer.confirm()
        elif is_back and neighbour.last_sent:
            self.forward(sender, neighbour.last_sent)

    def receive(self, *, wait: bool) -> Arrival | None:
        """Also keeps the connections up. Raises PeerError for a message of several frames."""
        if (now := monotonic()) >= self._tend_at:
            self._tend_at = now + TEND_INTERVAL_S
            for dialer in self._dialers.values():
                dialer.tend()
        try:
            if self._only_dials:
                return self._receive_from_any(wait)
            return self._listener.receive(0 if wait else _DONTWAIT)
        except zmq.Again:
            return None

    def close(self) -> None:
        for dialer in self._dialers.values():
            dialer.close()
        self._listener.socket.close(linger=0)
        self._context.term()  # the threads must close their own sockets

    def _receive_from_any(self, wait: bool) -> Arrival | None:
        """Each readable socket has its turn before the next poll, so none can crowd out another."""
        peers = {dialer.socket: name for name, dialer in self._dialers.items() if dialer.socket}
        if not self._readable:
            sources = (self._listener.socket, *peers)
            self._readable = readable(sources, self._patience_ms if wait else 0)
        source = self._readable.pop() if self._readable else None
        if source is self._listener.socket:
            return self._listener.receive(_DONTWAIT)
        if source is None or source not in peers:
            return None
        return Arrival(only_frame(source, _DONTWAIT), peers[source], b"")
