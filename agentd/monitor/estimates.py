"""A model's coefficients with their errors and intervals."""

import heapq

from msgspec import Struct

from agentd.protocol.result import Result, intercept_key

INTERCEPT = "(intercept)"
CONFIDENCE = 0.95


class Estimate(Struct, frozen=True):
    name: str
    value: float | None
    standard_error: float | None = None
    clustered_error: float | None = None

    def margin(self, rows: int, coefficients: int, nodes: int) -> float | None:
        """Half the wider of the two intervals. Few nodes widen the clustered one, by Student."""
        from scipy.special import stdtrit

        errors = ((self.standard_error, rows - coefficients), (self.clustered_error, nodes - 1))
        margins = (
            error * float(stdtrit(max(freedom, 1), (1 + CONFIDENCE) / 2))
            for error, freedom in errors
            if error is not None
        )
        return max(margins, default=None)


def estimates_of(result: Result, most: int | None) -> list[Estimate]:
    """The intercept, and then the coefficients: of more than `most`, the largest that are not 0."""
    values = result.coefficients or {}
    classical, clustered = result.standard_errors or {}, result.clustered_errors or {}
    names = list(values)
    if most is not None and len(names) > most:
        nonzero = (name for name in names if values[name] != 0)
        names = heapq.nlargest(most, nonzero, key=lambda name: abs(values[name] or 0))
    found = [Estimate(n, values[n], classical.get(n), clustered.get(n)) for n in names]
    if isinstance(result.intercept, float):
        key = intercept_key(values)
        found.insert(
            0, Estimate(INTERCEPT, result.intercept, classical.get(key), clustered.get(key))
        )
    return found
