import shutil

import pytest

from agentd.config.loader import load_topology
from agentd.daemon.keys import create_keys, uses_curve
from agentd.daemon.sockets import keyring_of
from agentd.errors import InputError


@pytest.fixture
def load(tmp_path):
    def load(host="127.0.0.1", security="auto"):
        (tmp_path / "topology.yaml").write_text(f"""
problem: {{loss: squared, target: y}}
network: {{security: {security}}}
nodes:
  a: {{address: "127.0.0.1:7400", data: a.csv}}
  b: {{address: "{host}:7401"}}
  c: {{address: "127.0.0.1:7402"}}
links: line
""")
        return load_topology(tmp_path / "topology.yaml")

    return load


@pytest.fixture
def keyed(load):
    topology = load()
    create_keys(topology, ["a", "b", "c", "monitor"])
    return topology


def test_links_are_clear_only_on_loopback_without_keys_or_when_asked(load):
    assert not uses_curve(load()) and not uses_curve(load("b.invalid", "none"))
    assert uses_curve(load("b.invalid")) and uses_curve(load(security="curve"))
    create_keys(load(), ["c"])
    assert uses_curve(load())


def test_a_node_admits_only_its_neighbours_and_the_monitor(keyed):
    keyring = keyring_of(keyed, "a")
    assert set(keyring.peers) == {"b", "monitor"}
    assert keyring.secret.decode() not in repr(keyring)


@pytest.mark.parametrize(
    ("source", "target", "words"),
    [
        ("c.pub", "a.pub", "does not belong to the secret of a"),
        ("monitor.pub", "b.pub", "b and monitor share a key"),
        ("../topology.yaml", "b.pub", "is not a key"),
    ],
)
def test_a_file_copied_to_the_wrong_name_is_refused(keyed, source, target, words):
    shutil.copy(keyed.network.keys / source, keyed.network.keys / target)
    with pytest.raises(InputError, match=words):
        keyring_of(keyed, "a")


def test_the_advice_for_a_lost_secret_works(keyed):
    (keyed.network.keys / "a.secret").unlink()
    with pytest.raises(InputError, match=r"delete a\.pub, run keygen again"):
        keyring_of(keyed, "a")
    (keyed.network.keys / "a.pub").unlink()
    assert create_keys(keyed, ["a", "b"]) == ["a"] and keyring_of(keyed, "a")


def test_a_secret_that_others_can_read_is_warned_of(keyed, caplog):
    (keyed.network.keys / "a.secret").chmod(0o644)
    assert keyring_of(keyed, "a") and "chmod 600" in caplog.text


def test_empty_key_files_are_made_anew(keyed):
    for name in ("a.pub", "a.secret", "b.pub"):
        (keyed.network.keys / name).write_bytes(b"")
    kept = (keyed.network.keys / "b.secret").read_bytes().strip()
    assert create_keys(keyed, ["a", "b", "c"]) == ["a", "b"]
    assert keyring_of(keyed, "b").secret == kept
    assert keyring_of(keyed, "b").peers["a"] == keyring_of(keyed, "a").public
