"""Turning words into numbers: levels into indicators, and two labels into -1 and +1."""

import numpy as np

from agentd.arrays import Array, Indices
from agentd.config.names import fold
from agentd.data.cells import normal_label
from agentd.data.column import Column
from agentd.data.schema import LABELS_SHOWN, distinct

UNSEEN = -2


def level_codes(column: Column, levels: list[str]) -> Indices:
    """Each row's index among `levels`: -1 where missing, and UNSEEN for any other value."""
    known = {fold(normal_label(level)): index for index, level in enumerate(levels)}
    words, codes = column.coded()
    recode = [known.get(fold(normal_label(word)), UNSEEN) for word in words]
    return np.array([*recode, -1])[codes]


def signs(column: Column, labels: list[str]) -> Array:
    """-1 and +1 for the two labels, and NaN for anything else."""
    codes = level_codes(column, labels)
    return np.where(codes < 0, np.nan, 2.0 * codes - 1)


def labels_of(column: Column) -> list[str]:
    return distinct(map(normal_label, column.coded()[0]))[:LABELS_SHOWN]
