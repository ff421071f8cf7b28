"""Admitting connections by their CURVE key, through ZeroMQ's authentication protocol.

pyzmq's own authenticator would cost every daemon 9 MB, for asyncio.
"""

import logging
import threading
from collections.abc import Collection
from contextlib import suppress

import zmq
from zmq.utils import z85

log = logging.getLogger(__name__)

DOMAIN = b"agentd"
_ENDPOINT = "inproc://zeromq.zap.01"


class ZapAuthenticator:
    """Create it before binding. It works until the context is terminated."""

    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], keys: Collection[bytes]) -> None:
        self.refused = 0
        self._keys = frozenset(keys)
        self._socket = context.socket(zmq.REP)
        self._socket.linger = 0
        self._socket.bind(_ENDPOINT)
        threading.Thread(target=self._serve, name="authenticator", daemon=True).start()

    def _serve(self) -> None:
        with self._socket, suppress(zmq.ContextTerminated):
            while True:
                version, request, _, origin, _, mechanism, *given = self._socket.recv_multipart()
                key = z85.encode(given[0]) if mechanism == b"CURVE" else b""
                check = [b"200", b"OK", key] if key in self._keys else self._refuse(origin)
                self._socket.send_multipart([version, request, *check, b""])

    def _refuse(self, origin: bytes) -> list[bytes]:
        self.refused += 1
        if self.refused == 1:
            log.warning(
                "refused a connection from %s, whose key is neither a neighbour's nor the"
                " monitor's; `agentd status` counts the rest",
                origin.decode(errors="replace"),
            )
        return [b"400", b"unknown key", b""]
