"""One SQL expression over a row's columns. What is missing is NULL."""

from agentd.errors import InputError
from agentd.export.formula import Formula, Let, Operation, Value, Variable
from agentd.export.spelling import COMMON, Spelling

_MOST_CHARACTERS = 10_000_000
_OPERATIONS = (
    COMMON
    | {name: f"{name.upper()}({{0}})" for name in ("exp", "sqrt", "abs", "sin", "cos", "floor")}
    | {
        "log": "LN({0})",
        "**": "POWER({0}, {1})",
        "min": "(CASE WHEN {0} < {1} THEN {0} ELSE {1} END)",
        "max": "(CASE WHEN {0} > {1} THEN {0} ELSE {1} END)",
        "==": "({0} = {1})",
        "!=": "({0} <> {1})",
        "is": "({0} = {1})",
        "and": "({0} AND {1})",
        "or": "({0} OR {1})",
        "not": "(NOT {0})",
        "if": "(CASE WHEN {0} THEN {1} ELSE {2} END)",
        "number": "(CASE WHEN {0} THEN 1.0 ELSE 0.0 END)",
        "finite": "(ABS({0}) < 1e308)",
    }
)


def source(formula: Formula) -> str:
    """An expression has no variables, so each is written out wherever it is used."""
    written: dict[str, str] = {}
    spell = Spelling(_OPERATIONS, lambda text: _quoted(text, "'"), written.__getitem__)
    tests = []
    for each in formula.inputs:
        column = _quoted(each.column, '"')
        written[each.identifier] = column if each.is_text else f"CAST({column} AS DOUBLE PRECISION)"
        if each.is_used and not each.is_text:  # SQLite would cast a word to 0
            tests.append(f"({column} = {written[each.identifier]})")

    def bounded(value: Value) -> str:
        if _length(value, written) > _MOST_CHARACTERS:
            raise InputError(
                "the model is too long as one SQL expression; export it as c or python"
            )
        return spell(value)

    for step in formula.steps:
        if isinstance(step, Let):
            written[step.identifier] = bounded(step.value)
        else:
            tests.append(bounded(step.test))
    answer = bounded(formula.answer)
    refusals = "".join(f"    WHEN {test} IS NOT TRUE THEN NULL\n" for test in tests)
    comments = "".join(f"-- {comment}\n" for comment in formula.comments)
    return comments + (f"CASE\n{refusals}    ELSE {answer}\nEND" if tests else answer)


def _quoted(text: str, quote: str) -> str:
    return quote + text.replace(quote, 2 * quote) + quote


def _length(value: Value, written: dict[str, str]) -> int:
    """Roughly, and without writing it: nested minima double at each level."""
    if isinstance(value, Operation):
        copies = 2 if value.function in ("min", "max") else 1
        return copies * sum(_length(operand, written) for operand in value.operands) + 5
    return len(written[value.identifier] if isinstance(value, Variable) else str(value))
