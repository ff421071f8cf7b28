"""The running agentd as a wheel, so that devices and containers get exactly this code.

An installed package has no pyproject.toml for a build tool to start from, so the wheel is made
from the package's files and its installed metadata.
"""

import base64
import hashlib
import io
import zipfile
from collections.abc import Collection
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from agentd.errors import AgentdError, InputError

DISTRIBUTION = "admm-agentd"
TEMPLATES = Path(__file__).with_name("templates")
_ROOT = Path(__file__).parents[1]
_TAG = "py3-none-any"


class Wheel(NamedTuple):
    name: str
    content: bytes
    extras: str = ""  # as pip takes them after the name, such as [parquet]


def own_wheel(extras: Collection[str] = ()) -> Wheel:
    """The same code gives the same bytes, by which an installer knows that it has nothing to do."""
    try:
        installed = metadata.distribution(DISTRIBUTION)
    except metadata.PackageNotFoundError:
        raise AgentdError("agentd is not installed; run `pip install .` in its folder") from None
    offered = sorted(set(installed.metadata.get_all("Provides-Extra") or ()) - {"dev"})
    if unknown := set(extras) - set(offered):
        raise InputError(f"there is no extra {min(unknown)!r}; choose from {', '.join(offered)}")
    stem = f"{DISTRIBUTION.replace('-', '_')}-{installed.version}"
    paths = {*_ROOT.rglob("*.py"), _ROOT / "py.typed", *TEMPLATES.iterdir()}
    files = {str(path.relative_to(_ROOT.parent)): path.read_bytes() for path in sorted(paths)}
    about = {
        "METADATA": installed.read_text("METADATA") or installed.read_text("PKG-INFO"),
        "licenses/LICENSE": installed.read_text("licenses/LICENSE"),
        "entry_points.txt": installed.read_text("entry_points.txt"),
        "WHEEL": f"Wheel-Version: 1.0\nGenerator: agentd\nRoot-Is-Purelib: true\nTag: {_TAG}\n",
    }
    files |= {f"{stem}.dist-info/{name}": text.encode() for name, text in about.items() if text}
    record = f"{stem}.dist-info/RECORD"
    files[record] = "".join([*map(_record_line, files, files.values()), f"{record},,\n"]).encode()
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    wanted = f"[{','.join(sorted(set(extras)))}]" if extras else ""
    return Wheel(f"{stem}-{_TAG}.whl", packed.getvalue(), wanted)


def _record_line(name: str, content: bytes) -> str:
    digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
    return f"{name},sha256={digest},{len(content)}\n"
