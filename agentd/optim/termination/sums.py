"""Records that add up over the network."""

from typing import Self

from msgspec import Struct
from msgspec.structs import astuple


class Sum(Struct, frozen=True, array_like=True):
    """Adds field by field. A field that is None on either side is None in the sum."""

    def __add__(self, other: Self) -> Self:
        pairs = zip(astuple(self), astuple(other), strict=True)
        return type(self)(*(None if a is None or b is None else a + b for a, b in pairs))
