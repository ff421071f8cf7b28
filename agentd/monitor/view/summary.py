"""A result in words and tables."""

from collections.abc import Iterator, Mapping

from agentd.monitor.collect.sample import Total, totals_of
from agentd.monitor.figures import number, size, small
from agentd.protocol.result import Result
from agentd.text import counted, listing, printable

MOST_ROWS = 20
MOST_CONSTRAINTS = 24  # a day, by the hour
WIDEST_NAME = 48
SCREEN_LINES = 24


def describe_result(result: Result) -> str:
    """Safe to print. Long tables are cut to their largest entries."""
    headline = list(_headline(result))
    blocks = [
        headline,
        _table(_figures(result)),
        _coefficients(result),
        _variables(result),
        _constraints(result) or _values("price of", result.prices or {}),
        _values("holdout", result.holdout or {}),
        [f"warning: {warning}" for warning in result.warnings],
    ]
    # The status must not scroll away and leave an unfinished model looking like a good one.
    if sum(len(block) + 1 for block in blocks if block) > SCREEN_LINES:
        blocks.append(headline)
    return "\n\n".join("\n".join(map(printable, block)) for block in blocks if block)


def _headline(result: Result) -> Iterator[str]:
    rows = f", {counted(result.rows, 'row')}" if result.rows else ""
    yield (
        f"{result.status}: {counted(len(result.nodes), 'node')}{rows}, "
        f"{counted(result.iterations, 'iteration')} of {result.method}"
    )
    remembered = result.remembered or {}
    if left_out := [name for name in result.missing if name not in remembered]:
        yield f"solved without {listing(left_out)}"
    if remembered:
        absences = (f"{name} (last heard {time})" for name, time in remembered.items())
        yield f"counts the remembered rows of {listing(absences)}"
    if result.unmatched_rows:
        counts = (f"{rows:,} on {node}" for node, rows in result.unmatched_rows.items())
        yield f"left out rows that not every node has: {listing(counts)}"
    if result.message:
        yield result.message


def _figures(result: Result) -> list[tuple[str, str]]:
    rows = [
        ("objective", number(result.objective, 10)),
        ("gap", small(result.gap)),
        ("consensus error", small(result.consensus_error)),
    ]
    if isinstance(result.violation, float):
        rows.append(("violation", small(result.violation)))
    return [*rows, ("traffic", f"{size(result.bytes_sent)} in {counted(result.rounds, 'round')}")]


def _coefficients(result: Result) -> list[str]:
    coefficients = result.coefficients or {}
    title = "coefficient"
    if result.labels and len(result.labels) == 2:
        title += f" (towards {result.labels[1]})"
    intercept = result.intercept
    leading = [("(intercept)", number(intercept))] if isinstance(intercept, float) else []
    return _values(title, coefficients, leading)


def _variables(result: Result) -> list[str]:
    owned = (result.variables or {}).items()
    return _values("variable", {f"{node}: {k}": v for node, own in owned for k, v in own.items()})


def _constraints(result: Result) -> list[str]:
    """Of many, those with the largest prices, in their own order."""
    totals = totals_of(result)
    if not totals:
        return []
    dearest = sorted(totals, key=lambda name: -abs(totals[name].price or 0))[:MOST_CONSTRAINTS]
    cells = {name: (number(t.total), _limit(t), number(t.price)) for name, t in totals.items()}
    rows = [("constraint", ("total", "limit", "price"))]
    rows += [(name, row) for name, row in cells.items() if name in dearest]
    widths = [max(len(row[column]) for _, row in rows) for column in range(3)]
    lines = _table([(name, "  ".join(map(str.rjust, row, widths))) for name, row in rows])
    if hidden := len(totals) - len(dearest):
        lines.append(f"  and {hidden:,} with prices no larger; --json gives them all")
    return lines


def _limit(total: Total) -> str:
    low, high = total.at_least, total.at_most
    if low is None or high is None:
        return f"at most {number(high)}" if low is None else f"at least {number(low)}"
    return f"exactly {number(low)}" if low == high else f"{number(low)} to {number(high)}"


def _values(
    title: str, values: Mapping[str, float | None], leading: list[tuple[str, str]] | None = None
) -> list[str]:
    if not values and not leading:
        return []
    shown = list(values)
    if len(shown) > MOST_ROWS:
        nonzero = [name for name in shown if values[name] != 0]
        shown = sorted(nonzero, key=lambda name: -abs(values[name] or 0))[:MOST_ROWS]
    rows = [*(leading or []), *((name, number(values[name])) for name in shown)]
    # Signs hang in the margin, so that the digits line up.
    lines = _table([(title, " value"), *((k, v if v[0] == "-" else f" {v}") for k, v in rows)])
    if hidden := len(values) - len(shown):
        zeros = sum(value == 0 for value in values.values())
        lines.append(f"  and {hidden:,} smaller, {zeros:,} of them zero; --json gives them all")
    return lines


def _table(rows: list[tuple[str, str]]) -> list[str]:
    names = [printable(name) for name, _ in rows]
    width = min(max(map(len, names)), WIDEST_NAME)
    return [f"  {name:<{width}}  {value}" for name, (_, value) in zip(names, rows, strict=True)]
