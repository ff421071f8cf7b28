"""A node's variables in a coupled problem: one row of its table for each, or an LP model."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import msgspec
import numpy as np

from agentd.arrays import Array
from agentd.config.names import fold, suggestion
from agentd.config.topology import Problem
from agentd.data.cells import quoted
from agentd.data.table import Table
from agentd.errors import InputError
from agentd.text import listing

if TYPE_CHECKING:
    from agentd.data.private_rows import PrivateRows

# What an absent column or an empty cell stands for.
_DEFAULTS = {
    "lower": -np.inf,
    "upper": np.inf,
    "quadratic": 0.0,
    "linear": 0.0,
    "constant": 0.0,
    "l1": 0.0,
}


@dataclass(frozen=True, eq=False)
class Variables:
    """Each x costs quadratic·x² + linear·x + constant + l1·|x|, within [lower, upper]."""

    names: list[str]
    lower: Array
    upper: Array
    quadratic: Array
    linear: Array
    constant: Array
    l1: Array
    coupling: Array  # constraints × variables, in the order of problem.constraints
    notices: list[str] = field(default_factory=list)
    private: "PrivateRows | None" = None  # of an LP model

    @property
    def rows(self) -> int:
        return len(self.names)

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256(msgspec.json.encode(self.names))
        for name in (*_DEFAULTS, "coupling"):
            digest.update(np.asarray(getattr(self, name), dtype=np.float64).tobytes())
        for array in self.private.arrays() if self.private else ():
            digest.update(len(array).to_bytes(8) + array.astype(np.float64).tobytes())
        return digest.hexdigest()


def variables_from_table(problem: Problem, table: Table) -> Variables:
    _check_columns(problem, table)
    values = {name: _values(table, name, default) for name, default in _DEFAULTS.items()}
    for name, wrong, why in (
        ("lower", values["lower"] > values["upper"], "is above `upper`; swap or correct them"),
        ("lower", values["lower"] == np.inf, "leaves no value; for no bound, leave it empty"),
        ("upper", values["upper"] == -np.inf, "leaves no value; for no bound, leave it empty"),
        ("quadratic", values["quadratic"] < 0, "makes the cost non-convex; use 0 or more"),
        ("l1", values["l1"] < 0, "makes the cost non-convex; use 0 or more"),
    ):
        if wrong.any():
            table.refuse(table.column(name), wrong, why)
    coupling = np.array([_values(table, name, 0.0) for name in problem.constraints])
    coupling = coupling.reshape(len(problem.constraints), table.rows)
    notices = table.notices + _zero_notices(table)
    return Variables(_names(table), **values, coupling=coupling, notices=notices, private=None)


def _zero_notices(table: Table) -> list[str]:
    """A cost that a failed export lost looks just like one that was left empty on purpose."""
    terms = (c for c in table.columns if fold(c.name) not in ("name", "lower", "upper"))
    gaps = [f"{c.name} ({c.missing.sum():,})" for c in terms if c.missing.any()]
    return [f"cells with no value count as 0: {listing(gaps)}"] if gaps else []


def _check_columns(problem: Problem, table: Table) -> None:
    known = ["name", *_DEFAULTS, *problem.constraints]
    spelled = set(map(fold, known))
    for name in table.names:
        if fold(name) not in spelled:
            raise InputError(
                f"{table.path}: column {quoted(name)} is neither a term of the cost nor a "
                f"constraint; add it to problem.constraints, or {suggestion(name, known)}"
            )


def _values(table: Table, name: str, default: float) -> Array:
    column = table.find(name)
    if column is None:
        return np.full(table.rows, default)
    why = "is not a plain number; correct it, write inf for no bound, or leave it empty"
    if column.kind != "number" and not any("," in word for word in column.words):
        table.refuse(column, np.isnan(column.numbers) & ~column.missing, why)
    numbers = table.numbers(column, allow_infinite=bool(np.isinf(default)))
    return np.where(column.missing, default, numbers)


def _names(table: Table) -> list[str]:
    """A variable without a name is known by its row: 1, 2, ..."""
    column = table.find("name")
    cells = column.cells() if column else [""] * table.rows
    names = [cell or str(row) for row, cell in enumerate(cells, 1)]
    first_row: dict[str, int] = {}
    for row, name in enumerate(names):
        if first_row.setdefault(fold(name), row) != row:
            raise InputError(
                f"{table.place(row)}: an earlier variable is also named {quoted(name)}; rename one"
            )
    return names
