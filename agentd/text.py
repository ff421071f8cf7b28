"""Helpers for the words that users read."""

from collections.abc import Iterable


def printable(text: str) -> str:
    """Escape control characters, so that a name cannot drive a terminal or forge a log line."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def listing(names: Iterable[str], most: int = 6) -> str:
    """Join names for a message: `a, b, c and 7 more`."""
    names = list(names)
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def counted(count: int, noun: str) -> str:
    """`1 row`, `8,143 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
