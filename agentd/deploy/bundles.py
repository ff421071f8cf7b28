"""Bundles for systemd: a folder for each node and one for the monitor, each with an installer."""

import os
import re
import shlex
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from agentd.config.addresses import is_loopback
from agentd.config.loader import MAX_FILE_MIB, parse_topology
from agentd.config.mqtt import logins
from agentd.config.textfile import read_text
from agentd.config.topology import MONITOR, Topology
from agentd.daemon.keys import SECRET_CREDENTIAL, create_keys, load_keyring, secret_path
from agentd.daemon.mqtt.credentials import PASSWORD_CREDENTIAL, password_path
from agentd.daemon.state import MODEL
from agentd.deploy.kit import Kits, shipped_files, shipped_path, slug
from agentd.deploy.output import Files, check_output, under, write_output
from agentd.deploy.package import TEMPLATES, Wheel, own_wheel
from agentd.errors import InputError
from agentd.text import counted, listing

UNIT = "agentd@.service"
INSTALLED = Path("/etc/agentd")
MODELS = Path("/var/lib/agentd-model")
# The unit's sandbox hides these, so a live file's folder in them must be lent to it.
HIDDEN = tuple(map(Path, ("/home", "/root", "/run/user", "/tmp", "/var/tmp", "/etc/agentd")))
FIRST_OPEN_PORT = 1024


class Bundles(NamedTuple):
    contents: dict[str, str]  # by folder: whose it is, and where its data comes from
    notices: list[str]


def instance_name(node: str) -> str:
    """The name after `agentd@`, and of the node's folders. Escaped names are painful to type."""
    return node if re.fullmatch(r"\w[\w.-]*", node, re.ASCII) else slug(node)


def write_bundles(topology: Topology, folder: Path, extras: Collection[str] = ()) -> Bundles:
    """Keys that are lacking are made in the topology's own key folder, so that they last."""
    check_output(folder, topology)
    _check_ports(topology)
    live = _live_files(topology)
    on_file = {n: s.data for n, s in topology.nodes.items() if s.data and not s.subscription}
    local = {name: data for name, data in on_file.items() if name not in live}
    if any(spec.uses_mqtt for spec in topology.nodes.values()):
        extras = [*extras, "mqtt"]
    notices = []
    if topology.network.security != "none":
        topology = replace(topology, network=replace(topology.network, security="curve"))
        notices += _provide_keys(topology)
    kits, wheel = Kits(topology, local), own_wheel(extras)
    files: Files = {}
    for name in (*topology.nodes, MONITOR):
        kit = kits.files(name)
        logs_in = name != MONITOR and bool(logins(topology.nodes[name]))
        installer = _installer(name, kit, live.get(name), wheel, logs_in=logs_in)
        files |= under(instance_name(name), kit | installer)
    write_output(folder, files)
    contents = {instance_name(n): _describe(topology, n, live) for n in topology.nodes}
    contents[MONITOR] = "for watching the network"
    return Bundles(contents, [*notices, *_cautions(topology, kits)])


def _live_files(topology: Topology) -> dict[str, Path]:
    """Data that the file names by an absolute path: it stays put when the file is moved."""
    moved = parse_topology(read_text(topology.path, MAX_FILE_MIB), topology.path / "moved")
    return {n: s.data for n, s in topology.nodes.items() if s.data and s == moved.nodes[n]}


def _check_ports(topology: Topology) -> None:
    for name, spec in topology.nodes.items():
        if (bound := spec.listen or spec.address) and (port := bound.port) < FIRST_OPEN_PORT:
            raise InputError(
                f"{name} would listen on port {port}, which needs privileges that the service"
                f" lacks; choose one from {FIRST_OPEN_PORT} up"
            )


def _provide_keys(topology: Topology) -> list[str]:
    keys, names = topology.network.keys, [*topology.nodes, MONITOR]
    made = create_keys(topology, names)
    held = [name for name in names if secret_path(keys, name).exists()]
    for name in held:  # a damaged key is better found here than on the device
        load_keyring(topology, name, [n for n in names if n != name] if name == held[0] else [])
    notices = [f"made {counted(len(made), 'key pair')} in {keys}; keep them"] if made else []
    if absent := [name for name in names if name not in held]:
        notices.append(f"{keys} has no secret for {listing(absent)}; each device must have its own")
    return notices


def _installer(name: str, kit: Files, live: Path | None, wheel: Wheel, *, logs_in: bool) -> Files:
    lent = _folder_to_lend(live) if live else None
    values = {
        "node": name,
        "instance": instance_name(name),
        "wheel": wheel.name,
        "extras": wheel.extras,
        "live_file": live,
        "lent_folder": lent,
    }
    settings = [f"{key}={shlex.quote(str(value or ''))}" for key, value in values.items()]
    settings.append(f"set -- {shlex.join(str(path) for path in kit)}")
    script = (TEMPLATES / "install.sh").read_text().replace("# SETTINGS", "\n".join(settings))
    files: Files = {Path("install.sh"): script.encode(), Path(wheel.name): wheel.content}
    if name != MONITOR:
        files[Path(UNIT)] = TEMPLATES / UNIT
        lines = [*_drop_in(name, lent), *(_password_lines(name) if logs_in else ())]
        files[Path("bundle.conf")] = "".join(f"{line}\n" for line in lines).encode()
    return files


def _folder_to_lend(live: Path) -> Path | None:
    """The folder and not the file, which a logger may replace; of a pattern, what is fixed."""
    folders = Path(os.path.normpath(live)).parents
    folder = next(folder for folder in folders if not set("*?") & set(str(folder)))
    return folder if any(map(folder.is_relative_to, HIDDEN)) else None


def _drop_in(name: str, lent: Path | None) -> Iterator[str]:
    yield "# install.sh replaces this file. Make your own changes with `systemctl edit`."
    yield "[Service]"
    if instance_name(name) != name:
        secret = secret_path(INSTALLED / instance_name(name) / "keys", name)
        yield f"Environment={_quoted(f'NODE={name}')}"
        yield "LoadCredential="
        yield f"LoadCredential={SECRET_CREDENTIAL}:{str(secret).replace('%', '%%')}"
    copies = MODELS / instance_name(name)
    yield "# The group agentd-model may read the model's copy, and agentd-node may write it."
    yield f"Environment=AGENTD_MODEL_COPY={copies / MODEL}"
    yield "SupplementaryGroups=agentd-node"
    yield f"TemporaryFileSystem={MODELS}:ro"
    yield f"BindPaths=-{copies}"
    if lent:
        yield f"BindReadOnlyPaths={_quoted(str(lent))}"


def _password_lines(name: str) -> Iterator[str]:
    path = str(_installed_password(name)).replace("%", "%%")
    yield f"LoadCredential={PASSWORD_CREDENTIAL}:{path}"
    yield "# With a blank in place of a missing file, the node itself says what is wrong."
    yield f"SetCredential={PASSWORD_CREDENTIAL}:\\n"


def _installed_password(name: str) -> Path:
    return password_path(INSTALLED / instance_name(name) / "keys", name)


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%") + '"'


def _describe(topology: Topology, name: str, live: dict[str, Path]) -> str:
    data = topology.nodes[name].data
    if data is None:
        source = "a relay"
    elif subscription := topology.nodes[name].subscription:
        source = f"subscribes to {subscription}"
    elif name in live:
        source = f"reads {data} on the device"
    elif shipped_files(data):
        source = f"with a copy of {data.name}"
    else:
        awaited = INSTALLED / instance_name(name) / shipped_path(data)
        source = f"{data.name} is not here, so it will wait for {awaited}"
    return f"{'' if instance_name(name) == name else f'{name}, '}{source}"


def _cautions(topology: Topology, kits: Kits) -> Iterator[str]:
    if local := [n for n, s in topology.nodes.items() if s.address and is_loopback(s.address)]:
        yield f"no other device can reach {listing(local)}, as the address is loopback"
    if topology.network.security == "none":
        yield "with `security: none`, anyone who can reach a node can change the model"
    for name, spec in topology.nodes.items():
        if logins(spec) and not password_path(topology.network.keys, name).exists():
            yield f"before installing {name}, put its MQTT password in {_installed_password(name)}"
    if kits.lacks_loss:
        yield (
            f"the loss {topology.problem.loss} is not beside the topology file; on each device,"
            " install it with /opt/agentd/bin/pip"
        )
