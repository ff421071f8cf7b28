"""What `agentd deploy` writes. tests/deployment runs it under real Docker and systemd."""

import json
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner

from agentd.cli.deploy import command
from agentd.config.loader import load_topology
from agentd.daemon.sockets import keyring_of
from agentd.data.shard import load_shard
from agentd.deploy.bundles import instance_name
from agentd.deploy.package import TEMPLATES, own_wheel
from agentd.deploy.testbed import IMAGE_USER, service_name
from agentd.errors import InputError
from agentd.protocol.settings import settings_of

DEPLOY = Path(__file__).parents[2] / "deploy"
AWKWARD = ["a b", "a-b", "A_B", "7", "0x7f", "-x", ".x", "localhost", "屋根", "厨房", "é" * 30]
AWKWARD += ["$HOME ${x}", 'it\'s "5%i"; `id` $(id)', "# SETTINGS"]
both = pytest.mark.parametrize("target", ["compose", "systemd"])


@pytest.fixture
def source(tmp_path):
    folder = tmp_path / "it's $here"
    folder.mkdir()
    return folder


@pytest.fixture
def out(tmp_path):
    return tmp_path / 'the "$out"'


def network(folder, data, problem=None, **sections):
    """`data` has each node's path, or None. Relative paths get a file that names its node."""
    nodes = {}
    for number, (name, path) in enumerate(data.items()):
        nodes[name] = {"address": f"device{number}:7401"} | ({"data": str(path)} if path else {})
        if path and not Path(path).is_absolute():
            (folder / path).parent.mkdir(exist_ok=True)
            (folder / path).write_text(f"x,y\n{number},1\n")
    problem = problem or {"loss": "squared", "target": "y", "l1": 1e-7}
    document = {"problem": problem, "nodes": nodes, "links": "ring", **sections}
    (folder / "net.yaml").write_text(json.dumps(document, ensure_ascii=False))
    return folder / "net.yaml"


def deploy(target, file, out, *options):
    arguments = [target, str(file), f"--out={out}", *options]
    done = CliRunner().invoke(command, arguments, catch_exceptions=False)
    assert done.exit_code == 0
    return done.output


def folder_of(target, out, name):
    return out / "nodes" / service_name(name) if target == "compose" else out / instance_name(name)


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


@pytest.mark.parametrize("name", ["agentd@.service", "Dockerfile"])
def test_the_files_in_deploy_are_the_packaged_ones(name):
    assert (DEPLOY / name).read_text() == (TEMPLATES / name).read_text()


@both
def test_each_node_gets_the_same_settings_and_only_its_own_secret_and_data(target, source, out):
    data = {"a": "a/rows.csv", "b": "b/rows.csv", "far": "../far.csv", "relay": None}
    file = network(source, data, solver={"method": "ic-admm", "c": 0.1})
    deploy(target, file, out)
    texts, keyrings = set(), {}
    for name in [*data, "monitor"]:
        folder = folder_of(target, out, name)
        topology = load_topology(folder / "topology.yaml")
        texts.add(topology.path.read_text())
        assert settings_of(topology) == settings_of(load_topology(file))
        (secret,) = folder.rglob("*.secret")
        assert (secret.name, secret.stat().st_mode & 0o777) == (f"{name}.secret", 0o600)
        own = [(source / data[name]).read_text()] if data.get(name) else []
        assert [path.read_text() for path in folder.rglob("*.csv")] == own
        if own:
            assert [topology.nodes[name].data] == list(folder.rglob("*.csv"))
        if name in data:
            keyrings[name] = keyring_of(topology, name)
    assert len(texts) == 1
    assert keyrings["a"].peers["b"] == keyrings["b"].public
    assert {path.stat().st_mode & 0o777 for path in (out, *out.glob("*/"))} == {0o700}


@both
def test_every_kind_of_problem_keeps_its_settings(target, source, out):
    constraints = {"power": 189.2, "$fumes": {"at_most": 90}}
    file = network(source, {"a": "a.csv"}, {"kind": "coupled", "constraints": constraints})
    deploy(target, file, out)
    written = load_topology(folder_of(target, out, "a") / "topology.yaml")
    assert written.problem == load_topology(file).problem


@both
def test_a_users_loss_travels_with_what_it_imports_and_nothing_else(target, source, out):
    (source / "mine.py").write_text("import numpy\nfrom parts.tails import weight\n")
    (source / "parts").mkdir()
    for name in ("parts/tails.py", "parts/private.csv", "unrelated.py"):
        (source / name).write_text("import mine\n")
    file = network(source, {"a": "a.csv"}, {"loss": "mine:Loss", "target": "y"})
    assert "not beside" not in deploy(target, file, out)
    shipped = {str(p) for p in contents(folder_of(target, out, "a")) if p.suffix in (".py", ".csv")}
    assert shipped == {"mine.py", "parts/tails.py", "data/a.csv"}
    (source / "mine.py").unlink()
    assert "mine:Loss is not beside the topology file" in deploy(target, file, out)


@both
def test_writing_again_drops_a_removed_node_and_keeps_the_users_files(target, source, out):
    deploy(target, network(source, {"a": "a.csv", "b": "b.csv"}), out)
    note = folder_of(target, out, "a") / "note.txt"
    note.write_text("mine")
    deploy(target, network(source, {"a": "a.csv"}), out)
    assert not folder_of(target, out, "b").exists()
    assert not list(out.rglob("b.*"))
    assert note.read_text() == "mine"


@both
def test_a_folder_with_other_files_is_refused_and_untouched(target, source, out):
    file = network(source, {"a": "a.csv"})
    out.mkdir()
    (out / "thesis.tex").write_text("years of work")
    before = contents(source.parent)
    for place, words in [(out, "did not write"), (source, "is an input"), (file, "is a file")]:
        with pytest.raises(InputError, match=words):
            deploy(target, file, place)
    assert contents(source.parent) == before


@both
def test_a_failed_writing_leaves_the_earlier_one(target, source, out):
    file = network(source, {"a": "a.csv"})
    deploy(target, file, out)
    before = contents(out)
    (source / "a.csv").unlink()
    os.mkfifo(source / "a.csv")
    with pytest.raises(InputError, match=r"a\.csv is not a file"):
        deploy(target, file, out)
    assert contents(out) == before


def test_any_node_name_gets_a_host_name_and_reaches_its_container_as_text(source, out):
    names = ["kitchen", *AWKWARD]
    deploy("compose", network(source, dict.fromkeys(names, "rows.csv")), out)
    services = yaml.safe_load((out / "compose.yaml").read_text())["services"]
    topology = load_topology(out / "nodes/monitor/topology.yaml")
    hosts = [topology.nodes[name].address.host for name in names]
    assert list(services) == ["monitor", *hosts]
    assert hosts[0] == "kitchen" and "localhost" not in hosts
    for name, host in zip(names, hosts, strict=True):
        assert re.fullmatch("[a-z][a-z0-9-]{0,61}[a-z0-9]", host)
        for words in (services[host]["command"], services[host]["healthcheck"]["test"]):
            assert words[-1] == f"--node={name.replace('$', '$$')}"
        assert (out / services[host]["volumes"][0]["source"] / f"keys/{name}.secret").exists()


@both
def test_a_node_without_an_address_keeps_dialling_out(target, source, out):
    file = network(source, {"hub": None, "flat": "a.csv"})
    file.write_text(file.read_text().replace('"address": "device1:7401", ', ""))
    deploy(target, file, out)
    topology = load_topology(folder_of(target, out, "flat") / "topology.yaml")
    assert topology.nodes["flat"].address is None
    assert str(topology.nodes["flat"].listen) == (
        "127.0.0.1:7401" if target == "compose" else "None"
    )
    assert "hub" in keyring_of(topology, "flat").peers


def test_a_testbed_is_keyed_with_keys_of_its_own_that_its_user_can_read(source, out):
    deploy("compose", network(source, {"a": "a.csv"}, network={"security": "none"}), out)
    assert load_topology(out / "nodes/a/topology.yaml").network.security == "curve"
    assert not (source / "keys").exists()
    user = yaml.safe_load((out / "compose.yaml").read_text())["services"]["a"]["user"]
    owner = (out / "nodes/a/keys/a.secret").stat().st_uid
    assert int(user.partition(":")[0]) == owner == (os.geteuid() or IMAGE_USER)
    assert f"USER {IMAGE_USER}:" in (out / "image/Dockerfile").read_text()


def test_a_testbed_builds_its_image_and_never_pulls_it(source, out):
    deploy("compose", network(source, {"a": "a.csv", "b": None}), out)
    services = yaml.safe_load((out / "compose.yaml").read_text())["services"]
    policies = {name: service["pull_policy"] for name, service in services.items()}
    assert policies == {"monitor": "build", "a": "never", "b": "never"}
    assert len({service["image"] for service in services.values()}) == 1


@pytest.mark.parametrize(
    ("target", "file", "words"),
    [("compose", "compose.yaml", ".whl[plot]"), ("systemd", "a/install.sh", "extras='[plot]'")],
)
def test_an_extra_is_installed_with_the_package(target, file, words, source, out):
    topology = network(source, {"a": "a.csv"})
    deploy(target, topology, out, "--extra=plot")
    assert words in (out / file).read_text()
    with pytest.raises(InputError, match=r"no extra 'plots'; choose from .*plot"):
        deploy(target, topology, out, "--extra=plots")


def test_a_testbed_needs_every_nodes_data(source, out):
    with pytest.raises(InputError, match="copy the data of a to this machine"):
        deploy("compose", network(source, {"a": source / "absent.csv"}), out)
    assert not out.exists()


def test_any_node_name_gets_a_unit_name_and_reaches_its_installer_as_text(source, out):
    names = ["Hall-2.a", *AWKWARD]
    deploy("systemd", network(source, dict.fromkeys(names, "it's $x.csv")), out)
    assert instance_name("Hall-2.a") == "Hall-2.a"
    assert len(set(map(instance_name, names))) == len(names)
    for name in names:
        bundle = out / instance_name(name)
        assert re.fullmatch(r"\w[\w.-]*", bundle.name, re.ASCII)
        settings = (bundle / "install.sh").read_text().partition("\nvenv=")[0]
        script = settings + 'printf "%s\\n" "$node" "$@"'
        shown = subprocess.check_output(["sh", "-c", script, bundle / "install.sh"], text=True)
        node, *files = shown.splitlines()
        assert node == name
        assert "data/it's $x.csv" in files and all((bundle / file).exists() for file in files)


def test_an_absolute_path_is_read_on_the_device_and_never_copied(source, out):
    beside = source / "live.csv"
    beside.write_text("x,y\n1,1\n")
    paths = {"a": beside, "b": Path("/home/pi/5% logs/b.csv"), "c": Path("/var/log/c.csv")}
    deploy("systemd", network(source, paths), out)
    assert not list(out.rglob("*.csv"))
    assert {n: s.data for n, s in load_topology(out / "a/topology.yaml").nodes.items()} == paths
    assert 'BindReadOnlyPaths="/home/pi/5%% logs"\n' in (out / "b/bundle.conf").read_text()
    assert "BindReadOnly" not in (out / "c/bundle.conf").read_text()


def test_a_bundle_says_where_it_will_wait_for_absent_data(source, out):
    file = network(source, {"a": "a.csv"})
    (source / "a.csv").unlink()
    assert "will wait for /etc/agentd/a/data/a.csv" in deploy("systemd", file, out)
    assert "a.csv" not in (out / "a/install.sh").read_text()


def test_bundles_keep_their_keys_and_accept_a_secret_that_stays_on_its_device(source, out):
    file = network(source, {"a": "a.csv", "b": "b.csv"})
    assert "made 3 key pairs" in deploy("systemd", file, out)
    first = contents(out)
    assert "made" not in deploy("systemd", file, out)
    assert contents(out) == first
    (source / "keys/b.secret").unlink()
    assert "has no secret for b" in deploy("systemd", file, out)
    assert not list((out / "b").rglob("*.secret"))
    (source / "keys/b.pub").write_text("damaged")
    with pytest.raises(InputError, match=r"b\.pub is not a key"):
        deploy("systemd", file, out)


def test_bundles_without_security_have_no_keys_and_say_so(source, out):
    file = network(source, {"a": "a.csv"}, network={"security": "none"})
    assert "anyone who can reach a node" in deploy("systemd", file, out)
    assert not list(source.parent.rglob("keys"))


def test_a_privileged_port_is_refused(source, out):
    file = network(source, {"a": "a.csv"})
    file.write_text(file.read_text().replace("7401", "443"))
    with pytest.raises(InputError, match="port 443, which needs privileges"):
        deploy("systemd", file, out)


def test_the_wheel_installs_and_then_makes_the_same_wheel(tmp_path):
    wheel = own_wheel()
    (tmp_path / wheel.name).write_bytes(wheel.content)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-deps"]
    subprocess.run([*pip, "--no-compile", "--target=site", wheel.name], cwd=tmp_path, check=True)
    assert (tmp_path / "site/bin/agentd").exists()
    code = "from agentd.deploy import package as p; print(p.__file__)\n"
    code += "open('again.whl', 'wb').write(p.own_wheel().content)"
    origin = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path / "site", text=True)
    assert origin.startswith(str(tmp_path))
    assert (tmp_path / "site/again.whl").read_bytes() == wheel.content
    assert "agentd/deploy/templates/install.sh" in zipfile.ZipFile(tmp_path / wheel.name).namelist()


@both
@pytest.mark.parametrize("data", ["logs", "logs/*.csv", "l*/*.csv"])
def test_a_folder_or_a_pattern_is_shipped_with_its_files(source, out, target, data):
    file = network(source, {"a": "logs/1.csv"})
    (source / "logs/2.csv").write_text("x,y\n5,6\n")
    file.write_text(file.read_text().replace("logs/1.csv", data))
    deploy(target, file, out)
    assert load_shard(load_topology(folder_of(target, out, "a") / "topology.yaml"), "a").rows == 2
