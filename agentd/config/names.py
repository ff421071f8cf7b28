"""Node names: users' own text, which also names files and systemd instances."""

import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches

from agentd.config.topology import MONITOR
from agentd.text import listing

MAX_NODES = 4096
# systemd allows a unit 255 characters, and escapes a byte of the name to as many as four.
MAX_NAME_BYTES = 60


def folded(name: str) -> str:
    """Names that fold alike would be one file on a disk that ignores case."""
    return unicodedata.normalize("NFC", name.strip().casefold())


def name_fault(name: str) -> str | None:
    """Why a node cannot have this name, or None if it can."""
    if not name.strip():
        return "is empty"
    if not name.isprintable():
        return "holds a control or invisible character"
    if name != name.strip():
        return "starts or ends with a space"
    if "/" in name or "\\" in name or name in (".", ".."):
        return "would be a path, and it must serve as a file name"
    if folded(name) == MONITOR:
        return "is reserved for the monitor"
    if len(name.encode()) > MAX_NAME_BYTES:
        return f"is longer than {MAX_NAME_BYTES} bytes"
    return None


def suggestion(word: str, known: Iterable[str]) -> str:
    """The fix for an unknown word: the nearest known one, or else the list."""
    spellings = {folded(name): name for name in known}
    nearest = get_close_matches(folded(word)[:200], spellings, n=1)
    if nearest:
        return f"did you mean {spellings[nearest[0]]!r}?"
    return f"choose from {listing(spellings.values(), most=20)}"
