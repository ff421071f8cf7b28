"""A model as straight-line code, which each language only has to spell.

Whatever is missing on the way makes the prediction missing. So no value is ever missing here:
a `Require` stands before each operation that could fail, and ends the formula if it does not hold.
"""

from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class Variable:
    identifier: str


@dataclass(frozen=True)
class Operation:
    """A function of `derive`, but with comparisons and logic giving truth values. Or one of:

    `number` (1 or 0 for a truth value), `finite`, `floor`, `is` (equal text), `if` (test, then,
    else), and `sum` (of any number of terms, from the left).
    """

    function: str
    operands: "tuple[Value, ...]"


Value: TypeAlias = float | str | Variable | Operation


@dataclass(frozen=True)
class Let:
    identifier: str
    value: Value


@dataclass(frozen=True)
class Require:
    test: Value


@dataclass
class Input:
    identifier: str
    column: str  # its name in a table
    meaning: str
    is_text: bool = False
    is_used: bool = False  # a column of which only earlier values count is not


@dataclass(frozen=True)
class Formula:
    comments: list[str]  # printable, and none ends in a backslash
    inputs: list[Input]
    steps: list[Let | Require]
    answer: Value
    is_text: bool  # the answer is a label
