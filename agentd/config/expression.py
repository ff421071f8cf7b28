"""The expressions of `derive`, parsed into a small tree. Nothing here is ever run as code.

From loosest to tightest: `or`, `and`, `not`, comparisons, `+ -`, `* /`, a sign, `**`.
"""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from agentd.config.names import suggestion
from agentd.errors import InputError

MAX_CHARACTERS = 1000
MAX_NESTING = 20
MAX_OPERATIONS = 200
MAX_LAG = 100_000

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_OF_ONE = ("log", "exp", "sqrt", "abs", "sin", "cos", "level")
FUNCTIONS = (*_OF_ONE, "min", "max", "lag", "hour", "weekday")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/<>(),]|(?:and|or|not)(?![\w.]))"
    r"|(?P<name>[^\W\d][\w.]*)|`(?P<quoted>[^`]+)`|(?P<other>\S)"
)
_HINTS = {
    "^": "a power is written **",
    "=": "a test for equality is written ==",
    "`": "a backquote must be closed by another",
}


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Name:
    column: str


@dataclass(frozen=True)
class Lag:
    """A column's value `rows` rows earlier, or with `every` that many intervals earlier."""

    column: str
    rows: int


@dataclass(frozen=True)
class TimePart:
    part: str  # "hour", 0 to 23, or "weekday", 0 for Monday to 6; both in the `timezone`
    column: str  # `time` stands for the row's time, whatever its column is called


@dataclass(frozen=True)
class Call:
    """Of two arguments: + - * / **, a comparison, and, or, min, max.

    Of one: neg, not, log, exp, sqrt, abs, sin, cos, and `level`, which is only ever the root.
    True is 1 and false is 0. If an argument is missing, or the result is not finite, it is missing.
    """

    function: str
    arguments: "tuple[Expression, ...]"


Expression: TypeAlias = Number | Name | Lag | TimePart | Call


@lru_cache(maxsize=256)
def parse_expression(text: str) -> Expression:
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"is over {MAX_CHARACTERS:,} characters long; derive it in steps")
    tree = _Parser(text).whole()
    if any(isinstance(part, Call) and part.function == "level" for part in [*walk(tree)][1:]):
        raise InputError("level(…) gives text, so it must be the whole expression")
    return tree


def walk(tree: Expression) -> Iterator[Expression]:
    """The tree and every part of it, the root first."""
    yield tree
    for argument in tree.arguments if isinstance(tree, Call) else ():
        yield from walk(argument)


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        found = _TOKEN.finditer(text)
        tokens = [_Token(m.lastgroup or "", m[m.lastgroup or 0], m.start()) for m in found]
        self._tokens = [_Token("end", "", len(text)), *reversed(tokens)]
        self._nesting = 0

    def whole(self) -> Expression:
        tree = self._either()
        if self._tokens[-1].kind != "end":
            raise self._unexpected("an operator")
        return tree

    def _either(self) -> Expression:
        return self._nested(lambda: self._series(self._both, "or"))

    def _both(self) -> Expression:
        return self._series(self._negation, "and")

    def _negation(self) -> Expression:
        if self._accept("not"):
            return self._call("not", self._nested(self._negation))
        left, tests = self._sum(), list[Expression]()
        while sign := self._accept(*COMPARISONS):  # a < b < c is a < b and b < c
            tests.append(self._call(sign, left, left := self._sum()))
        return self._pairwise("and", tests) if tests else left

    def _sum(self) -> Expression:
        return self._series(self._product, "+", "-")

    def _product(self) -> Expression:
        return self._series(self._signed, "*", "/")

    def _signed(self) -> Expression:
        if sign := self._accept("-", "+"):
            operand = self._nested(self._signed)
            return self._call("neg", operand) if sign == "-" else operand
        base = self._operand()
        return self._call("**", base, self._nested(self._signed)) if self._accept("**") else base

    def _operand(self) -> Expression:
        if self._accept("("):
            inner = self._either()
            self._expect(")")
            return inner
        if self._tokens[-1].kind not in ("number", "name", "quoted"):
            raise self._unexpected("a number, a column or (")
        token = self._tokens.pop()
        if token.kind == "number":
            if math.isinf(float(token.text)):
                raise self._error(token, "the number is too large")
            return Number(float(token.text))
        if token.kind == "name" and self._accept("("):
            return self._function(token)
        return Name(token.text)

    def _function(self, token: _Token) -> Expression:
        name = token.text.lower()
        if name not in FUNCTIONS:
            raise self._error(token, f"unknown function; {suggestion(name, FUNCTIONS)}")
        arguments = [self._either()]
        while self._accept(","):
            arguments.append(self._either())
        self._expect(")")
        match name, arguments:
            case "lag", [Name(column), Number(rows)] if rows.is_integer() and 0 < rows <= MAX_LAG:
                return Lag(column, int(rows))
            case "lag", _:
                usage = f"a column and a whole number from 1 to {MAX_LAG:,}, as in lag(t, 1)"
            case "hour" | "weekday", [Name(column)]:
                return TimePart(name, column)
            case "hour" | "weekday", _:
                usage = f"the time, as in {name}(time)"
            case "min" | "max", [_, _, *_]:
                return self._pairwise(name, arguments)
            case _, [argument] if name in _OF_ONE:
                return self._call(name, argument)
            case _:
                usage = "one value" if name in _OF_ONE else "two values or more"
        raise self._error(token, f"{name} takes {usage}")

    def _series(self, operand: Callable[[], Expression], *signs: str) -> Expression:
        tree = operand()
        while sign := self._accept(*signs):
            tree = self._call(sign, tree, operand())
        return tree

    def _pairwise(self, function: str, arguments: list[Expression]) -> Expression:
        tree, *others = arguments
        for other in others:
            tree = self._call(function, tree, other)
        return tree

    def _call(self, function: str, *arguments: Expression) -> Call:
        tree = Call(function, arguments)
        # Counted in the tree, where a chain of comparisons holds its middle terms twice.
        if sum(isinstance(part, Call) for part in walk(tree)) > MAX_OPERATIONS:
            why = f"is beyond the limit of {MAX_OPERATIONS} operations; derive it in steps"
            raise self._error(self._tokens[-1], why)
        return tree

    def _nested(self, part: Callable[[], Expression]) -> Expression:
        self._nesting += 1
        if self._nesting > MAX_NESTING:
            why = f"is nested over {MAX_NESTING} deep; derive it in steps"
            raise self._error(self._tokens[-1], why)
        tree = part()
        self._nesting -= 1
        return tree

    def _accept(self, *signs: str) -> str:
        token = self._tokens[-1]
        return self._tokens.pop().text if token.kind == "sign" and token.text in signs else ""

    def _expect(self, sign: str) -> None:
        if not self._accept(sign):
            raise self._unexpected(sign)

    def _unexpected(self, wanted: str) -> InputError:
        token = self._tokens[-1]
        hint = _HINTS.get(token.text, "a name with spaces or signs goes in `backquotes`")
        is_plain = token.kind in ("end", "sign")
        return self._error(token, f"expected {wanted}" + ("" if is_plain else f"; {hint}"))

    def _error(self, token: _Token, why: str) -> InputError:
        if token.kind == "end":
            return InputError(f"at the end of {self._text[-30:]!r}: {why}")
        rest = self._text[token.start : token.start + 30]
        return InputError(f"at character {token.start + 1}, {rest!r}: {why}")
