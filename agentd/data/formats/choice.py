"""What the forms share that hold several tables, or that need an extra."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from agentd.config.names import fold, suggestion
from agentd.data.cells import quoted
from agentd.data.sources.text import NoDataYet
from agentd.errors import InputError
from agentd.text import listing


def choose_table(path: Path, names: Sequence[str], wanted: str | None, noun: str) -> str:
    if not names:
        raise NoDataYet(f"{path}: has no {noun}")
    if wanted is None and len(names) > 1:
        raise InputError(
            f"{path}: has the {noun}s {listing(map(quoted, names))}; name one in format.table"
        )
    for name in names:
        if wanted is None or fold(name) == fold(wanted):
            return name
    raise InputError(
        f"{path}: has no {noun} {quoted(wanted or '')}, which format.table names; "
        f"{suggestion(wanted or '', names)}"
    )


def import_extra(module: str, package: str, path: Path, what: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{path}: is {what}, which needs an extra; run `pip install {package}` where agentd "
            "is installed, or save it as CSV"
        ) from None
