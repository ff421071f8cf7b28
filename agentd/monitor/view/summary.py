"""A result in words and tables."""

from collections.abc import Iterator, Mapping
from datetime import datetime

from agentd.monitor.collect.sample import Total, totals_of
from agentd.monitor.figures import duration, number, size, small
from agentd.monitor.view.model import coefficient_lines, node_lines, path_lines, score_lines
from agentd.monitor.view.tables import signed, table
from agentd.protocol.result import Result
from agentd.text import counted, listing, printable

MOST_ROWS = 20
MOST_CONSTRAINTS = 24  # a day, by the hour
SCREEN_LINES = 24


def describe_result(result: Result, *, now: datetime | None = None, is_whole: bool = False) -> str:
    """Safe to print. Long tables are cut to their largest entries. With `now`, it tells the age."""
    headline, most = list(_headline(result)), None if is_whole else MOST_ROWS
    blocks = [
        headline + ([_edition(result, now)] if now else []),
        table(_figures(result)),
        coefficient_lines(result, most),
        path_lines(result, most),
        score_lines(result),
        node_lines(result, most),
        _variables(result, most),
        _constraints(result, most and MOST_CONSTRAINTS)
        or _values("price of", result.prices or {}, most),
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
    if result.part_of:
        yield f"this is only {result.part_of}'s part; `monitor --until-done` gives the whole"
    if result.message:
        yield result.message


def _edition(result: Result, now: datetime) -> str:
    subject = f"{result.loss} loss on {result.target}" if result.loss and result.target else ""
    try:
        age_s = (now - datetime.fromisoformat(result.time)).total_seconds()
        age = f"{duration(age_s)} old" if age_s >= 0 else "ahead of this clock"
    except (ValueError, TypeError):  # no time, or one with no zone
        age = ""
    return ", ".join(
        filter(None, [result.name, subject, f"version {result.version}", result.time, age])
    )


def _figures(result: Result) -> list[tuple[str, str]]:
    rows = [
        ("objective", number(result.objective, 10)),
        ("gap", small(result.gap)),
        ("consensus error", small(result.consensus_error)),
    ]
    if isinstance(result.violation, float):
        rows.append(("violation", small(result.violation)))
    return [*rows, ("traffic", f"{size(result.bytes_sent)} in {counted(result.rounds, 'round')}")]


def _variables(result: Result, most: int | None) -> list[str]:
    owned = (result.variables or {}).items()
    return _values(
        "variable", {f"{node}: {k}": v for node, own in owned for k, v in own.items()}, most
    )


def _constraints(result: Result, most: int | None) -> list[str]:
    """Of many, those with the largest prices, in their own order."""
    totals = totals_of(result)
    if not totals:
        return []
    dearest = sorted(totals, key=lambda name: -abs(totals[name].price or 0))[:most]
    cells = {name: (number(t.total), _limit(t), number(t.price)) for name, t in totals.items()}
    rows = [("constraint", ("total", "limit", "price"))]
    rows += [(name, row) for name, row in cells.items() if name in dearest]
    widths = [max(len(row[column]) for _, row in rows) for column in range(3)]
    lines = table([(name, "  ".join(map(str.rjust, row, widths))) for name, row in rows])
    if hidden := len(totals) - len(dearest):
        lines.append(f"  and {hidden:,} with prices no larger; --json gives them all")
    return lines


def _limit(total: Total) -> str:
    low, high = total.at_least, total.at_most
    if low is None or high is None:
        return f"at most {number(high)}" if low is None else f"at least {number(low)}"
    return f"exactly {number(low)}" if low == high else f"{number(low)} to {number(high)}"


def _values(title: str, values: Mapping[str, float | None], most: int | None) -> list[str]:
    if not values:
        return []
    shown = list(values)
    if most and len(shown) > most:
        nonzero = [name for name in shown if values[name] != 0]
        shown = sorted(nonzero, key=lambda name: -abs(values[name] or 0))[:most]
    lines = table([(title, " value"), *((name, signed(number(values[name]))) for name in shown)])
    if hidden := len(values) - len(shown):
        zeros = sum(value == 0 for value in values.values())
        lines.append(f"  and {hidden:,} smaller, {zeros:,} of them zero; --json gives them all")
    return lines
