"""Numbers as people read them."""

import math

ABSENT = "-"


def number(value: float | None, digits: int = 7) -> str:
    return ABSENT if value is None else f"{value:.{digits}g}"


def small(value: float | None) -> str:
    """A gap or an error, of which the magnitude is all that matters."""
    if value is None:
        return ABSENT
    return f"{value:.1e}" if value else "0"


def size(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"


def duration(seconds: float) -> str:
    if seconds < 9.95:
        return f"{seconds:.1f} s"
    for unit, length, most in (("s", 1, 120), ("min", 60, 120), ("h", 3600, 48)):
        if seconds < most * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds / 86400:.0f} days" if math.isfinite(seconds) else ABSENT
