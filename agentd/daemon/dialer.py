"""An outgoing connection that can be thrown away and made again.

ZeroMQ gives up for good after some failures, looks names up in the thread that serves every
socket, and tries only a name's first address. So names are resolved here, in the background,
and an owner that hears nothing for long calls `redial`.
"""

import ipaddress
import socket
import threading
from contextlib import suppress

import zmq

from agentd.config.topology import Address
from agentd.daemon.keys import Keyring
from agentd.protocol.wire import MAX_MESSAGE_BYTES

QUEUED_MESSAGES = 16
# ZeroMQ's own limit, at which it hangs up unasked, also counts the bytes that CURVE adds.
LONGEST_FRAME_BYTES = MAX_MESSAGE_BYTES + 2**16
RECONNECT_MS = 50
MAX_RECONNECT_MS = 500
_DONTWAIT = int(zmq.DONTWAIT)


def endpoint(address: Address) -> str:
    return f"tcp://{address}"


class Dialer:
    """A DEALER to one node. `socket` is None until the node's name has resolved."""

    def __init__(
        self,
        context: zmq.Context[zmq.Socket[bytes]],
        peer: str,
        address: Address,
        keyring: Keyring | None,
    ) -> None:
        self.socket: zmq.Socket[bytes] | None = None
        self.unresolved = False
        self._context = context
        self._peer = peer
        self._address = address
        self._keyring = keyring
        self._attempts = 0
        self._lookup: threading.Thread | None = None
        self._hosts: list[str] = []
        self.redial()

    def send(self, data: bytes) -> bool:
        """Queue a message without blocking. True does not mean delivered."""
        if self.socket is None:
            self._connect_if_resolved()
            if self.socket is None:
                return False
        try:
            self.socket.send(data, _DONTWAIT)
        except zmq.Again:
            return False
        return True

    def redial(self) -> None:
        self.close()
        self._attempts += 1
        if _is_literal(self._address.host):
            self._connect(self._address.host)
        elif self._lookup is None:
            self._start_lookup()

    def close(self, linger_ms: int = 0) -> None:
        if self.socket is not None:
            self.socket.close(linger_ms)
            self.socket = None

    def _start_lookup(self) -> None:
        self._hosts = []
        self._lookup = threading.Thread(target=self._resolve, name="lookup", daemon=True)
        self._lookup.start()
        # A hosts file answers at once, and then the first message need not be lost.
        self._lookup.join(0.005)

    def _resolve(self) -> None:
        with suppress(OSError, UnicodeError):
            found = socket.getaddrinfo(self._address.host, None, type=socket.SOCK_STREAM)
            self._hosts = sorted({str(entry[4][0]) for entry in found}, key=lambda h: (":" in h, h))
        self.unresolved = not self._hosts

    def _connect_if_resolved(self) -> None:
        if self._lookup is None:
            self._start_lookup()
        if self._lookup is None or self._lookup.is_alive():
            return
        self._lookup = None
        if self._hosts:
            self._connect(self._hosts[(self._attempts - 1) % len(self._hosts)])

    def _connect(self, host: str) -> None:
        self.socket = dealer = self._context.socket(zmq.DEALER)
        dealer.linger = 0
        dealer.sndhwm = dealer.rcvhwm = QUEUED_MESSAGES
        dealer.maxmsgsize = LONGEST_FRAME_BYTES
        dealer.reconnect_ivl = RECONNECT_MS
        dealer.reconnect_ivl_max = MAX_RECONNECT_MS
        dealer.ipv6 = ":" in host
        if self._keyring:
            dealer.curve_publickey = self._keyring.public
            dealer.curve_secretkey = self._keyring.secret
            dealer.curve_serverkey = self._keyring.peers[self._peer]
        dealer.connect(endpoint(Address(host, self._address.port)))


def _is_literal(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
