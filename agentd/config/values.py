"""A setting that knows where it was written.

Every scalar stays text until the schema asks for a type. So `no` and `010` can be names, and
`1e-4` is a number, whatever YAML's own rules would make of them.
"""

import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

from agentd.config.names import suggestion
from agentd.config.topology import Network, Problem, Solver
from agentd.errors import InputError

Word = TypeVar("Word", bound=str)
Readers: TypeAlias = "Mapping[str, Callable[[Value], Any]]"

MAX_INTEGER = 2**53
_NUMBER = re.compile(r"[-+]?(\d+(_\d+)*\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_SECTION_OF_KEY = {
    key: section.__name__.lower()
    for section in (Problem, Solver, Network)
    for key in section.__struct_fields__
}


@dataclass(slots=True)
class Value:
    content: "str | list[Value] | dict[str, Value]"
    origin: str  # `FILE:LINE`, or empty for a command-line option
    key: str  # `problem.l1`, or the option
    quoted: bool = False

    def error(self, message: str) -> InputError:
        return InputError(": ".join(filter(None, (self.origin, self.key, message))))

    def is_blank(self) -> bool:
        return self.content == "" and not self.quoted

    def is_null(self) -> bool:
        return not self.quoted and self.content in ("~", "null", "Null", "NULL")

    def text(self) -> str:
        if not isinstance(self.content, str):
            raise self.error(f"expected one value, found {self._found()}; quote it if it is text")
        if self.is_blank():
            raise self.error("has no value; give one, or remove it")
        return self.content

    def name(self) -> str:
        if not self.text().strip():
            raise self.error("is empty; give a name")
        return self.text()

    def word(self, choices: Collection[Word]) -> Word:
        """One of `choices`, in any letter case."""
        written = self.text().strip().lower().replace("_", "-")
        for choice in choices:
            if choice == written:
                return choice
        raise self.error(f"unknown value {self._found()}; {suggestion(written, choices)}")

    def flag(self) -> bool:
        flag = _FLAGS.get(self.text().strip().lower())
        if flag is None:
            raise self.error(f"expected true or false, found {self._found()}")
        return flag

    def number(self) -> float:
        written = self.text().strip()
        if len(written) > 400 or not _NUMBER.fullmatch(written) or math.isinf(float(written)):
            raise self.error(
                f"expected a finite number such as 2, 0.5 or 1e-4, found {self._found()}"
            )
        return float(written)

    def positive(self) -> float:
        if self.number() <= 0:
            raise self.error(f"must be above 0, found {self._found()}")
        return self.number()

    def not_negative(self) -> float:
        if self.number() < 0:
            raise self.error(f"must be 0 or more, found {self._found()}")
        return self.number()

    def integer(self, least: int = 1) -> int:
        number = self.number()
        if not number.is_integer() or not least <= number < MAX_INTEGER:
            raise self.error(
                f"expected a whole number from {least} to below 2^53, found {self._found()}"
            )
        return int(number)

    def items(self) -> "list[Value]":
        """A list. One value alone is a list of one."""
        if isinstance(self.content, dict) or self.is_blank():
            raise self.error(f"expected a list such as [a, b], found {self._found()}")
        return self.content if isinstance(self.content, list) else [self]

    def entries(self) -> "dict[str, Value]":
        """A mapping. A heading with nothing under it is an empty one."""
        if self.is_blank() or self.is_null():
            return {}
        if not isinstance(self.content, dict):
            raise self.error(f"expected `key: value` pairs, found {self._found()}")
        return self.content

    def fields(self, known: Collection[str]) -> "dict[str, Value]":
        """A mapping with only `known` keys. A key set to null counts as absent."""
        for key, value in self.entries().items():
            if key not in known:
                home = _SECTION_OF_KEY.get(key)
                fix = f"it belongs under `{home}`" if home else suggestion(key, known)
                raise value.error(f"unknown key; {fix}")
        return {key: value for key, value in self.entries().items() if not value.is_null()}

    def read(self, readers: Readers) -> dict[str, Any]:
        """Each field, as its own reader types it."""
        return {key: readers[key](value) for key, value in self.fields(readers).items()}

    def _found(self) -> str:
        if not isinstance(self.content, str):
            return "a list" if isinstance(self.content, list) else "`key: value` pairs"
        if not self.content:
            return "nothing"
        return repr(self.content if len(self.content) <= 60 else self.content[:57] + "...")
