"""Names for variables that are valid, and the same, in every language."""

import keyword
import re
import unicodedata

_C = (
    "alignas alignof asm auto bool case catch char class const constexpr default delete do double "
    "enum explicit export extern float friend goto inline int linux long mutable namespace new "
    "nullptr operator private protected public register restrict short signed sizeof static "
    "static_assert struct switch template this thread_local throw typedef typeof typeof_unqual "
    "union unix unsigned using virtual void volatile"
)
_JINJA = "false loop none self true"
_CALLED = (
    "abs cos exp fabs floor fmax fmin imaginary_unit is_known isfinite log math max min pow "
    "predict sin sqrt strcmp"
)
_RESERVED = {*keyword.kwlist, *f"{_C} {_JINJA} {_CALLED}".split()}
_C_MACRO = re.compile(
    r"(?:M|FP|MATH|HUGE)_\w*|math_errhandling|S?NAN[FL]?|INFINITY|MAXFLOAT|NULL|EOF"
)
_LONGEST = 40


class Identifiers:
    def __init__(self) -> None:
        self._taken = set(_RESERVED)

    def new(self, name: str) -> str:
        letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        stem = re.sub(r"[\W_]+", "_", letters)[:_LONGEST].strip("_")
        if not stem[:1].isalpha() or _C_MACRO.fullmatch(stem):
            stem = f"x{stem}"
        identifier, count = stem, 1
        while identifier in self._taken:
            count += 1
            identifier = f"{stem}_{count}"
        self._taken.add(identifier)
        return identifier
