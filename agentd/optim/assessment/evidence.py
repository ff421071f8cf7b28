"""What the nodes add up about a candidate model, and what the root makes of it."""

from msgspec import Struct

from agentd.arrays import Array
from agentd.data.scores import SUMS_LENGTH
from agentd.optim.termination.sums import Sum


class Standing(Sum, frozen=True):
    """Sums over the nodes that have enough rows to be compared."""

    nodes: int = 0
    bias: float = 0.0
    squared_bias: float = 0.0
    spread: float = 0.0  # of a node's errors about its bias


class Evidence(Sum, frozen=True):
    """Of the rows fitted. The matrices are upper triangles, and None unless they are wanted."""

    nodes: int  # that have any
    scores: Array
    baseline: Array
    standing: Standing
    hessian: Array | None = None  # the true one, if the termination check's is cautious or absent
    gradient_products: Array | None = None  # Σ g·gᵀ, over the nodes' gradients


class Errors(Struct, frozen=True, array_like=True):
    """Of the coefficients and then the intercept, or why there are none."""

    values: list[float | None] = []
    reason: str = ""


class Assessment(Struct, frozen=True, array_like=True):
    scores: Array
    null_deviance: float | None
    standing: Standing
    classical: Errors
    clustered: Errors

    def fits(self, size: int) -> bool:
        lengths = {len(self.classical.values), len(self.clustered.values)}
        return len(self.scores) == SUMS_LENGTH and lengths <= {0, size}
