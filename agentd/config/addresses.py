"""Reading `host:port`. Nothing here asks DNS, so every device reaches the same verdict."""

import re
from ipaddress import IPv4Address, IPv6Address, ip_address

from agentd.config.topology import Address, Topology
from agentd.errors import InputError

MAX_PORT = 65535
MAX_HOST_CHARACTERS = 253
_HOST_AND_PORT = re.compile(r"(?:tcp://)?(?:\[([^\]]*)\]|([^:\[\]]*)):([0-9]{1,9})", re.IGNORECASE)
_HOST_NAME = re.compile(r"(\w[\w-]{0,62}\.)*\w[\w-]{0,62}\.?", re.ASCII)
_IPV6 = re.compile(r"[0-9a-fA-F.]*:[0-9a-fA-F:.]*(%[\w.-]+)?", re.ASCII)


def parse_address(text: str) -> Address:
    """`sensor.local:7401`, `10.0.0.5:7401`, `[::1]:7401`, or `*:7401` for a listener."""
    match = _HOST_AND_PORT.fullmatch(text.strip())
    if not match:
        raise InputError(
            f"{text!r} is not an address; write host:port, such as 10.0.0.5:7401 or [::1]:7401"
        )
    bracketed, plain, port = match.groups()
    if not 1 <= int(port) <= MAX_PORT:
        raise InputError(f"the port of {text!r} must be from 1 to {MAX_PORT}")
    host = plain if bracketed is None else bracketed
    if not (_is_host(host) if bracketed is None else _IPV6.fullmatch(host) and _ip(host)):
        raise InputError(f"{host!r} in {text!r} is neither a host name nor an IP address")
    return Address(host, int(port))


def is_loopback(address: Address) -> bool:
    ip = _ip(address.host)
    return ip.is_loopback if ip else address.host.lower().rstrip(".") == "localhost"


def is_local(topology: Topology, name: str) -> bool:
    """Whether the node must run on one machine with a neighbour, as loopback joins them."""
    if address := topology.nodes[name].address:
        return is_loopback(address)
    dialled = [topology.nodes[near].address for near in topology.graph[name]]
    return not dialled or any(is_loopback(address) for address in dialled if address)


def is_wildcard(address: Address) -> bool:
    """True if it means "every interface", which can be bound but not dialled."""
    ip = _ip(address.host)
    return ip.is_unspecified if ip else address.host == "*"


def canonical(address: Address) -> Address:
    """One spelling for all the ways to write an address."""
    host = str(_ip(address.host) or address.host.lower().rstrip("."))
    return Address("127.0.0.1" if host == "localhost" else host, address.port)


def _is_host(host: str) -> bool:
    if host == "*" or _ip(host):
        return True
    # A resolver would read `10.0.5` or `010.0.0.1` as some other address.
    numeric = host.rstrip(".").rpartition(".")[2].isdigit() and "." in host
    return len(host) <= MAX_HOST_CHARACTERS and not numeric and bool(_HOST_NAME.fullmatch(host))


def _ip(host: str) -> IPv4Address | IPv6Address | None:
    try:
        ip = ip_address(host)
    except ValueError:
        return None
    return ip.ipv4_mapped or ip if isinstance(ip, IPv6Address) else ip
