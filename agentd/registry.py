"""The losses and methods that a topology file may name, a line each.

An entry gives its class by name, so the file can be checked without importing numpy.
"""

from importlib import import_module
from typing import Any, Literal, NamedTuple


class LossEntry(NamedTuple):
    code: str  # a Loss, as module:Class in agentd.optim.objectives
    # What u predicts: a number, the log-odds of one of two classes, or the log of a mean count.
    # Reading the target, scoring, predicting and exporting all follow from this.
    target: Literal["numbers", "classes", "counts"] = "numbers"
    keys: tuple[str, ...] = ()  # of `problem`, whose values are the class's arguments
    is_likelihood: bool = False  # which the classical standard errors assume


class MethodEntry(NamedTuple):
    code: str  # a Method, as module:Class in agentd.optim.admm
    keys: tuple[str, ...] = ()  # of `solver`, beyond those that every method takes


LOSSES = {
    "squared": LossEntry("losses:Squared", is_likelihood=True),
    "logistic": LossEntry("losses:Logistic", "classes", is_likelihood=True),
    "huber": LossEntry("losses:Huber", keys=("huber_delta",)),
    "poisson": LossEntry("losses:Poisson", "counts", is_likelihood=True),
}
ROW_METHODS = {
    "auto": MethodEntry("methods:DiagonalAdmm"),
    "ic-admm": MethodEntry("methods:InexactAdmm", ("c", "beta")),
    "c-admm": MethodEntry("methods:ExactAdmm", ("c",)),
    "subgradient": MethodEntry("methods:SubgradientBaseline", ("step",)),
}
# For `columns` and `coupled`, with their keys. The step also depends on the node's data, so
# optim/admm/dual_step.py chooses it.
DUAL_METHODS: dict[str, tuple[str, ...]] = {
    "auto": (),
    "idc-admm": ("c", "beta"),
    "dc-admm": ("c",),
}


def fits_classes(loss: str | None) -> bool:
    return loss in LOSSES and LOSSES[loss].target == "classes"


def fits_counts(loss: str | None) -> bool:
    return loss in LOSSES and LOSSES[loss].target == "counts"


def is_likelihood(loss: str | None) -> bool:
    return loss in LOSSES and LOSSES[loss].is_likelihood


def class_of(entry: LossEntry | MethodEntry) -> Any:
    package = "objectives" if isinstance(entry, LossEntry) else "admm"
    module, _, name = entry.code.partition(":")
    return getattr(import_module(f"agentd.optim.{package}.{module}"), name)
