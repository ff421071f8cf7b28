"""What a sample holds of a finished model, for the report."""

from collections.abc import Sequence
from typing import Any

from msgspec import Struct

from agentd.monitor.collect.merge import merge_results
from agentd.monitor.estimates import Estimate, estimates_of
from agentd.protocol.result import Result

MOST_ESTIMATES = 30


class ModelSample(Struct, frozen=True):
    estimates: list[Estimate]
    coefficients: int  # of which `estimates` may be only the largest
    nodes: list[str]  # that took part
    why_absent: dict[str, str] = {}
    penalty_path: dict[str, Any] = {}


def model_sample(parts: Sequence[Result]) -> ModelSample | None:
    """From the results of one run that have been fetched. None until they hold a whole model."""
    if not parts or (parts[0].part_of and len(parts) < len(parts[0].nodes)):
        return None
    result = merge_results(parts) if parts[0].part_of else parts[0]
    if not result.fit:
        return None
    return ModelSample(
        estimates_of(result, MOST_ESTIMATES),
        len(result.coefficients or ()),
        [name for name in result.nodes if name not in (result.remembered or ())],
        result.why_absent or {},
        result.penalty_path or {},
    )
