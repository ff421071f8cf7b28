"""What one node, or the monitor, needs in its folder: the same for a device and a container."""

import hashlib
import re
import unicodedata
from pathlib import Path

from msgspec.structs import replace

from agentd.config.loss_files import loss_files, own_module
from agentd.config.mqtt import logins
from agentd.config.topology import MONITOR, Network, Topology
from agentd.config.writer import dump_topology
from agentd.daemon.keys import public_path, secret_path
from agentd.daemon.mqtt.credentials import authority_path, password_path
from agentd.data.sources import data_files
from agentd.data.sources.files import pattern_root
from agentd.deploy.output import Files

TOPOLOGY_FILE = "topology.yaml"
_LONGEST_SLUG = 30


class Kits:
    """`shipped` has the data files to copy, by node. Keys are taken from the topology's folder."""

    def __init__(self, topology: Topology, shipped: dict[str, Path]) -> None:
        self._topology, self._shipped = topology, shipped
        self._loss_files = _loss_files(topology)
        self.lacks_loss = ":" in (topology.problem.loss or "") and not self._loss_files
        nodes = {
            name: replace(spec, data=shipped_path(shipped[name])) if name in shipped else spec
            for name, spec in topology.nodes.items()
        }
        network = replace(topology.network, keys=Network().keys)
        # No absolute path lies under a plain file, so those of live data stay as they are.
        text = dump_topology(replace(topology, nodes=nodes, network=network), topology.path)
        self._text = text.encode()

    def files(self, name: str) -> Files:
        """Everyone gets the same topology file, and nobody another's secret or data."""
        files: Files = {Path(TOPOLOGY_FILE): self._text, **self._keys(name)}
        if name in self._shipped:
            files |= shipped_files(self._shipped[name])
        return files if name == MONITOR else files | self._loss_files | self._for_brokers(name)

    def _for_brokers(self, name: str) -> Files:
        spec, folder = self._topology.nodes[name], self._topology.network.keys
        paths = [authority_path(folder)] if spec.uses_mqtt else []
        paths += [password_path(folder, name)] if logins(spec) else []
        return {Network().keys / path.relative_to(folder): path for path in paths if path.exists()}

    def _keys(self, name: str) -> Files:
        if self._topology.network.security == "none":
            return {}
        folder = self._topology.network.keys
        keys = [public_path(folder, owner) for owner in (*self._topology.nodes, MONITOR)]
        if secret_path(folder, name).exists():  # or else it was made on the device
            keys.append(secret_path(folder, name))
        return {Network().keys / key.name: key for key in keys}


def shipped_path(data: Path) -> Path:
    return "data" / data.relative_to(pattern_root(data) or data.parent)


def shipped_files(data: Path) -> Files:
    """Those of a file, a folder or a pattern that are here. A database has its log with it."""
    root = pattern_root(data) or data.parent
    paths = [path for file in data_files(data) for path in (file, Path(f"{file}-wal"))]
    return {"data" / path.relative_to(root): path for path in paths if path.exists()}


def slug(name: str) -> str:
    """A host name that resembles `name`. The digest keeps apart names that look alike."""
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    words = "-".join(re.findall("[a-z0-9]+", letters))[:_LONGEST_SLUG].strip("-")
    start = words if words[:1].isalpha() else f"node-{words}".strip("-")
    return f"{start}-{short_digest(name.encode(errors='replace'))}"


def short_digest(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=4).hexdigest()


def _loss_files(topology: Topology) -> Files:
    """A user's loss that lies beside the topology file, with what it imports from there."""
    folder, module = topology.path.parent, own_module(topology.problem)
    return {path.relative_to(folder): path for path in loss_files(folder, module)} if module else {}
