"""CURVE keys on disk: `NAME.pub` and `NAME.secret`, each one line of 40 Z85 characters."""

import logging
import os
import struct
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from agentd.config.addresses import is_loopback
from agentd.config.topology import MONITOR, Topology
from agentd.errors import InputError
from agentd.files import write_atomically, write_secret

log = logging.getLogger(__name__)

KEY_CHARACTERS = 40
# The name under which the systemd unit passes a node its secret.
SECRET_CREDENTIAL = "secret"


@dataclass(frozen=True)
class Keyring:
    public: bytes
    secret: bytes = field(repr=False)
    peers: dict[str, bytes]


def public_path(folder: Path, name: str) -> Path:
    return folder / f"{name}.pub"


def secret_path(folder: Path, name: str) -> Path:
    return folder / f"{name}.secret"


def uses_curve(topology: Topology) -> bool:
    network = topology.network
    if network.security != "auto":
        return network.security == "curve"
    addresses = (a for n in topology.nodes.values() for a in (n.address, n.listen) if a)
    return not all(map(is_loopback, addresses)) or any(
        public_path(network.keys, name).exists() or secret_path(network.keys, name).exists()
        for name in (*topology.nodes, MONITOR)
    )


def load_keyring(topology: Topology, name: str, peers: Iterable[str]) -> Keyring | None:
    """The secret of `name` and the public keys of `peers`, or None if links are in the clear."""
    if not uses_curve(topology):
        return None
    if not zmq.has("curve"):
        raise InputError("this build of libzmq has no CURVE; install pyzmq from a wheel")
    folder = topology.network.keys
    secret = _read_key(_find_secret(folder, name), topology)
    public = zmq.curve_public(secret)
    own = public_path(folder, name)
    if own.exists() and _read_key(own, topology) != public:
        raise InputError(
            f"{own} does not belong to the secret of {name}; copy both from one keygen"
        )
    keys = {peer: _read_key(public_path(folder, peer), topology) for peer in peers}
    owners = {public: name}
    for peer, key in keys.items():
        if owners.setdefault(key, peer) != peer:
            raise InputError(
                f"{owners[key]} and {peer} share a key in {folder}; each needs its own"
            )
    return Keyring(public, secret, keys)


def create_keys(topology: Topology, names: Iterable[str]) -> list[str]:
    """Give a key pair to each name that has none, and return those names. Overwrites no key."""
    folder = topology.network.keys
    folder.mkdir(parents=True, exist_ok=True)
    created = []
    for name in names:
        public, secret = public_path(folder, name), secret_path(folder, name)
        for path in (public, secret):
            if path.exists() and not path.stat().st_size:  # as a power cut can leave it
                path.unlink()
        if public.exists():
            continue  # its secret may rightly be on another device
        if not secret.exists():
            write_secret(secret, zmq.curve_keypair()[1] + b"\n")
        write_atomically(public, zmq.curve_public(_read_key(secret, topology)) + b"\n")
        created.append(name)
    return created


def _find_secret(folder: Path, name: str) -> Path:
    credentials = os.environ.get("CREDENTIALS_DIRECTORY")
    credential = Path(credentials, SECRET_CREDENTIAL) if credentials else None
    # The unit passes a blank line where it found no secret.
    if credential and credential.exists() and credential.stat().st_size > 1:
        return credential
    path = secret_path(folder, name)
    if path.exists() and path.stat().st_mode & 0o077:
        log.warning("other users can read %s; run chmod 600 on it", path)
    return path


def _read_key(path: Path, topology: Topology) -> bytes:
    try:
        with path.open("rb") as file:
            key = file.read(10 * KEY_CHARACTERS).strip()
    except FileNotFoundError:
        if path.suffix == ".secret" and path.with_suffix(".pub").exists():
            raise InputError(
                f"{path} is missing: copy it from where `agentd keygen` ran; or, if it is lost,"
                f" delete {path.stem}.pub, run keygen again and give every device the new one"
            ) from None
        raise InputError(
            f"{path} is missing, and this network needs keys: run `agentd keygen {topology.path}`"
            " and copy them here, or write `security: none` under `network`"
        ) from None
    except OSError as error:
        raise InputError(f"cannot read the key {path}: {error.strerror}") from None
    if not _is_key(key):
        raise InputError(f"{path} is not a key: expected the one line that `agentd keygen` writes")
    return key


def _is_key(text: bytes) -> bool:
    try:
        return len(text) == KEY_CHARACTERS and bool(z85.decode(text))
    except (KeyError, ValueError, struct.error):
        return False
