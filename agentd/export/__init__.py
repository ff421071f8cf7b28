"""A model as source code that needs no library. Each language is one module."""

from collections.abc import Callable

from agentd.export import c, jinja, python, sql
from agentd.export.formula import Formula

LANGUAGES: dict[str, Callable[[Formula], str]] = {
    "c": c.source,
    "python": python.source,
    "sql": sql.source,
    "jinja": jinja.source,
}
