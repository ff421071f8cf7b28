import pytest

from agentd.config.addresses import is_loopback, parse_address
from agentd.config.topology import Address
from agentd.errors import InputError


@pytest.mark.parametrize(
    ("text", "host", "loopback"),
    [
        ("127.0.0.1:7401", "127.0.0.1", True),
        ("tcp://127.8.0.2:7401", "127.8.0.2", True),
        ("LocalHost:7401", "LocalHost", True),
        ("[::1]:7401", "::1", True),
        ("[::ffff:127.0.0.1]:7401", "::ffff:127.0.0.1", True),
        ("[fe80::1%eth0]:7401", "fe80::1%eth0", False),
        ("127.example.org:7401", "127.example.org", False),
        ("localhost.example.org:7401", "localhost.example.org", False),
        ("node_1:7401", "node_1", False),
        ("0.0.0.0:7401", "0.0.0.0", False),
        ("*:7401", "*", False),
    ],
)
def test_addresses(text, host, loopback):
    address = parse_address(text)
    assert address == Address(host, 7401) == parse_address(str(address))
    assert is_loopback(address) is loopback


@pytest.mark.parametrize(
    "text",
    ["", "7401", "a", "a:", ":1", "a:0", "a:65536", "::1:7", "[a]:1", "10.0.5:1", "a b:1", "a;b:1"],
)
def test_malformed_addresses_are_refused(text):
    with pytest.raises(InputError):
        parse_address(text)
