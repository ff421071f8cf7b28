"""Samples as lines, for pipes and logs."""

import re
from collections.abc import Iterator

import click
import msgspec

from agentd.monitor.figures import number, small
from agentd.monitor.sample import SILENT, NodeSample, Sample
from agentd.text import listing, printable


def print_json(sample: Sample) -> None:
    click.echo(msgspec.json.encode(sample))


def print_plain(sample: Sample) -> None:
    click.echo(f"{sample.elapsed_s:7.1f} s  {plain_line(sample)}", err=True)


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
        verb = "without" if sample.state == "partial" else "waiting for"
        yield f"{verb} {listing(sample.waiting_for)}"
    # A node that misses another has been explained above; the cause lies with the other.
    for state in ("failed", "waiting", SILENT):
        for name, node in sample.nodes.items():
            if node.state == state and node.detail and (state == "failed" or not node.missing):
                yield f"{name}: {node.detail}"
                return


def remarks(node: NodeSample) -> list[str]:
    """All that is unusual about a node, the most pressing first. Not yet safe to print."""
    # A waiting node's detail mostly names the missing already.
    words = set(re.split(r"[\s,;:]+", node.detail))
    dropped = ", ".join(f"{count:,} {reason}" for reason, count in node.dropped.items() if count)
    found = [
        "" if words.issuperset(node.missing) else f"misses {listing(node.missing)}",
        node.detail,
        *(f"warning: {warning}" for warning in node.warnings),
        f"dropped {dropped}" if dropped else "",
        "refit due" if node.refit_due else "",
    ]
    return [remark for remark in found if remark]
