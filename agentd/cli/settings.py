"""Options named after keys of the topology file, whose loader types and checks them."""

import csv
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import click
from msgspec import Struct

from agentd.config.values import Value
from agentd.errors import InputError

_KEY_IN_MESSAGE = re.compile(r"\b(?:format|problem)\.(\w+)|`(\w+)`")


def setting(name: str, metavar: str, help: str, **how: Any) -> Callable[[Any], Any]:
    return click.option(name, metavar=metavar, help=help, **how)


def format_options(command: Callable[..., None]) -> Callable[..., None]:
    options = (
        setting("--delimiter", "CHAR", "Between cells: a character, tab or whitespace."),
        setting("--decimal", "CHAR", "The decimal mark."),
        setting("--encoding", "NAME", "Such as utf-8 or cp1252."),
        click.option("--header/--no-header", default=None, help="Whether a row names the columns."),
        setting("--skip", "N", "Lines above the table."),
        setting("--table", "NAME", "A database's table, or a sheet."),
        setting("--query", "SQL", "What to select from a database."),
        click.option(
            "--long",
            metavar="NAME VALUE",
            nargs=2,
            callback=lambda _, __, pair: pair and {"name": pair[0], "value": pair[1]},
            help="The columns of a table with one reading a line.",
        ),
        setting("--dates", "dmy|mdy|ymd", "The order of day, month and year."),
    )
    for option in reversed(options):
        command = option(command)
    return command


def section(options: Mapping[str, Any], of: type[Struct]) -> Value:
    """The options that were given, as if they stood in that section of a file."""
    given = (key for key in of.__struct_fields__ if options.get(key) not in (None, ()))
    return Value({key: _value(options[key], _flag(key)) for key in given}, "", "")


def column_names(key: str, text: str) -> list[str]:
    """A name that holds a comma is written in double quotes."""
    try:
        return next(csv.reader([text], skipinitialspace=True), []) or [""]
    except csv.Error:
        raise InputError(f"--{key}: write the names on one line, with commas between") from None


@contextmanager
def flags_in_errors() -> Iterator[None]:
    """The readers' advice names keys of the topology file. Add this command's flags for them."""
    try:
        yield
    except InputError as error:
        keys = dict.fromkeys(map("".join, _KEY_IN_MESSAGE.findall(str(error))))
        flags = [_flag(key) for key in keys if key in click.get_current_context().params]
        if not flags:
            raise
        raise InputError(f"{error} (here: {', '.join(flags)})") from None


def _flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def _value(given: object, flag: str) -> Value:
    if isinstance(given, dict):
        return Value({key: _value(item, flag) for key, item in given.items()}, "", flag)
    if isinstance(given, tuple):
        return Value([_value(item, flag) for item in given], "", flag)
    return Value(str(given), "", flag, quoted=True)
