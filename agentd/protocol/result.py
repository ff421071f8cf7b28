"""The result of a run, as `model.json`, `--json` and `--out` hold it."""

from collections.abc import Container
from typing import Any, Literal, TypeAlias

import msgspec
from msgspec import UNSET, Struct, UnsetType

from agentd.config.stages import Stages
from agentd.config.topology import Kind
from agentd.errors import EXIT_NOT_CONVERGED, EXIT_OK

Status: TypeAlias = Literal[
    "converged", "provisional", "partial", "max_iterations", "diverged", "infeasible"
]

Scores: TypeAlias = dict[str, int | float | None]

RESULT_FORMAT = 1


class NodeFit(Struct, frozen=True):
    """How the model does on one node's rows."""

    rows: int
    bias: float | None  # the mean of prediction − target
    rmse: float | None
    # On its rows held out: the network's model, and one fitted on its own rows alone.
    holdout: Scores | UnsetType = UNSET
    alone: Scores | UnsetType = UNSET
    note: str | UnsetType = UNSET  # why a figure is absent


def intercept_key(coefficients: Container[str]) -> str:
    """Among the standard errors, where a column may have taken the plain name."""
    return "(intercept)" if "intercept" in coefficients else "intercept"


class Result(Struct, frozen=True, kw_only=True):
    """Fields left UNSET do not apply to the problem's kind, and stay out of the JSON."""

    format: int = RESULT_FORMAT
    status: Status
    message: str | UnsetType = UNSET  # why it did not converge, and what to try
    method: str
    iterations: int
    rounds: int
    objective: float | None
    gap: float | None
    consensus_error: float | None
    bytes_sent: int
    nodes: list[str]
    missing: list[str] = []
    rows: int | UnsetType = UNSET
    unmatched_rows: dict[str, int] | UnsetType = UNSET  # columns: per node, those that others lack
    # For `columns` and `coupled`, a node holds its own part of these, and only the node
    # that owns the target has the intercept and the labels.
    coefficients: dict[str, float | None] | UnsetType = UNSET
    intercept: float | UnsetType | None = UNSET
    variables: dict[str, dict[str, float | None]] | UnsetType = UNSET
    violation: float | UnsetType | None = UNSET
    prices: dict[str, float | None] | UnsetType = UNSET
    holdout: Scores | UnsetType = UNSET

    name: str = ""
    kind: Kind = "rows"
    part_of: str | UnsetType = UNSET  # the node, if this is only its part of the model
    version: int = 1  # rises when the data, the problem or the nodes taking part change
    time: str = ""  # UTC, ISO 8601

    # What `predict` needs to read new rows as the nodes read theirs.
    loss: str | UnsetType = UNSET
    huber_delta: float | UnsetType = UNSET
    target: str | UnsetType | None = UNSET
    labels: list[str] | UnsetType = UNSET  # logistic: [negative, positive]
    levels: dict[str, list[str]] | UnsetType = UNSET  # per text column; the first has no indicator
    missing_values: list[str] | UnsetType = UNSET

    warnings: list[str] = []  # of data that may mislead; each names the node, the cause and a key
    # With `provisional`: the absent nodes whose rows still count, and when each was last heard.
    remembered: dict[str, str] | UnsetType = UNSET
    # Also for `predict`: the problem's reading keys, and those in force on each node with its own.
    stages: Stages | UnsetType = UNSET
    node_stages: dict[str, Stages] | UnsetType = UNSET
    # `coupled`, by constraint: the network's total, and its limits as (at least, at most).
    totals: dict[str, float | None] | UnsetType = UNSET
    limits: dict[str, tuple[float | None, float | None]] | UnsetType = UNSET
    # The columns that weighed the rows, and that were added to each row's u.
    weights: str | UnsetType = UNSET
    offset: str | UnsetType = UNSET
    # Each node's own intercept minus `intercept`; null if it has none. A node holds only its own.
    node_intercepts: dict[str, float | None] | UnsetType = UNSET
    penalty_path: dict[str, Any] | UnsetType = UNSET  # with `l1: auto` or `l2: auto`
    fit: Scores | UnsetType = UNSET  # on the rows fitted: the scores of `holdout`, and `r2`
    standard_errors: dict[str, float | None] | UnsetType = UNSET
    clustered_errors: dict[str, float | None] | UnsetType = UNSET
    by_node: dict[str, NodeFit] | UnsetType = UNSET  # a node holds only its own entry
    why_absent: dict[str, str] | UnsetType = UNSET  # by the name of the field or score

    @property
    def exit_status(self) -> int:
        return EXIT_OK if self.status in ("converged", "provisional") else EXIT_NOT_CONVERGED

    def to_json(self, *, indent: bool = False) -> str:
        """Values that are not finite become null."""
        encoded = msgspec.json.encode(self)
        return (msgspec.json.format(encoded) if indent else encoded).decode()
