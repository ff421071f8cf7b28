"""Collections that merge in any order to the same value, and do not grow with the network."""

from collections.abc import Mapping
from typing import Protocol, Self, TypeVar

from msgspec import Struct

NAMES_KEPT = 3


class Addable(Protocol):
    def __add__(self, other: Self, /) -> Self: ...


Key = TypeVar("Key", str, int)
Value = TypeVar("Value", bound=Addable)


class Nodes(Struct, frozen=True, array_like=True):
    """How many, and the first few by name."""

    names: tuple[str, ...]
    count: int = 1

    def __add__(self, other: "Nodes") -> "Nodes":
        return Nodes(tuple(sorted(self.names + other.names)[:NAMES_KEPT]), self.count + other.count)

    def __str__(self) -> str:
        more = self.count - len(self.names)
        return ", ".join(self.names) + (f" and {more:,} more" if more else "")


def united(a: Mapping[Key, Value], b: Mapping[Key, Value], most: int) -> dict[Key, Value]:
    """The sums for the first `most` keys. A key that is first overall was kept at every step."""
    total = dict(a)
    for key, value in b.items():
        total[key] = total[key] + value if key in total else value
    return dict(sorted(total.items())[:most])
