"""The kinds of problem, each as the driver sees it."""

from importlib import import_module
from typing import Any, TypeAlias

from agentd.data.usable import Shard
from agentd.data.variables import Variables
from agentd.protocol.kinds.base import Context, Kind

Data: TypeAlias = Shard | Variables


def kind_of(context: Context, data: Data | None) -> Kind[Any, Any]:
    """A relay has no data."""
    name = context.topology.problem.kind
    # Imported on use, so that a daemon carries only the code for its own kind.
    module = import_module(f"{__name__}.{name}")
    kind: Kind[Any, Any] = getattr(module, f"{name.title()}Kind")(context, data)
    return kind
