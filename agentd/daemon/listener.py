"""The socket on which a node accepts connections, and the keys that it accepts them under."""

import errno
import os
import socket
from dataclasses import dataclass

import zmq

from agentd.config.addresses import is_wildcard
from agentd.config.topology import Address, Topology
from agentd.daemon.dialer import LONGEST_FRAME_BYTES, QUEUED_IN, QUEUED_OUT, endpoint
from agentd.daemon.keys import Keyring
from agentd.daemon.socket_monitor import SocketMonitor
from agentd.daemon.zap import DOMAIN, ZapAuthenticator
from agentd.errors import AgentdError
from agentd.protocol.wire import PeerError

# Probes close a connection whose other end lost power. They begin so late that a link with
# heartbeats never pays for one.
KEEPALIVE_AFTER_TIMEOUTS = 2
_KEEPALIVE_RANGE_S = (60, 32767)  # the second is the most that Linux takes
_DONTWAIT = int(zmq.DONTWAIT)


@dataclass(slots=True)
class Arrival:
    frame: zmq.Frame
    proven: str | None  # the owner of its key, or the node that was dialled
    connection: bytes  # empty if this node opened it

    @property
    def data(self) -> bytes:
        return self.frame.bytes


class ReturnPath:
    """The way back over the connection that a message came in by, for as long as that lasts.

    A caller may choose its routing id, and so take over that of a connection that has closed.
    The TCP socket's inode tells the two apart.
    """

    def __init__(self, arrival: Arrival) -> None:
        self.connection = arrival.connection
        self._descriptor = int(arrival.frame.get(zmq.SRCFD))
        self._inode = _inode(self._descriptor)

    @property
    def is_open(self) -> bool:
        return self._inode is not None and _inode(self._descriptor) == self._inode


class Listener:
    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], *, keyed: bool) -> None:
        self.socket = context.socket(zmq.ROUTER)
        self._monitor = SocketMonitor(self.socket, keyed=keyed)
        self._authenticator: ZapAuthenticator | None = None
        self._owners: dict[str, str] = {}

    @property
    def refused(self) -> dict[str, int]:
        """Connections, by reason."""
        keys = self._authenticator.refused if self._authenticator else 0
        counts = {"key": keys, "handshake": self._monitor.failed}
        return {reason: count for reason, count in counts.items() if count}

    def require_keys(self, name: str, keyring: Keyring) -> None:
        keys = {name: keyring.public, **keyring.peers}
        self._owners = {key.decode(): owner for owner, key in keys.items()}
        self._authenticator = ZapAuthenticator(self.socket.context, keys.values())
        self.socket.curve_server = True
        self.socket.curve_secretkey = keyring.secret
        # Without both of these, a missing authenticator would admit everyone.
        self.socket.zap_domain = DOMAIN
        self.socket.set(zmq.ZAP_ENFORCE_DOMAIN, 1)

    def bind(self, topology: Topology, name: str) -> None:
        """A node with neither `address` nor `listen` binds nothing."""
        router, spec = self.socket, topology.nodes[name]
        if (wanted := spec.listen or spec.address) is None:
            return
        address = _bindable(wanted, is_given=spec.listen is not None)
        router.sndhwm, router.rcvhwm = QUEUED_OUT, QUEUED_IN
        router.maxmsgsize = LONGEST_FRAME_BYTES
        router.ipv6 = ":" in address.host or address.host == "*"
        idle_s, (least_s, most_s) = topology.network.peer_timeout, _KEEPALIVE_RANGE_S
        router.tcp_keepalive, router.tcp_keepalive_intvl = 1, 15
        router.tcp_keepalive_idle = int(
            min(max(KEEPALIVE_AFTER_TIMEOUTS * idle_s, least_s), most_s)
        )
        try:
            router.bind(endpoint(address))
        except zmq.ZMQError as error:
            raise AgentdError(_why_not_bound(name, wanted, error.errno or 0)) from None

    def receive(self, flags: int) -> Arrival:
        connection = self.socket.recv(flags)
        frame = only_frame(self.socket, 0)
        proven = self._owners[str(frame.get("User-Id"))] if self._authenticator else None
        return Arrival(frame, proven, connection)

    def send(self, connection: bytes, data: bytes) -> None:
        """A ROUTER drops what it has no connection or no room for."""
        self.socket.send_multipart([connection, data], _DONTWAIT)


def only_frame(source: zmq.Socket[bytes], flags: int) -> zmq.Frame:
    """Raises PeerError for a message of several frames."""
    frame = source.recv(flags, copy=False)
    if frame.more:
        while source.recv(copy=False).more:
            pass
        raise PeerError("malformed", "more than one frame")
    return frame


def _inode(descriptor: int) -> int | None:
    try:
        return os.fstat(descriptor).st_ino
    except OSError:
        return None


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
