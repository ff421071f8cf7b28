"""The bytes of a checkpoint: a magic line, a SHA-256 of the rest, and the packed Memory."""

import hashlib

from agentd.protocol.memory import Memory
from agentd.protocol.notes import pack, unpack
from agentd.protocol.wire import PeerError

FORMAT = 1
_MAGIC = b"agentd checkpoint "
_DIGEST_BYTES = 32


class UnusableCheckpoint(Exception):
    """The node goes on without it. The message says what is wrong."""


def encode_checkpoint(node: str, memory: Memory) -> bytes:
    body = pack((node, memory), limited=False)
    return b"%s%d\n%s%s" % (_MAGIC, FORMAT, hashlib.sha256(body).digest(), body)


def decode_checkpoint(node: str, data: bytes) -> Memory:
    heading, _, rest = data.partition(b"\n")
    digest, body = rest[:_DIGEST_BYTES], rest[_DIGEST_BYTES:]
    version = heading.removeprefix(_MAGIC)
    if heading.startswith(_MAGIC) and version.isdigit() and version != b"%d" % FORMAT:
        raise UnusableCheckpoint(f"has format {version.decode()}, and this release reads {FORMAT}")
    if heading != b"%s%d" % (_MAGIC, FORMAT) or hashlib.sha256(body).digest() != digest:
        raise UnusableCheckpoint("is torn or damaged")
    try:
        stored: tuple[str, Memory] = unpack(body, tuple[str, Memory])
    except PeerError:
        raise UnusableCheckpoint("is damaged") from None
    owner, memory = stored
    if owner != node:
        raise UnusableCheckpoint(f"belongs to node {owner}")
    return memory
