"""An outgoing connection that is made again when it fails, ever more rarely.

ZeroMQ's own reconnects will not do: they stop for good after some failures, never back off after
a failed handshake, try only a name's first address, and look it up in the thread that serves
every socket. So each attempt is a socket of its own, and names are resolved in the background.
"""

import ipaddress
import itertools
import math
import resource
import socket
import struct
import threading
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from time import monotonic
from typing import cast

import zmq

from agentd.config.topology import Address
from agentd.daemon.keys import Keyring
from agentd.errors import AgentdError
from agentd.protocol.wire import MAX_MESSAGE_BYTES

QUEUED_IN = 16
QUEUED_OUT = 64  # room for a link's packets in flight, and for relayed queries beside them
# ZeroMQ's own limit, at which it hangs up unasked, also counts the bytes that CURVE adds.
LONGEST_FRAME_BYTES = MAX_MESSAGE_BYTES + 2**16
# The wait before an attempt, as a share of the time for which attempts have been failing.
BACKOFF = 0.5
SHORTEST_WAIT_S = 0.05
CONNECT_TIMEOUT_MS = 10_000
# After this, TCP is itself backing off, and a fresh attempt is quicker than the pending one.
SYN_TIMEOUT_S = 1.0
_NEVER_MS = 2**30
_FAILURES = zmq.EVENT_CONNECT_RETRIED | zmq.EVENT_DISCONNECTED
_DONTWAIT = int(zmq.DONTWAIT)
_serials = itertools.count()


def endpoint(address: Address) -> str:
    return f"tcp://{address}"


def context_for(dialers: int) -> zmq.Context[zmq.Socket[bytes]]:
    """A dialer holds three sockets, and those of its last attempt keep their slots for a moment."""
    _allow_open_files(dialers)
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    context.max_sockets = 1024 + 6 * dialers
    return context


def _allow_open_files(peers: int) -> None:
    """ZeroMQ aborts the process if it runs out of them."""
    needed, ample = 32 + 6 * peers, 256 + 8 * peers
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= hard < needed:
        raise AgentdError(
            f"talking to {peers:,} nodes takes {needed:,} open files, and the limit is {hard:,};"
            " raise it with `ulimit -n`, or with LimitNOFILE= in the service"
        )
    if 0 <= soft < ample:
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(ample, hard) if hard > 0 else ample, hard))


def readable(sockets: Iterable[zmq.Socket[bytes]], timeout_ms: int) -> list[zmq.Socket[bytes]]:
    ready = zmq.zmq_poll([(source, zmq.POLLIN) for source in sockets], timeout_ms)
    return [cast("zmq.Socket[bytes]", source) for source, _ in ready]


class Dialer:
    """A DEALER to one node. Call `tend` often. `socket` is None between attempts.

    Each connection opens with the last message sent, so the peer learns of it at once. Nothing
    older outlives a failure.
    """

    def __init__(
        self,
        context: zmq.Context[zmq.Socket[bytes]],
        peer: str,
        address: Address,
        keyring: Keyring | None,
        longest_wait_s: float,
    ) -> None:
        self.socket: zmq.Socket[bytes] | None = None
        self.events: zmq.Socket[bytes] | None = None  # readable when `tend` has work
        self.unresolved = False
        self.connected_at = math.inf  # when the handshake was seen to end
        self._context, self._peer, self._address = context, peer, address
        self._keyring, self._longest_wait_s = keyring, longest_wait_s
        self._held: deque[bytes] = deque(maxlen=QUEUED_OUT)
        self._lookup: threading.Thread | None = None
        self._hosts: list[str] = []  # those that this attempt has yet to try
        self._unanswered_since = self._failing_since = self._retry_at = math.inf
        self._dial()

    @property
    def is_connected(self) -> bool:
        return self.connected_at < math.inf

    def send(self, data: bytes) -> bool:
        """Queue a message without blocking. True does not mean delivered."""
        if self.is_connected or self._retry_at < math.inf:
            self._held.clear()
        self._held.append(data)
        return self.send_once(data)

    def send_once(self, data: bytes) -> bool:
        """As `send`, for a message that no later connection should repeat."""
        if self.socket is None:
            return False
        try:
            self.socket.send(data, _DONTWAIT)
        except zmq.Again:
            return False
        return True

    def tend(self) -> None:
        while self.events is not None and readable([self.events], 0):
            event, _ = struct.unpack("=HI", self.events.recv_multipart()[0])
            if event & _FAILURES:
                self._try_next_host()
            elif event == zmq.EVENT_CONNECTED:
                self._unanswered_since = math.inf
            else:
                self.connected_at, self._hosts = monotonic(), []
        if monotonic() >= self._retry_at:
            self._dial()
        elif self._lookup is not None and not self._lookup.is_alive():
            self._lookup = None
            self._try_next_host()

    def redial(self, unless_younger_s: float = 0.0) -> None:
        """Give up a connection that seems dead. An attempt under way has its own time limits."""
        self.tend()
        if monotonic() - self.connected_at >= unless_younger_s:
            self._back_off()
            self.tend()

    def hurry(self) -> None:
        """The peer is known to be back, so wait no longer."""
        self.tend()
        if self._retry_at < math.inf or monotonic() - self._unanswered_since > SYN_TIMEOUT_S:
            self._dial()

    def confirm(self) -> None:
        """The peer was heard. If it is connected too, the next failure is a first one."""
        if self.is_connected:
            self._failing_since = math.inf

    def close(self) -> None:
        if self.socket is not None and self.events is not None:
            self.socket.monitor(None, 0)  # an event with no reader would block ZeroMQ's thread
            self.events.close(linger=0)
            self.socket.close(linger=0)
        self.socket = self.events = None
        self.connected_at = self._unanswered_since = math.inf

    def _back_off(self) -> None:
        self.close()
        now = monotonic()
        is_first = self._failing_since == math.inf
        wait_s = 0 if is_first else max(BACKOFF * (now - self._failing_since), SHORTEST_WAIT_S)
        self._failing_since = min(self._failing_since, now)
        self._retry_at = now + min(wait_s, self._longest_wait_s)
        while len(self._held) > 1:
            self._held.popleft()

    def _dial(self) -> None:
        self.close()
        self._retry_at = math.inf
        if _is_literal(self._address.host):
            self._connect(self._address.host)
            return
        self._hosts = []
        lookup = threading.Thread(target=self._resolve, name="lookup", daemon=True)
        lookup.start()
        lookup.join(0.005)  # a hosts file answers at once
        if lookup.is_alive():
            self._lookup = lookup
        else:
            self._try_next_host()

    def _resolve(self) -> None:
        with suppress(OSError, UnicodeError):
            found = socket.getaddrinfo(self._address.host, None, type=socket.SOCK_STREAM)
            self._hosts = sorted({str(entry[4][0]) for entry in found}, key=lambda h: (":" in h, h))
        self.unresolved = not self._hosts

    def _try_next_host(self) -> None:
        if self._hosts:
            self.close()
            self._connect(self._hosts.pop(0))
        else:
            self._back_off()

    def _connect(self, host: str) -> None:
        self.socket = dealer = self._context.socket(zmq.DEALER)
        dealer.linger = 0
        dealer.sndhwm, dealer.rcvhwm = QUEUED_OUT, QUEUED_IN
        dealer.maxmsgsize = LONGEST_FRAME_BYTES
        dealer.reconnect_ivl = _NEVER_MS  # with -1, a refused connection would raise no event
        dealer.connect_timeout = CONNECT_TIMEOUT_MS
        dealer.ipv6 = ":" in host
        if self._keyring:
            dealer.curve_publickey = self._keyring.public
            dealer.curve_secretkey = self._keyring.secret
            dealer.curve_serverkey = self._keyring.peers[self._peer]
        watched = _FAILURES | zmq.EVENT_CONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED
        self.events = dealer.get_monitor_socket(watched, f"inproc://dialer-{next(_serials)}")
        dealer.connect(endpoint(Address(host, self._address.port)))
        self._unanswered_since = monotonic()
        for data in self._held:
            self.send_once(data)


def _is_literal(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
