"""Samples as lines, for pipes and logs."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator

import click
import msgspec

from agentd.monitor.collect.sample import NodeSample, Sample
from agentd.monitor.figures import number, small
from agentd.text import listing, printable

_ABSENCE = {"partial": "without", "provisional": "remembering"}


def print_json(sample: Sample) -> None:
    click.echo(msgspec.json.encode(sample))


def line_printer(*, as_json: bool = False) -> Callable[[Sample], None]:
    """Prints a line per sample, and each warning once while it stands."""
    standing: list[str] = []

    def show(sample: Sample) -> None:
        warnings = list(_warning_lines(sample))
        if as_json:
            print_json(sample)
        summary = [] if as_json else [plain_line(sample)]
        for line in (*summary, *(w for w in warnings if w not in standing)):
            click.echo(f"{sample.elapsed_s:7.1f} s  {printable(line)}", err=True)
        standing[:] = warnings

    return show


def plain_line(sample: Sample) -> str:
    parts = [sample.state, f"{sample.answering}/{len(sample.nodes)} nodes"]
    if sample.round:
        parts.append(f"round {sample.round}")
    if sample.objective is not None:
        parts.append(f"objective {number(sample.objective)}")
    errors = {"gap": sample.gap, "consensus": sample.consensus_error, "violation": sample.violation}
    parts += [f"{name} {small(value)}" for name, value in errors.items() if value is not None]
    if obstacle := holdup(sample):
        parts.append(obstacle)
    return printable("  ".join(parts))


def holdup(sample: Sample) -> str:
    """Who or what keeps the network from its result; empty if nothing does."""
    return "; ".join(_obstacles(sample))


def _obstacles(sample: Sample) -> Iterator[str]:
    if sample.waiting_for:
        verb = _ABSENCE.get(sample.state, "waiting for")
        yield f"{verb} {listing(sample.waiting_for)}"
    nodes = sample.nodes.items()
    causes = [
        *((name, node) for name, node in nodes if node.state == "failed"),
        # Where a node misses another, the cause lies with the other.
        *((name, node) for name, node in nodes if node.state == "waiting" and not node.missing),
        # Unless it gives a reason beyond the name, such as why it cannot do without the other.
        *((name, node) for name, node in nodes if node.state == "waiting" and ": " in node.detail),
        *((name, node) for name, node in nodes if node.heard_s_ago is None),
    ]
    yield from [f"{name}: {node.detail}" for name, node in causes if node.detail][:1]


def shared_warnings(sample: Sample) -> list[str]:
    """Those that all the nodes have, which are better said once. Not yet safe to print."""
    counts = Counter(warning for node in sample.nodes.values() for warning in node.warnings)
    return [warning for warning, count in counts.items() if count > 1 and count >= sample.answering]


def _warning_lines(sample: Sample) -> Iterator[str]:
    shared = shared_warnings(sample)
    yield from (f"warning: {warning}" for warning in shared)
    for name, node in sample.nodes.items():
        own = (w.removeprefix(f"{name}: ") for w in node.warnings if w not in shared)
        yield from (f"warning: {name}: {warning}" for warning in own)


def remarks(node: NodeSample, shared: Collection[str] = ()) -> list[str]:
    """All that is unusual about a node, the most pressing first. Not yet safe to print."""
    # A waiting node's detail mostly names the missing already.
    words = set(re.split(r"[\s,;:]+", node.detail))
    dropped = ", ".join(f"{count:,} ({reason})" for reason, count in node.dropped.items() if count)
    found = [
        "" if words.issuperset(node.missing) else f"misses {listing(node.missing)}",
        node.detail,
        *(f"warning: {warning}" for warning in node.warnings if warning not in shared),
        f"messages dropped: {dropped}" if dropped else "",
        "refit due" if node.refit_due else "",
    ]
    return [remark for remark in found if remark]
