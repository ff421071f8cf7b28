"""Users' names: how they compare, and which a node may have, as it also names files and units."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator

from agentd.config.topology import MONITOR
from agentd.text import listing

MAX_NODES = 4096
# systemd allows a unit 255 characters, and escapes a byte of the name to as many as four.
MAX_NAME_BYTES = 60
_CHOICES_SHOWN = 20


def fold(name: str) -> str:
    """The form in which names, levels and labels are compared: without case or padding."""
    if not name.isascii():
        name = unicodedata.normalize("NFC", name).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(name.split()).casefold()


def plain_name(cell: str) -> str:
    """One spelling for an id that a data frame wrote as 7.0, and for an accent saved apart."""
    return unicodedata.normalize("NFC", re.sub(r"^(\d+)\.0+$", r"\1", cell.strip()))


def names_fault(names: Collection[str]) -> str | None:
    """Why these cannot be the nodes of one network, or None if they can."""
    if not 1 <= len(names) <= MAX_NODES:
        return f"there are {len(names):,} nodes; a network has from 1 to {MAX_NODES:,}"
    return next((fault for _, fault in faulty_names(names)), None)


def faulty_names(names: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Each name that a node cannot have, with the reason and the fix."""
    spellings: dict[str, str] = {}
    for name in names:
        fault = _name_fault(name)
        if fold(name) in spellings:  # they would be one file on a disk that ignores case
            fault = fault or f"is the same as {spellings[fold(name)]!r}, letter case aside"
        spellings[fold(name)] = name
        if fault:
            yield name, f"the node name {name[:80]!r} {fault}; rename it"


def suggestion(word: str, known: Iterable[str]) -> str:
    """The fix for an unknown word: the nearest known one, or else the list."""
    from difflib import get_close_matches  # a daemon with a sound file never needs it

    spellings = {fold(name): name for name in known}
    nearest = get_close_matches(fold(word)[:200], list(spellings)[:MAX_NODES], n=1)
    if nearest:
        return f"did you mean {spellings[nearest[0]]!r}?"
    return f"choose from {listing(spellings.values(), most=_CHOICES_SHOWN)}"


def _name_fault(name: str) -> str | None:
    if not name.strip():
        return "is empty"
    if not name.isprintable():
        return "holds a control or invisible character"
    if name != name.strip():
        return "starts or ends with a space"
    if "/" in name or "\\" in name or name in (".", ".."):
        return "would be a path, and it must serve as a file name"
    if fold(name) == MONITOR:
        return "is reserved for the monitor"
    if len(name.encode()) > MAX_NAME_BYTES:
        return f"is longer than {MAX_NAME_BYTES} bytes"
    return None
