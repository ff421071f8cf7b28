"""Keyed daemons in network namespaces, on a bridge that leads nowhere else."""

import json
import os
import shutil
import subprocess
import time
from contextlib import ExitStack

import pytest

from tests.deployment.rooms import AGENTD, assert_right, write_network
from tests.deployment.shell import run, wait_for

pytestmark = pytest.mark.deployment

IPS = {"a": "192.0.2.1", "b": "192.0.2.2", "c": "192.0.2.3"}
ADDRESSES = {name: f"{ip}:7401" for name, ip in IPS.items()}
PARTITION_S = 30
# Names come from the test's hosts file alone, so no look-up goes anywhere.
_WITH_PRIVATE_NAMES = (
    'mount --bind hosts /etc/hosts && mount --bind nsswitch.conf /etc/nsswitch.conf && exec "$@"'
)


class Lan:
    def __init__(self, folder, cleanup):
        self.folder, self._cleanup = folder, cleanup
        self._daemons = []
        (folder / "nsswitch.conf").write_text("hosts: files\n")
        self.set_hosts({})
        for name in ("switch", *IPS):
            run("ip", "netns", "add", self._namespace(name))
            cleanup.callback(run, "ip", "netns", "delete", self._namespace(name))
        self.ip("switch", "link add bridge0 up type bridge")
        for name, ip in IPS.items():
            peer = f"peer name eth0 netns {self._namespace(name)}"
            self.ip("switch", f"link add to-{name} up master bridge0 type veth {peer}")
            for command in ("link set lo up", "link set eth0 up", f"address add {ip}/24 dev eth0"):
                self.ip(name, command)

    def ip(self, name, command):
        run("ip", "-netns", self._namespace(name), *command.split())

    def set_hosts(self, ips):
        lines = [f"{ip} {name}.test\n" for name, ip in ips.items()]
        (self.folder / "hosts").write_text("".join(lines))

    def start(self):
        run(*AGENTD, "keygen", self.folder / "topology.yaml")
        for name in IPS:
            command = self._inside(name, *AGENTD, "run", "topology.yaml", f"--node={name}")
            with (self.folder / f"{name}.log").open("w") as log:
                daemon = subprocess.Popen(command, cwd=self.folder, stderr=log)
            self._cleanup.enter_context(daemon)
            self._cleanup.callback(daemon.kill)
            self._daemons.append(daemon)

    def drop(self, name, match=""):
        """On arrival, so that the sender is told nothing."""
        rule = f"iifname eth0 meta l4proto tcp {match} counter drop"
        chain = f"chain arrivals {{ type filter hook input priority 0; {rule}; }}"
        self._nft(name, f"table inet faults {{ {chain}; }}")

    def mend(self, name):
        """Returns how many packets were dropped."""
        dropped = int(self._nft(name, "list ruleset").partition("packets ")[2].split()[0])
        self._nft(name, "delete table inet faults")
        return dropped

    def look(self, name):
        command = self._inside(name, *AGENTD, "status", "topology.yaml", f"--node={name}", "--json")
        return json.loads(run(*command, cwd=self.folder, check=False).stdout)["nodes"][name]

    def wait_until_solving(self):
        wait_for(lambda: self.look("a")["state"] == "solving", "the run")
        start = self.look("a")["round"]
        wait_for(lambda: self.look("a")["round"] > start + 5, "rounds to pass")

    def logs(self):
        return {log.stem: log.read_text() for log in self.folder.glob("*.log")}

    def hurry(self):
        (self.folder / "hurry").touch()

    def model_files(self):
        return sorted(self.folder.glob("state/*/model.json"))

    def models(self, timeout_s=60):
        wait_for(lambda: len(self.model_files()) == len(IPS), "every model", timeout_s)
        assert all(daemon.poll() is None for daemon in self._daemons)
        return [json.loads(file.read_text()) for file in self.model_files()]

    def _nft(self, name, script):
        return run(*self._inside(name, "nft", script), cwd=self.folder).stdout

    def _inside(self, name, *command):
        # `ip netns exec` gives the command a mount namespace of its own, too.
        enter = ["ip", "netns", "exec", self._namespace(name)]
        return [*enter, "sh", "-c", _WITH_PRIVATE_NAMES, "sh", *command]

    def _namespace(self, name):
        return f"agentd-{os.getpid()}-{name}"


@pytest.fixture
def lan(tmp_path):
    if os.geteuid() or not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("needs root, iproute2 and nftables")
    with ExitStack() as cleanup:
        lan = Lan(tmp_path, cleanup)
        yield lan
        print(*lan.logs().values(), sep="\n")


def test_the_model_is_right_while_every_link_loses_30_percent(lan):
    _, shards = write_network(lan.folder, ADDRESSES)
    for name in IPS:
        lan.drop(name, "numgen random mod 100 < 30")
    lan.start()
    assert_right(lan.models(timeout_s=300), shards)
    assert all(lan.mend(name) > 10 for name in IPS)


def test_a_silent_partition_of_30_seconds_is_named_and_heals(lan):
    _, shards = write_network(lan.folder, ADDRESSES, slow=True)
    lan.start()
    lan.wait_until_solving()
    lan.drop("c")
    for name in "ab":
        lan.drop(name, f"ip saddr {IPS['c']}")
    heals_at = time.monotonic() + PARTITION_S
    wait_for(lambda: "c" in lan.look("a")["missing"], "c to be missed")
    wait_for(lambda: {"a", "b"} <= set(lan.look("c")["missing"]), "c to hear nobody")
    lan.hurry()
    time.sleep(max(heals_at - time.monotonic(), 0))
    assert lan.model_files() == []
    assert all(lan.mend(name) > 0 for name in IPS)
    assert_right(lan.models(), shards)


def test_a_name_that_resolves_late_and_then_moves_is_followed(lan):
    _, shards = write_network(
        lan.folder, {n: f"{n}.test:7401" for n in IPS}, slow=True, peer_timeout=2
    )
    lan.set_hosts({name: IPS[name] for name in "ab"})
    lan.start()
    wait_for(
        lambda: "the host name of c does not resolve" in lan.look("a")["warnings"], "a warning"
    )
    lan.set_hosts(IPS)
    lan.wait_until_solving()
    assert not any("resolve" in warning for warning in lan.look("a")["warnings"])

    logged = len(lan.logs()["c"])
    lan.ip("c", f"address del {IPS['c']}/24 dev eth0")
    lan.ip("c", "address add 192.0.2.30/24 dev eth0")
    wait_for(lambda: "c: waiting for a" in lan.logs()["c"][logged:], "c to miss a")
    lan.hurry()
    assert lan.model_files() == []
    lan.set_hosts(IPS | {"c": "192.0.2.30"})
    assert_right(lan.models(), shards)
