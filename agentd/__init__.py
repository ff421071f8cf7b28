"""Fit one model, or share one resource, across devices that keep their own data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from agentd.api import prox
    from agentd.api.agent import Agent, Fit
    from agentd.api.solve import Solution, solve_p1, solve_p2
    from agentd.errors import AgentdError, InputError
    from agentd.model import Model
    from agentd.optim.objectives.losses import Huber, Logistic, Loss, Poisson, Squared

__all__ = [
    "Agent",
    "AgentdError",
    "Fit",
    "Huber",
    "InputError",
    "Logistic",
    "Loss",
    "Model",
    "Poisson",
    "Solution",
    "Squared",
    "prox",
    "solve_p1",
    "solve_p2",
]
_HOMES = ("errors", "optim.objectives.losses", "api.agent", "api.solve", "model")


def __getattr__(name: str) -> Any:
    """Imported on use, because `agentd status` must start without numpy."""
    if name == "prox":
        return import_module("agentd.api.prox")
    for home in _HOMES if name in __all__ else ():
        if found := getattr(import_module(f"agentd.{home}"), name, None):
            return found
    raise AttributeError(f"module 'agentd' has no attribute {name!r}")
