"""Finding ports for nodes that all run on this machine."""

import random
import socket
from itertools import islice
from pathlib import Path

from agentd.errors import AgentdError

LOOPBACK = "127.0.0.1"
_FIRST_PORT = 10_000
_USUAL_FIRST_EPHEMERAL = 32_768


def free_ports(count: int) -> list[int]:
    """Ports that are free now, below those that an outgoing connection may take at any time.

    The search starts at random, so that two networks made before either runs seldom collide.
    """
    ports = range(_FIRST_PORT, _first_ephemeral())
    start = random.SystemRandom().randrange(max(1, len(ports) - count))
    found = list(islice(filter(_is_free, [*ports[start:], *ports[:start]]), count))
    if len(found) < count:
        raise AgentdError(f"{count} ports are needed and only {len(found)} are free on {LOOPBACK}")
    return found


def _first_ephemeral() -> int:
    try:
        first = int(Path("/proc/sys/net/ipv4/ip_local_port_range").read_text().split()[0])
    except OSError:
        return _USUAL_FIRST_EPHEMERAL
    # Some machines hand out nearly every port, and then no choice is safer than another.
    return first if first >= 2 * _FIRST_PORT else _USUAL_FIRST_EPHEMERAL


def _is_free(port: int) -> bool:
    with socket.socket() as probe:
        try:
            probe.bind((LOOPBACK, port))
        except OSError:
            return False
    return True
