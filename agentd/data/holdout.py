"""Which rows stay out of the fit. A row's side depends on that row alone, or on its age."""

from collections.abc import Sequence
from hashlib import blake2b

import numpy as np
from numpy.typing import ArrayLike, NDArray

from agentd.arrays import Mask

# 2⁶⁴ over the golden ratio: its multiples fill the range evenly and follow no period in the data.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def holdout_mask(row_numbers: ArrayLike, fraction: float) -> Mask:
    """Any run of consecutive rows has the fraction held out, to within a few rows."""
    spread = (np.asarray(row_numbers).astype(np.uint64) + np.uint64(1)) * _GOLDEN
    return np.less(spread / 2.0**64, fraction)


def newest_mask(times: NDArray[np.datetime64], fraction: float) -> Mask:
    """The times never fall. Rows of one moment stay together, among those fitted."""
    fitted = max(round(len(times) * (1 - fraction)), 1)
    return np.greater(times, times[fitted - 1 : fitted])


def holdout_mask_by_key(keys: Sequence[str], fraction: float) -> Mask:
    """The same on every node, whatever the order of its rows."""
    if not fraction:
        return np.zeros(len(keys), dtype=bool)
    hashes = b"".join(blake2b(key.encode(), digest_size=8).digest() for key in keys)
    return holdout_mask(np.frombuffer(hashes, dtype="<u8"), fraction)
