"""C99, which is also C++. What is missing is NAN, or for text a null pointer."""

from agentd.export.formula import Formula, Let
from agentd.export.spelling import COMMON, Spelling


def _text(text: str) -> str:
    # Two question marks may start a trigraph.
    plain = (chr(b) if 32 <= b < 127 and b not in b'"\\?' else f"\\{b:03o}" for b in text.encode())
    return f'"{"".join(plain)}"'


_spell = Spelling(
    COMMON
    | {name: f"{name}({{0}})" for name in ("log", "exp", "sqrt", "sin", "cos", "floor")}
    | {
        "**": "pow({0}, {1})",
        "abs": "fabs({0})",
        "min": "fmin({0}, {1})",
        "max": "fmax({0}, {1})",
        "and": "({0} && {1})",
        "or": "({0} || {1})",
        "not": "(!{0})",
        "is": "({0} && strcmp({0}, {1}) == 0)",
        "if": "({0} ? {1} : {2})",
        "number": "({0} ? 1.0 : 0.0)",
        "finite": "isfinite({0})",
    },
    _text,
)


def source(formula: Formula) -> str:
    inputs = formula.inputs
    has_text = formula.is_text or any(each.is_text for each in inputs)
    parameters = ", ".join(_type(each.is_text) + each.identifier for each in inputs) or "void"
    missing = "NULL" if formula.is_text else "NAN"
    lines = [
        *(f"// {comment}" for comment in formula.comments),
        "#include <math.h>",
        *(["#include <string.h>"] if has_text else []),
        "",
        f"{_type(formula.is_text)}predict({parameters})",
        "{",
        *(f"    (void){each.identifier};" for each in inputs if not each.is_used),
        *(
            f"    const double {step.identifier} = {_spell.bare(step.value)};"
            if isinstance(step, Let)
            else f"    if (!{_spell(step.test)}) return {missing};"
            for step in formula.steps
        ),
        f"    return {_spell.bare(formula.answer)};",
        "}",
    ]
    return "\n".join(lines)


def _type(is_text: bool) -> str:
    return "const char *" if is_text else "double "
