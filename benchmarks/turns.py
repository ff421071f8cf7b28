"""Measuring things side by side on a machine whose speed drifts."""

from collections.abc import Callable, Sequence
from typing import TypeVar

T = TypeVar("T")


def in_turns(measures: Sequence[Callable[[], T]], turns: int) -> list[tuple[T, ...]]:
    """The readings of each measure. They alternate, so that a slow spell falls on all alike."""
    return list(zip(*([measure() for measure in measures] for _ in range(turns)), strict=True))
