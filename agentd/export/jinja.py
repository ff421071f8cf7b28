"""A Jinja template that reads its inputs from variables. What is missing is None."""

import math

from agentd.export.formula import Formula, Let
from agentd.export.spelling import COMMON, Spelling

_STEP = 2.0**-100  # so small that sin(_STEP·log x) rounds to its argument
_spell = Spelling(
    COMMON
    | {
        "**": "({0} ** {1})",
        "exp": f"({math.e} ** {{0}})",
        "sqrt": "({0} ** 0.5)",
        "log": f"(({{0}} ** (imaginary_unit * {_STEP})).imag / {_STEP})",
        "sin": f"({math.e} ** (imaginary_unit * {{0}})).imag",
        "cos": f"({math.e} ** (imaginary_unit * {{0}})).real",
        "abs": "({0} | abs)",
        "floor": "({0} // 1)",
        "min": "([{0}, {1}] | min)",
        "max": "([{0}, {1}] | max)",
        "finite": "({0} is number and {0} | abs < 1e308)",
    },
    ascii,
)
_IMAGINARY_UNIT = (
    "{#- Jinja has no log, sin or cos, so they are taken from complex powers. -#}",
    "{%- set imaginary_unit = (-1) ** 0.5 - ((-1) ** 0.5).real -%}",
)


def source(formula: Formula) -> str:
    numbers = [each.identifier for each in formula.inputs if each.is_used and not each.is_text]
    statements = [*(f"{name} = {name} | float(none)" for name in numbers), "is_known = true"]
    statements += (
        f"{step.identifier} = {_spell(step.value)} if is_known else none"
        if isinstance(step, Let)
        else f"is_known = is_known and {_spell(step.test)}"
        for step in formula.steps
    )
    lines = [f"{{%- set {statement} -%}}" for statement in statements]
    lines.append(f"{{{{- {_spell(formula.answer)} if is_known else none -}}}}")
    if any("imaginary_unit" in line for line in lines):
        lines[:0] = _IMAGINARY_UNIT
    comments = [f"{{#- {comment.replace('#}', '# }')} -#}}" for comment in formula.comments]
    return "\n".join(comments + lines)
