"""End-to-end protection of a query and its answer, which other nodes carry.

The reader and the node derive a key for each direction from their CURVE keys, and use NaCl's
secret box. Each message opens with the reader's random session and a serial, which the answer
repeats, so neither end takes a message twice. Without keys there is only that header.
"""

import hashlib
import os
import struct

from zmq.utils import z85

from agentd.config.topology import MONITOR
from agentd.daemon.keys import Keyring
from agentd.errors import InputError
from agentd.protocol.wire import PeerError

MOST_SESSIONS = 1024
_HEADER = struct.Struct(">8sQ")


class _Box:
    """One direction between two keys."""

    def __init__(self, keyring: Keyring | None, peer_key: bytes, direction: bytes) -> None:
        self._box = None
        if keyring:
            from nacl.bindings import crypto_box_beforenm
            from nacl.exceptions import CryptoError
            from nacl.secret import SecretBox

            try:
                shared = crypto_box_beforenm(z85.decode(peer_key), z85.decode(keyring.secret))
            except CryptoError:
                raise PeerError("sender", "its public key is not a usable one") from None
            key = hashlib.blake2b(key=shared, person=direction, digest_size=SecretBox.KEY_SIZE)
            self._box = SecretBox(key.digest())

    def seal(self, session: bytes, serial: int, data: bytes) -> bytes:
        plain = _HEADER.pack(session, serial) + data
        return bytes(self._box.encrypt(plain)) if self._box else plain

    def open(self, sealed: bytes) -> tuple[bytes, int, bytes]:
        plain = sealed
        if self._box:
            from nacl.exceptions import CryptoError

            try:
                plain = self._box.decrypt(sealed)
            except CryptoError:
                raise PeerError("sender", "it was sealed with another key") from None
        if len(plain) < _HEADER.size:
            raise PeerError("malformed", "a sealed message is cut short")
        session, serial = _HEADER.unpack_from(plain)
        return session, serial, plain[_HEADER.size :]


def _boxes(keyring: Keyring | None, peer: str) -> tuple[_Box, _Box]:
    """For queries and for answers. A keyring lists everyone but its owner."""
    key = keyring.peers.get(peer, keyring.public) if keyring else b""
    return _Box(keyring, key, b"agentd query"), _Box(keyring, key, b"agentd answer")


class ReaderSeal:
    """A reader's end, towards one node."""

    def __init__(self, keyring: Keyring | None, target: str) -> None:
        try:
            self._queries, self._answers = _boxes(keyring, target)
        except PeerError:
            raise InputError(
                f"{target}.pub is not a usable key; copy it again from where `agentd keygen` ran"
            ) from None
        self._session = os.urandom(8)
        self._sent = self._answered = 0

    def seal(self, query: bytes) -> bytes:
        self._sent += 1
        return self._queries.seal(self._session, self._sent, query)

    def open(self, sealed: bytes) -> bytes:
        session, serial, answer = self._answers.open(sealed)
        if session != self._session or not self._answered < serial <= self._sent:
            raise PeerError("replay", "it answers no open query")
        self._answered = serial
        return answer


class NodeSeal:
    """A node's end, towards the monitor and towards a reader with the node's own key."""

    def __init__(self, keyring: Keyring | None, name: str) -> None:
        self._keyring = keyring
        self._readers = {name, MONITOR} if not keyring or MONITOR in keyring.peers else {name}
        self._boxes: dict[str, tuple[_Box, _Box]] = {}
        self._serials: dict[bytes, int] = {}  # by session, the most recently used last

    def open(self, reader: str, sealed: bytes) -> tuple[bytes, tuple[bytes, int]]:
        """The query, and the header for its answer."""
        if reader not in self._readers:
            raise PeerError("sender", f"{reader[:64]} may not read reports here")
        if reader not in self._boxes:
            self._boxes[reader] = _boxes(self._keyring, reader)
        session, serial, query = self._boxes[reader][0].open(sealed)
        if serial <= self._serials.get(session, 0):
            raise PeerError("replay", "this query, or a later one, was answered before")
        self._serials.pop(session, None)
        self._serials[session] = serial
        if len(self._serials) > MOST_SESSIONS:
            del self._serials[next(iter(self._serials))]
        return query, (session, serial)

    def seal(self, reader: str, header: tuple[bytes, int], answer: bytes) -> bytes:
        return self._boxes[reader][1].seal(*header, answer)
