"""Keyed daemons in network namespaces, on a bridge that leads nowhere else."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

from tests.deployment.rooms import AGENTD, assert_right, write_network
from tests.deployment.shell import run, wait_for

pytestmark = pytest.mark.deployment

IPS = {"a": "192.0.2.1", "b": "192.0.2.2", "c": "192.0.2.3"}
ADDRESSES = {name: f"{ip}:7401" for name, ip in IPS.items()}
PARTITION_S = 30
OUTSIDE = {"hub": "192.0.2.1", "router": "192.0.2.2", "desk": "192.0.2.3"}
AT_HOME = {"a": "198.51.100.11", "b": "198.51.100.12", "c": "198.51.100.13"}
GATEWAY = "198.51.100.1"
HOME_ROUTER = """table ip home {
  chain out { type nat hook postrouting priority 100; oifname eth0 masquerade random; }
  chain through {
    type filter hook forward priority 0; iifname eth0 ct state != established counter drop;
  }
  chain own { type filter hook input priority 0; iifname eth0 drop; }
}"""
# Names come from the test's hosts file alone, so no look-up goes anywhere.
_WITH_PRIVATE_NAMES = (
    'mount --bind hosts /etc/hosts && mount --bind nsswitch.conf /etc/nsswitch.conf && exec "$@"'
)


class Lan:
    """The namespaces of `ips` share the bridge."""

    def __init__(self, folder, cleanup, ips):
        self.folder, self._cleanup = folder, cleanup
        self._daemons = []
        (folder / "nsswitch.conf").write_text("hosts: files\n")
        self.set_hosts({})
        self._add("switch")
        self.ip("switch", "link add bridge0 up type bridge")
        for name, ip in ips.items():
            self._plug(name, "switch", ip)

    def add_nat(self, router, ips):
        """A home router: it masquerades what leaves, and lets nothing in that was not asked for."""
        self.ip(router, "link add bridge0 up type bridge")
        self.ip(router, f"address add {GATEWAY}/24 dev bridge0")
        for name, ip in ips.items():
            self._plug(name, router, ip)
            self.ip(name, f"route add default via {GATEWAY}")
        self.run(router, "sh", "-c", "echo 1 >/proc/sys/net/ipv4/ip_forward")
        self._nft(router, HOME_ROUTER)

    def _add(self, name):
        run("ip", "netns", "add", self._namespace(name))
        self._cleanup.callback(run, "ip", "netns", "delete", self._namespace(name))

    def _plug(self, name, switch, ip):
        self._add(name)
        peer = f"peer name eth0 netns {self._namespace(name)}"
        self.ip(switch, f"link add to-{name} up master bridge0 type veth {peer}")
        for command in ("link set lo up", "link set eth0 up", f"address add {ip}/24 dev eth0"):
            self.ip(name, command)

    def run(self, name, *command, **options):
        return run(*self._inside(name, *command), cwd=self.folder, **options)

    def ip(self, name, command):
        run("ip", "-netns", self._namespace(name), *command.split())

    def set_hosts(self, ips):
        lines = [f"{ip} {name}.test\n" for name, ip in ips.items()]
        (self.folder / "hosts").write_text("".join(lines))

    def start(self, names=IPS):
        run(*AGENTD, "keygen", self.folder / "topology.yaml")
        for name in names:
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
        command = (*AGENTD, "status", "topology.yaml", f"--node={name}", "--json")
        return json.loads(self.run(name, *command, check=False).stdout)["nodes"][name]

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
        wait_for(lambda: len(self.model_files()) == len(self._daemons), "every model", timeout_s)
        assert all(daemon.poll() is None for daemon in self._daemons)
        return [json.loads(file.read_text()) for file in self.model_files()]

    def _nft(self, name, script):
        return self.run(name, "nft", script).stdout

    def _inside(self, name, *command):
        # `ip netns exec` gives the command a mount namespace of its own, too.
        enter = ["ip", "netns", "exec", self._namespace(name)]
        return [*enter, "sh", "-c", _WITH_PRIVATE_NAMES, "sh", *command]

    def _namespace(self, name):
        return f"agentd-{os.getpid()}-{name}"


@pytest.fixture
def lan(tmp_path, request):
    if os.geteuid() or not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("needs root, iproute2 and nftables")
    with ExitStack() as cleanup:
        lan = Lan(tmp_path, cleanup, getattr(request, "param", IPS))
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


@pytest.mark.parametrize("lan", [OUTSIDE], indirect=True)
def test_nodes_behind_nat_converge_are_watched_through_the_hub_and_outlive_new_addresses(lan):
    addresses = {"hub": f"{OUTSIDE['hub']}:7401"} | dict.fromkeys(AT_HOME)
    file, shards = write_network(lan.folder, addresses, peer_timeout=2)
    file.write_text(json.dumps(json.loads(file.read_text()) | {"links": "star"}))
    lan.add_nat("router", AT_HOME)
    lan.start(addresses)

    # Even with a route to the home, the hub cannot call in.
    lan.ip("hub", f"route add 198.51.100.0/24 via {OUTSIDE['router']}")
    call = f"import socket; socket.create_connection(({AT_HOME['a']!r}, 7401), 0.3)"
    assert "timed out" in lan.run("hub", sys.executable, "-c", call, check=False).stderr

    def check_from_the_desk():
        rows = sum(len(shard.read_text().splitlines()) - 1 for shard in shards)
        wait_for(lambda: {model["rows"] for model in lan.models()} == {rows}, "the refit")
        command = ("monitor", file, "--via=hub", "--until-done", "--json", "--timeout=60")
        watched = json.loads(lan.run("desk", *AGENTD, *command).stdout.splitlines()[-1])
        assert_right([watched, *lan.models()[1:]], shards)
        status = lan.run("desk", *AGENTD, "status", file, "--json", "--timeout=30")
        assert {n["state"] for n in json.loads(status.stdout)["nodes"].values()} == {"converged"}

    def move(name, old, new, shard):
        lan.ip(name, f"address del {old}/24 dev eth0")
        lan.ip(name, f"address add {new}/24 dev eth0")
        with shard.open("a") as rows:
            rows.write("0.5,-1,2,1\n")

    check_from_the_desk()
    move("a", AT_HOME["a"], "198.51.100.99", shards[1])
    lan.ip("a", f"route add default via {GATEWAY}")
    check_from_the_desk()
    # With its public address the router also forgets every connection.
    move("router", OUTSIDE["router"], "192.0.2.99", shards[0])
    check_from_the_desk()
