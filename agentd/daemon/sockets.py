"""A daemon's sockets: one listener for all that comes in, and a send-only line to each neighbour.

ZeroMQ's own heartbeats stay off, because with a full queue they can abort the process.
"""

import errno
import os
import socket
from contextlib import suppress
from dataclasses import dataclass

import zmq

from agentd.config.addresses import is_wildcard
from agentd.config.topology import MONITOR, Address, Topology
from agentd.daemon.dialer import LONGEST_FRAME_BYTES, QUEUED_MESSAGES, Dialer, endpoint
from agentd.daemon.keys import Keyring, load_keyring, public_path
from agentd.daemon.socket_monitor import SocketMonitor
from agentd.daemon.zap import DOMAIN, ZapAuthenticator
from agentd.errors import AgentdError
from agentd.protocol.wire import PeerError

# The longest that `receive` waits. Timers are served this often, and no more often when idle.
PATIENCE_MS = 100
# A connection whose other end lost power is closed after about a minute.
_KEEPALIVE = {zmq.TCP_KEEPALIVE: 1, zmq.TCP_KEEPALIVE_IDLE: 30, zmq.TCP_KEEPALIVE_INTVL: 5}
_DONTWAIT = int(zmq.DONTWAIT)


@dataclass(slots=True)
class Arrival:
    data: bytes
    proven: str | None  # the owner of its key, if links are keyed
    connection: bytes


def keyring_of(topology: Topology, name: str) -> Keyring | None:
    """Only neighbours' keys are loaded, and the monitor's if there is one."""
    monitor = [MONITOR] if public_path(topology.network.keys, MONITOR).exists() else []
    return load_keyring(topology, name, [*topology.graph[name], *monitor])


class Sockets:
    def __init__(self, topology: Topology, name: str, keyring: Keyring | None) -> None:
        self._dialers: dict[str, Dialer] = {}
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        # A socket that was closed by a redial keeps its slot for a moment.
        self._context.max_sockets = 1024 + 2 * len(topology.graph[name])
        self._listener = self._context.socket(zmq.ROUTER)
        self._monitor = SocketMonitor(self._listener, keyed=keyring is not None)
        self._authenticator: ZapAuthenticator | None = None
        self._owners: dict[str, str] = {}
        try:
            if keyring:
                self._require_keys(name, keyring)
            self._listen(topology, name)
            for other in topology.graph[name]:
                address = topology.nodes[other].address
                self._dialers[other] = Dialer(self._context, other, address, keyring)
        except BaseException:
            self.close()
            raise

    @property
    def refused(self) -> dict[str, int]:
        """Connections, by reason."""
        keys = self._authenticator.refused if self._authenticator else 0
        counts = {"key": keys, "handshake": self._monitor.failed}
        return {reason: count for reason, count in counts.items() if count}

    @property
    def unresolved(self) -> list[str]:
        """Neighbours whose host name leads nowhere."""
        return [name for name, dialer in self._dialers.items() if dialer.unresolved]

    def send(self, to: str, data: bytes) -> bool:
        """Queue a message for a neighbour without blocking. True does not mean delivered."""
        return self._dialers[to].send(data)

    def redial(self, to: str) -> None:
        """Throw away the connection to a neighbour, and what is queued on it."""
        self._dialers[to].redial()

    def receive(self, *, wait: bool) -> Arrival | None:
        """Raises PeerError for a message of several frames."""
        listener = self._listener
        try:
            connection = listener.recv(0 if wait else _DONTWAIT)
        except zmq.Again:
            return None
        frame = listener.recv(copy=False)
        if frame.more:
            while listener.recv(copy=False).more:
                pass
            raise PeerError("malformed", "more than one frame")
        proven = self._owners[str(frame.get("User-Id"))] if self._authenticator else None
        return Arrival(frame.bytes, proven, connection)

    def reply(self, arrival: Arrival, data: bytes) -> None:
        with suppress(zmq.Again):
            self._listener.send_multipart([arrival.connection, data], _DONTWAIT)

    def close(self) -> None:
        for dialer in self._dialers.values():
            dialer.close()
        self._listener.close(linger=0)
        self._context.term()  # the threads must close their own sockets

    def _require_keys(self, name: str, keyring: Keyring) -> None:
        keys = {name: keyring.public, **keyring.peers}
        self._owners = {key.decode(): owner for owner, key in keys.items()}
        self._authenticator = ZapAuthenticator(self._context, keys.values())
        self._listener.curve_server = True
        self._listener.curve_secretkey = keyring.secret
        # Without both of these, a missing authenticator would admit everyone.
        self._listener.zap_domain = DOMAIN
        self._listener.set(zmq.ZAP_ENFORCE_DOMAIN, 1)

    def _listen(self, topology: Topology, name: str) -> None:
        listener, spec = self._listener, topology.nodes[name]
        wanted = spec.listen or spec.address
        address = _bindable(wanted, is_given=spec.listen is not None)
        listener.sndhwm = listener.rcvhwm = QUEUED_MESSAGES
        listener.maxmsgsize = LONGEST_FRAME_BYTES
        listener.rcvtimeo = min(PATIENCE_MS, max(int(100 * topology.network.peer_timeout), 1))
        listener.ipv6 = ":" in address.host or address.host == "*"
        for option, value in _KEEPALIVE.items():
            listener.set(option, value)
        try:
            listener.bind(endpoint(address))
        except zmq.ZMQError as error:
            raise AgentdError(_why_not_bound(name, wanted, error.errno or 0)) from None


def check_can_listen(name: str, address: Address) -> None:
    """Raise what the node's daemon would, if it were started now."""
    host = _bindable(address, is_given=True).host
    with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # as ZeroMQ does
        try:
            probe.bind((host, address.port))
        except OSError as error:
            raise AgentdError(_why_not_bound(name, address, error.errno or 0)) from None


def _bindable(address: Address, *, is_given: bool) -> Address:
    """A device's own name may resolve late, or only to loopback, so it stands for every interface.

    A name that is given as `listen` is taken at its word.
    """
    if address.host.lower().rstrip(".") == "localhost":
        return Address("127.0.0.1", address.port)
    if is_given or is_wildcard(address):
        return address
    try:
        socket.getaddrinfo(address.host, None, flags=socket.AI_NUMERICHOST)
    except (OSError, UnicodeError):
        return Address("*", address.port)
    return address


def _why_not_bound(name: str, address: Address, number: int) -> str:
    if number == errno.EADDRINUSE:
        reason = "the port is in use; stop what holds it, or give the node another port"
    elif number in (errno.EADDRNOTAVAIL, errno.ENODEV):
        reason = f"it is not an address of this machine; check --node, or set `listen` for {name}"
    else:
        reason = f"{os.strerror(number).lower()}; choose another port"
    return f"{name} cannot listen on {address}: {reason}"
