"""Aligned columns of text."""

from collections.abc import Sequence

from agentd.text import printable

WIDEST_NAME = 48


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Each row is a name and its cells."""
    names = [printable(row[0]) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    widths[0] = min(max(map(len, names)), WIDEST_NAME)
    return [
        "  ".join(["", *map(str.ljust, (name, *row[1:]), widths)]).rstrip()
        for name, row in zip(names, rows, strict=True)
    ]


def signed(figure: str) -> str:
    """Signs hang in the margin, so that the digits line up."""
    return figure if figure.startswith("-") and len(figure) > 1 else f" {figure}"
