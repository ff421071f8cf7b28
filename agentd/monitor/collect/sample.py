"""The network at one moment: what `--json` prints, a recording holds and every view shows."""

import math
from collections import Counter
from collections.abc import Callable

from msgspec import Struct

from agentd.monitor.collect.board import FINISHED, Board
from agentd.monitor.collect.model import ModelSample, model_sample
from agentd.protocol.report import Progress, Report
from agentd.protocol.result import NodeFit, Result, Scores

SILENT = "silent"
UNFINISHED = ("failed", "waiting", "agreeing", "solving")  # the least advanced first


class NodeSample(Struct, frozen=True, kw_only=True):
    """A silent node keeps the counters of its last report."""

    state: str = SILENT
    detail: str = ""
    heard_s_ago: float | None = None  # by the monitor; None if never
    round: int = 0
    iterations: int = 0
    rows: int = 0
    missing: list[str] = []
    busy_s: float = 0.0
    bytes_sent: int = 0
    bytes_received: int = 0
    dropped: dict[str, int] = {}
    warnings: list[str] = []
    refit_due: bool = False
    model_version: int | None = None
    fit: NodeFit | None = None  # of the last model that it handed over


class Total(Struct, frozen=True):
    """One constraint of a coupled result."""

    total: float | None
    at_least: float | None
    at_most: float | None
    price: float | None


class Sample(Struct, frozen=True, kw_only=True):
    time: float  # Unix seconds
    elapsed_s: float  # since the monitor started
    state: str
    run: str = ""
    method: str = ""
    round: int = 0
    iteration: int = 0  # of the termination check that the next four figures come from
    objective: float | None = None
    gap: float | None = None
    consensus_error: float | None = None
    violation: float | None = None
    bytes_sent: int = 0
    answering: int = 0
    waiting_for: list[str] = []  # silent to the monitor, or missed by other nodes
    nodes: dict[str, NodeSample] = {}
    history: list[Progress] = []  # by iteration; each output gets only the points that it lacks
    totals: dict[str, Total] = {}  # `coupled`, once the run has ended
    # Of the newest model, which stands while the next is being fitted.
    fit: Scores = {}
    holdout: Scores = {}
    model: ModelSample | None = None  # once the run has ended


def take_sample(board: Board, now: float, unix_time: float, fault: Callable[[str], str]) -> Sample:
    """`fault` gives the reason for a node's silence, if one is known."""
    nodes = {name: _node_sample(board, name, now, fault(name)) for name in board.entries}
    live, current = board.live_reports(now), board.current_reports(now)
    history = _newest_history(board, current)
    progress = _finite_figures(_newest_progress(board, current, history))
    missed = {name for report in live for name in report.missing}
    scored = (e.result for e in board.entries.values() if e.result and e.result.fit)
    newest = max(scored, key=lambda result: (result.time, result.version), default=None)
    entries = (board.entries[report.node] for report in current)
    parts = [entry.result for entry in entries if entry.fetched and entry.result]
    return Sample(
        time=round(unix_time, 3),
        elapsed_s=round(now - board.started_at, 3),
        state=_network_state(live),
        run=current[0].run if current else "",
        method=next((report.method for report in current if report.method), ""),
        round=max((report.round for report in current), default=0),
        iteration=progress.iteration,
        objective=progress.objective,
        gap=progress.gap,
        consensus_error=progress.consensus_error,
        violation=progress.violation,
        bytes_sent=sum(node.bytes_sent for node in nodes.values()),
        answering=len(live),
        waiting_for=[n for n, node in nodes.items() if node.state == SILENT or n in missed],
        nodes=nodes,
        history=[_finite_figures(point) for point in history],
        totals=totals_of(parts[0]) if parts else {},
        fit=newest.fit or {} if newest else {},
        holdout=newest.holdout or {} if newest else {},
        model=model_sample(parts),
    )


def totals_of(result: Result) -> dict[str, Total]:
    """Empty unless it is a coupled result that has a schedule."""
    totals, limits, prices = result.totals or {}, result.limits or {}, result.prices or {}
    return {
        name: Total(total, *limits.get(name, (None, None)), prices.get(name))
        for name, total in totals.items()
        if total is not None
    }


def _node_sample(board: Board, name: str, now: float, fault: str) -> NodeSample:
    entry = board.entries[name]
    if (report := entry.report) is None:
        return NodeSample(detail=fault)
    live = board.answers(name, now)
    return NodeSample(
        state=report.state if live else SILENT,
        detail=report.detail if live else fault or f"was {report.state}",
        heard_s_ago=round(now - entry.heard_at, 3),
        round=report.round,
        iterations=report.iterations,
        rows=report.rows,
        missing=report.missing if live else [],
        busy_s=round(_finite(report.busy_s) or 0.0, 4),
        bytes_sent=report.bytes_sent,
        bytes_received=report.bytes_received,
        dropped=report.dropped,
        warnings=[*_said_once(report), *filter(None, [board.disagreement(report)])],
        refit_due=report.refit_due,
        model_version=report.model_version,
        fit=(entry.result.by_node or {}).get(name) if entry.result else None,
    )


def _said_once(report: Report) -> list[str]:
    """A node's own warning may have come back among those of its run."""
    return [w for w in report.warnings if f"{report.node}: {w}" not in report.warnings]


def _network_state(live: list[Report]) -> str:
    """The least advanced node's, so that the network has ended only when all that answer have."""
    states = Counter[str](report.state for report in live)
    return next((state for state in (*UNFINISHED, *reversed(FINISHED)) if states[state]), SILENT)


def _newest_history(board: Board, current: list[Report]) -> list[Progress]:
    """One node reports it. If another takes that over, the first one's last report lingers."""
    holders = (report for report in current if report.history)
    newest = max(holders, key=lambda report: board.entries[report.node].heard_at, default=None)
    return newest.history if newest else []


def _newest_progress(board: Board, current: list[Report], history: list[Progress]) -> Progress:
    for entry in (board.entries[report.node] for report in current):
        if entry.fetched and (end := entry.result):
            violation = end.violation if isinstance(end.violation, float) else None
            return Progress(end.iterations, end.objective, end.gap, end.consensus_error, violation)
    tests = (report.progress for report in current if report.progress)
    before_any = history[-1] if history else Progress(0, None, None, None)
    return max(tests, key=lambda test: test.iteration, default=before_any)


def _finite_figures(point: Progress) -> Progress:
    figures = (point.objective, point.gap, point.consensus_error, point.violation)
    return Progress(point.iteration, *map(_finite, figures))


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
