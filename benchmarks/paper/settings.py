"""The experiments of Chang, Hong and Wang, and the figures that they published."""

import dataclasses
from dataclasses import dataclass
from typing import Literal, Self

from msgspec.structs import replace

from agentd.config.topology import Solver

ACC, CSERR = 1e-4, 1e-5
LOOSE_PGR = 1e-4


@dataclass(frozen=True)
class Entry:
    solver: Solver
    iterations: int | None = None  # the paper's; None where it gives none
    seconds: float | None = None
    cold_step: float | None = None  # FISTA starts at zero each time, with this step length
    limit: int = 50_000  # iterations

    def __str__(self) -> str:
        method = self.solver.method
        if self.cold_step:
            return f"{method.upper()}, cold FISTA, step {self.cold_step:g}"
        if method in ("c-admm", "dc-admm"):
            return f"{method.upper()}, pgr < {self.solver.inner_tolerance:.0e}".replace("e-0", "e-")
        if method == "subgradient":
            return f"Subgradient, step {self.solver.step:g}/k"
        beta = self.solver.beta
        return f"{method.upper()}, {f'β = {beta:g}' if beta else 'β derived'}"


@dataclass(frozen=True)
class Setting:
    """`rows` and `columns` are one node's: the paper's M and K."""

    kind: Literal["rows", "columns"]
    nodes: int
    columns: int
    rows: int
    l1: float
    bound: float
    exact: Entry
    inexact: Entry
    loose_published: tuple[int, float] | tuple[None, None] = (None, None)
    extras: tuple[Entry, ...] = ()

    def __str__(self) -> str:
        return f"{self.kind.title()}, N = {self.nodes}, K = {self.columns:,}"

    @property
    def table_shape(self) -> tuple[int, int]:
        if self.kind == "rows":
            return self.nodes * self.rows, self.columns
        return self.rows, self.nodes * self.columns

    @property
    def loose(self) -> Entry:
        """The exact method, with its inner solves cut short."""
        return Entry(replace(self.exact.solver, inner_tolerance=LOOSE_PGR), *self.loose_published)

    def shrunk(self) -> Self:
        return dataclasses.replace(self, nodes=4, columns=16, rows=10)


# The paper gives IDC-ADMM's penalties for its last setting only. A β suits one scaling of the
# data, which it does not give; so where its β does not suit ours, one is derived.
_IDC_ADMM = Solver("idc-admm", c=0.08)

# fmt: off
TABLES = (
    Setting(
        "rows", nodes=10, columns=10_000, rows=10, l1=0.1, bound=1,
        exact=Entry(Solver("c-admm", c=0.03), 810, 44.56),
        inexact=Entry(Solver("ic-admm", c=0.01, beta=1.2), 2973, 2.14),
        loose_published=(675, 17.86),
        extras=(
            Entry(Solver("c-admm", c=0.03), cold_step=0.1, limit=2000),
            Entry(Solver("subgradient", step=10), limit=3000),
        ),
    ),
    Setting(
        "rows", nodes=50, columns=10_000, rows=10, l1=0.15, bound=1,
        exact=Entry(Solver("c-admm", c=0.004), 952, 81.72),
        inexact=Entry(Solver("ic-admm", c=0.008, beta=1.2), 7251, 9.33),
    ),
    Setting(
        "columns", nodes=50, columns=200, rows=100, l1=0.05, bound=10,
        exact=Entry(Solver("dc-admm", c=0.05), 329, 42.78),
        inexact=Entry(_IDC_ADMM, 10_814, 1.92),
    ),
    Setting(
        "columns", nodes=50, columns=800, rows=100, l1=0.01, bound=20,
        exact=Entry(Solver("dc-admm", c=0.05), 475, 427.73),
        inexact=Entry(_IDC_ADMM, 38_728, 18.07),
        extras=(
            Entry(replace(_IDC_ADMM, beta=5), 38_728, 18.07, limit=38_728),
            Entry(Solver("dc-admm", c=0.05, inner_tolerance=1e-7)),
        ),
    ),
)
LINEAR = Setting(
    "rows", nodes=10, columns=25, rows=1000, l1=0, bound=10,
    exact=Entry(Solver("c-admm", c=0.2)),
    inexact=Entry(Solver("ic-admm", c=1.2)),
    extras=(Entry(Solver("ic-admm", c=1.2, beta=10)),),
)
# fmt: on
