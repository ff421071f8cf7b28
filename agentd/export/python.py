"""Python with only `math`. What is missing is NaN, or for text None."""

from agentd.export.formula import Formula, Let
from agentd.export.spelling import COMMON, Spelling

_OF_MATH = ("log", "exp", "sqrt", "sin", "cos", "floor")
_spell = Spelling(
    COMMON
    | {name: f"math.{name}({{0}})" for name in _OF_MATH}
    | {
        "**": "math.pow({0}, {1})",
        "abs": "abs({0})",
        "min": "min({0}, {1})",
        "max": "max({0}, {1})",
        "finite": "({0} is not None and math.isfinite({0}))",
    },
    ascii,
)


def source(formula: Formula) -> str:
    missing = "None" if formula.is_text else 'float("nan")'
    lines = [
        *(f"# {comment}" for comment in formula.comments),
        "import math",
        "\n",
        f"def predict({', '.join(each.identifier for each in formula.inputs)}):",
        *(
            f"    {step.identifier} = {_spell.bare(step.value)}"
            if isinstance(step, Let)
            else f"    if not {_spell(step.test)}:\n        return {missing}"
            for step in formula.steps
        ),
        f"    return {_spell.bare(formula.answer)}",
    ]
    return "\n".join(lines)
