"""The `problem`, `solver` and `network` sections: each key's type, and which keys go together."""

from pathlib import Path
from typing import get_args

from msgspec.structs import replace

from agentd.config.names import fold, suggestion
from agentd.config.reading_keys import READING_KEYS, read_range
from agentd.config.topology import (
    Constraint,
    Kind,
    Network,
    Problem,
    Solver,
)
from agentd.config.values import Readers, Value
from agentd.registry import DUAL_METHODS, LOSSES, ROW_METHODS, fits_classes

# A coupled node's table has these columns beside those that are named after constraints.
VARIABLE_COLUMNS = ("name", "lower", "upper", "quadratic", "linear", "constant", "l1")

_KINDS_OF_KEY = {
    "kind": get_args(Kind),
    "format": get_args(Kind),
    "rename": get_args(Kind),
    "key": ("columns",),
    "node_intercepts": ("rows",),
    "min_rows": ("rows",),
    "constraints": ("coupled",),
}


def read_problem(section: Value) -> Problem:
    problem = Problem(**section.read(_PROBLEM))
    given = section.fields(_PROBLEM)
    check_kind(given, problem.kind)
    problem = _with_auto_penalty(problem, given)
    if problem.kind == "coupled":
        if not problem.constraints:
            raise section.error("kind coupled needs `constraints`, such as {power: 189.2}")
        return problem
    if problem.loss is None:
        raise section.error(f"needs a `loss`: {', '.join(LOSSES)} or module:Name")
    _check_loss_keys(given, problem.loss)
    if problem.node_intercepts and not problem.intercept:
        raise given["node_intercepts"].error(
            "cannot go with `intercept: false`; keep one of the two"
        )
    if problem.holdout_newest and not problem.holdout:
        raise given["holdout_newest"].error("needs the share to hold out, such as `holdout: 0.2`")
    _check_column_roles(given)
    return problem


def _check_loss_keys(given: dict[str, Value], loss: str) -> None:
    for key, value in given.items():
        takers = [
            name
            for name, entry in LOSSES.items()
            if key in entry.keys or (key == "positive" and fits_classes(name))
        ]
        if takers and loss not in takers:
            raise value.error(f"applies to the {' or '.join(takers)} loss, not {loss}; remove it")


def _is_auto(value: Value) -> bool:
    return value.text().strip().lower() == "auto"


def _read_penalty(value: Value) -> float:
    return 0.0 if _is_auto(value) else value.not_negative()


def _with_auto_penalty(problem: Problem, given: dict[str, Value]) -> Problem:
    for key in ("l1", "l2"):
        if key not in given or not _is_auto(given[key]):
            continue
        if problem.kind != "rows" or problem.node_intercepts:
            raise given[key].error(
                "`auto` is for `kind: rows` without `node_intercepts`; give it a number"
            )
        if problem.auto_penalty:
            raise given[key].error("only one of l1 and l2 can be `auto`; give this one a number")
        problem = replace(problem, auto_penalty=key)
    return problem


def check_kind(given: dict[str, Value], kind: Kind) -> None:
    """Refuse a key, of the problem or of a node, that this kind has no use for."""
    for key, value in given.items():
        kinds = _KINDS_OF_KEY.get(key, ("rows", "columns"))
        if key == "window" and isinstance(READING_KEYS[key](value), int):
            kinds = ("rows",)  # the last rows of two files need not be the same rows
        if kind not in kinds:
            fix = f"add `kind: {kinds[0]}`, or remove it" if kind == "rows" else "remove it"
            raise value.error(f"applies to kind {' or '.join(kinds)}, not {kind}; {fix}")


def read_solver(section: Value, kind: Kind) -> Solver:
    solver = Solver(**section.read(_SOLVER))
    given = section.fields(_SOLVER)
    of_rows = {name: entry.keys for name, entry in ROW_METHODS.items()}
    methods = of_rows if kind == "rows" else DUAL_METHODS
    own_keys = {key for keys in (*of_rows.values(), *DUAL_METHODS.values()) for key in keys}
    if solver.method not in methods:
        raise given["method"].error(
            f"{solver.method} does not solve kind {kind}; choose from {', '.join(methods)}"
        )
    for key, value in given.items():
        if key in own_keys and key not in methods[solver.method]:
            takers = " or ".join(method for method, keys in methods.items() if key in keys)
            fix = f"remove it, or set the method to {takers}" if takers else "remove it"
            raise value.error(f"does not apply to the method {solver.method}; {fix}")
    return solver


def read_network(section: Value, folder: Path, kind: Kind) -> Network:
    readers: Readers = {
        "peer_timeout": Value.positive,
        "on_silence": lambda value: _read_on_silence(value, kind),
        "security": lambda value: value.word(("auto", "curve", "none")),
        "keys": lambda value: read_path(value, folder),
    }
    return Network(**{"keys": folder / Network().keys, **section.read(readers)})


def _read_on_silence(value: Value, kind: Kind) -> str:
    word = value.word(("wait", "continue", "remember"))
    if word == "remember" and kind != "rows":
        raise value.error(f"`remember` is for `kind: rows`, not {kind}; use `wait` or `continue`")
    return word


def read_path(value: Value, folder: Path) -> Path:
    text = value.name()
    if not text.isprintable():
        raise value.error(f"{text!r} holds a control character; separate folders with /")
    if text.startswith("~/"):
        raise value.error("~ differs from user to user; write the full path, or a relative one")
    return folder / text


def _check_column_roles(given: dict[str, Value]) -> None:
    if "features" in given and not given["features"].items():
        raise given["features"].error("is empty; list some columns, or remove it to use them all")
    if "features" in given and "ignore" in given and given["ignore"].items():
        raise given["ignore"].error("cannot go with `features`; keep one of the two")
    roles: dict[str, str] = {}
    for role in ("target", "key", "weights", "offset", "features", "ignore"):
        for column in given[role].items() if role in given else ():
            name = fold(column.text())
            if name in roles:
                raise column.error(
                    f"{column.text()!r} is already named in `{roles[name]}`; name it once"
                )
            roles[name] = role


def _loss(value: Value) -> str:
    text = value.text().strip()
    module, colon, name = text.partition(":")
    if colon and all(part.isidentifier() for part in (*module.split("."), name)):
        return text
    if text.lower() not in LOSSES:
        raise value.error(
            f"unknown loss {text!r} (your own is written module:Name); {suggestion(text, LOSSES)}"
        )
    return text.lower()


def _names(value: Value) -> tuple[str, ...]:
    return tuple(item.name() for item in value.items())


def _holdout(value: Value) -> float:
    if not 0 <= value.number() < 1:
        raise value.error(f"must be a fraction from 0 to below 1, such as 0.2, not {value.text()}")
    return value.number()


def _constraints(section: Value) -> dict[str, Constraint]:
    taken = set(VARIABLE_COLUMNS)
    for name, value in section.entries().items():
        if not name.strip() or fold(name) in taken:
            raise value.error(
                "needs a column name of its own: not another constraint's in any letter case, "
                f"and none of {', '.join(VARIABLE_COLUMNS)}"
            )
        taken.add(fold(name))
    return {name: _constraint(value) for name, value in section.entries().items()}


def _constraint(value: Value) -> Constraint:
    if not isinstance(value.content, dict):
        return Constraint(value.number(), value.number())
    limits = value.read({"at_least": Value.number, "at_most": Value.number})
    if not limits:
        raise value.error("needs a number, `at_least` or `at_most`")
    if len(limits) == 2 and limits["at_least"] > limits["at_most"]:
        raise value.error("at_least is above at_most; swap them")
    return Constraint(**limits)


_PROBLEM: Readers = {
    "kind": lambda value: value.word(get_args(Kind)),
    "loss": _loss,
    "huber_delta": Value.positive,
    "target": Value.name,
    "features": _names,
    "ignore": _names,
    "l1": _read_penalty,
    "l2": _read_penalty,
    "bounds": read_range,
    "intercept": Value.flag,
    "standardize": Value.flag,
    "positive": Value.name,
    **READING_KEYS,
    "key": Value.name,
    "holdout": _holdout,
    "holdout_newest": Value.flag,
    "weights": Value.name,
    "offset": Value.name,
    "node_intercepts": Value.flag,
    "min_rows": lambda value: value.integer(least=0),
    "constraints": _constraints,
}
_SOLVER: Readers = {
    "method": lambda value: value.word(dict.fromkeys([*ROW_METHODS, *DUAL_METHODS])),
    "c": Value.positive,
    "beta": Value.positive,
    "step": Value.positive,
    "inner_tolerance": Value.positive,
    "tolerance": Value.positive,
    "max_iterations": Value.integer,
}
