"""The loss that a topology file names. The name is local: it never comes from the network."""

import importlib
import sys
from functools import cache
from pathlib import Path

import numpy as np

from agentd.arrays import Array
from agentd.config.loss_files import code_digest, loss_files, own_module
from agentd.config.topology import Problem, Topology
from agentd.errors import InputError
from agentd.optim.objectives.losses import Loss
from agentd.registry import LOSSES, class_of


def loss_of(problem: Problem) -> Loss:
    if entry := LOSSES.get(str(problem.loss)):
        loss: Loss = class_of(entry)(*(getattr(problem, key) for key in entry.keys))
        return loss
    return _import_loss(str(problem.loss))


def prepare_loss(topology: Topology) -> None:
    """Let a user's loss be found beside the topology file, and refuse a broken one now."""
    if module := own_module(topology.problem):
        if str(topology.path.parent) not in sys.path:
            sys.path.append(str(topology.path.parent))
        if loss_code(topology.problem) != _digest_on_disk(module):
            raise InputError(
                f"loss {topology.problem.loss}: its code has changed since it was loaded;"
                " restart the node"
            )


def loss_code(problem: Problem) -> str:
    """A digest of a user's loss as it was loaded; empty for a built-in one."""
    if not (module := own_module(problem)):
        return ""
    loss_of(problem)
    return _digest_when_loaded(module)


def _digest_on_disk(module: str) -> str:
    file = Path(sys.modules[module].__file__ or "")
    depth = module.count(".") + (file.stem == "__init__")
    return code_digest(loss_files(file.parents[depth], module) if file.name else [])


_digest_when_loaded = cache(_digest_on_disk)


class _Adapter(Loss):
    """Lends the defaults to a user's object that does not inherit from Loss."""

    def __init__(self, own: Loss) -> None:
        self._own = own
        self.smoothness = getattr(own, "smoothness", None)

    def value(self, u: Array, b: Array) -> Array:
        return self._own.value(u, b)

    def derivative(self, u: Array, b: Array) -> Array:
        return self._own.derivative(u, b)


def _import_loss(reference: str) -> Loss:
    module, _, name = reference.partition(":")
    was_loaded = module in sys.modules
    try:
        found = getattr(importlib.import_module(module), name)
        made = found() if isinstance(found, type) else found
        loss = made if isinstance(made, Loss) else _Adapter(made)
        _check_derivatives(loss)
    except ImportError as error:
        raise InputError(
            f"loss {reference}: {error}; put the module beside the topology file, or install it"
        ) from None
    except Exception as error:  # the user's code may raise anything
        if not was_loaded:
            sys.modules.pop(module, None)  # so that a reload finds it corrected
        raise InputError(
            f"loss {reference}: {error}; it needs the methods value(u, b) and derivative(u, b),"
            " each giving one number per row"
        ) from None
    return loss


def _check_derivatives(loss: Loss) -> None:
    """A derivative that does not match its value would converge to a wrong model."""
    u, b, h = np.array([0.137, 0.561, 1.873]), np.ones(3), 1e-6
    derivative = loss.derivative(u, b)
    differences = (loss.value(u + h, b) - loss.value(u - h, b)) / (2 * h)
    if np.shape(derivative) != u.shape or np.shape(differences) != u.shape:
        raise ValueError("a result has the wrong shape")
    if not np.allclose(derivative, differences, rtol=1e-3, atol=1e-6, equal_nan=True):
        raise ValueError("derivative is not the derivative of value")
    if np.shape(loss.curvature(u, b)) != u.shape:
        raise ValueError("curvature, if it is there, must give an array like u")
