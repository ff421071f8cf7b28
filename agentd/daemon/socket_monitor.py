"""Noticing connections that fail before their key is even looked at.

ZeroMQ drops them without a word, and both ends would only say that they are waiting.
"""

import logging
import struct
import threading
from contextlib import suppress

import zmq

log = logging.getLogger(__name__)


class SocketMonitor:
    """It works until the listener's context is terminated."""

    def __init__(self, listener: zmq.Socket[bytes], *, keyed: bool) -> None:
        self.failed = 0
        self._keyed = keyed
        self._events = listener.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL)
        self._events.linger = 0
        threading.Thread(target=self._watch, name="lookout", daemon=True).start()

    def _watch(self) -> None:
        with self._events, suppress(zmq.ContextTerminated):
            while True:
                _, code = struct.unpack("=HI", self._events.recv_multipart()[0])
                self.failed += 1
                if self.failed == 1:
                    log.warning("%s; `agentd status` counts the rest", self._explain(code))

    def _explain(self, code: int) -> str:
        if not self._keyed:
            return "refused a connection that uses keys, as this node does not; give it its keys"
        if code == zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH:
            return "refused a connection without keys; give every node and the monitor their keys"
        return "a connection failed its handshake; check that every device has this node's .pub"
