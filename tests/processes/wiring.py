"""What tests put between their own daemons, and how they speak to one. All is on loopback."""

import select
import socket
import threading
import zlib
from contextlib import contextmanager, suppress

import zmq

from agentd.protocol import wire
from agentd.protocol.notes import pack
from agentd.protocol.pacing import HEADER, STEPS
from agentd.protocol.status import HELLO, Hello
from tests.support.processes import POLL_S


class _Middle:
    """A thread that stands at one node's address and passes on what arrives for it."""

    def __enter__(self):
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *exception):
        self._ended.set()
        self._thread.join()


def _step_of(piece):
    # A packet may end anywhere in a value, even within its header.
    is_step = piece.topic in STEPS and len(piece.data) >= HEADER.size and not piece.offset
    return HEADER.unpack_from(piece.data)[2] if is_step else -1


class Dam(_Middle):
    """Drops the exchange's messages to a node from one step on, which holds a run, until `open`."""

    def __init__(self, deployment, name, from_round):
        self._from_round, self._is_open = from_round, False
        self._context = zmq.Context()
        self._in, self._out = self._context.socket(zmq.ROUTER), self._context.socket(zmq.DEALER)
        self._out.connect(f"tcp://127.0.0.1:{deployment.port(name)}")
        self._in.bind("tcp://127.0.0.1:*")
        deployment.divert(name, int(self._in.last_endpoint.rpartition(b":")[2]))

    def open(self):
        self._is_open = True

    def _serve(self):
        while not self._ended.is_set():
            if self._in.poll(1000 * POLL_S):
                data = self._in.recv_multipart()[1]
                body = wire.decode(data)[1]
                is_late = any(_step_of(p) >= self._from_round for p in getattr(body, "pieces", ()))
                if self._is_open or not is_late:
                    with suppress(zmq.Again):
                        self._out.send(data, zmq.DONTWAIT)
        self._context.destroy(linger=0)


class Tap(_Middle):
    """Keeps every byte that passes to or from a node's listener."""

    def __init__(self, deployment, name):
        self.captured = bytearray()
        self._target = ("127.0.0.1", deployment.port(name))
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._other_end = {}
        deployment.divert(name, self._listener.getsockname()[1])

    def _serve(self):
        while not self._ended.is_set():
            ready = select.select([self._listener, *self._other_end], [], [], POLL_S)[0]
            if self._listener in ready:
                self._accept()
            elif ready:
                self._pass_on(ready[0])
        for end in (self._listener, *self._other_end):
            end.close()

    def _accept(self):
        near = self._listener.accept()[0]
        try:
            far = socket.create_connection(self._target)
        except OSError:
            near.close()
        else:
            self._other_end |= {near: far, far: near}

    def _pass_on(self, source):
        with suppress(OSError):
            if data := source.recv(1 << 16):
                self.captured += data
                self._other_end[source].sendall(data)
                return
        for end in (source, self._other_end[source]):
            del self._other_end[end]
            end.close()


@contextmanager
def line_to(deployment, name, secret=None):
    """A connection to one of the deployment's own daemons, under a key if a secret is given."""
    with zmq.Context() as context, context.socket(zmq.DEALER) as line:
        line.linger = 0
        if secret:
            line.curve_secretkey, line.curve_publickey = secret, zmq.curve_public(secret)
            line.curve_serverkey = (deployment.folder / f"keys/{name}.pub").read_bytes().strip()
        line.connect(f"tcp://127.0.0.1:{deployment.port(name)}")
        yield line


def restart_notice(sender):
    """A packet that tells of a restart with other settings, if the node believes it."""
    hello = pack(Hello({"name": "another"}, "", True, True))
    piece = wire.Piece(HELLO, zlib.crc32(hello), len(hello), 0, hello)
    return wire.encode(sender, wire.Packet(1, 0, 0, wire.Want.NOTHING, None, [piece]))
