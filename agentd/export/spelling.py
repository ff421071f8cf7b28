"""Writing a formula's values, given how a language writes each operation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from agentd.export.formula import Operation, Value, Variable

# Each is a whole operand, so that no language's precedence matters.
COMMON = {
    **{
        sign: f"({{0}} {sign} {{1}})"
        for sign in ["+", "-", "*", "/", "<", "<=", ">", ">=", "==", "!=", "and", "or"]
    },
    "neg": "(-{0})",
    "not": "(not {0})",
    "is": "({0} == {1})",
    "if": "({1} if {0} else {2})",
    "number": "(1.0 if {0} else 0.0)",
}
_WIDTH = 80


@dataclass(frozen=True)
class Spelling:
    operations: Mapping[str, str]  # format strings
    text: Callable[[str], str]
    variable: Callable[[str], str] = str

    def __call__(self, value: Value) -> str:
        match value:
            case Variable(identifier):
                return self.variable(identifier)
            case Operation("sum", operands):
                terms = [self._term(operand) for operand in operands]
                plus = "\n        + " if sum(map(len, terms)) > _WIDTH else " + "
                return f"({plus.join(terms)})"
            case Operation(function, operands):
                return self.operations[function].format(*map(self, operands))
            case str():
                return self.text(value)
        return f"({value!r})" if repr(value).startswith("-") else repr(value)

    def bare(self, value: Value) -> str:
        """Where it stands alone, and so needs no brackets around it."""
        text = self(value)
        is_infix = isinstance(value, Operation) and value.function in ("sum", *COMMON)
        return text[1:-1] if is_infix and text[0] == "(" and "\n" not in text else text

    def _term(self, value: Value) -> str:
        is_product = isinstance(value, Operation) and value.function == "*"
        return self.bare(value) if is_product else self(value)
