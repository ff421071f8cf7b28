"""The monitor's loop, which `monitor`, `up` and `demo` share."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from agentd.config.topology import Topology
from agentd.errors import EXIT_NOT_CONVERGED, AgentdError
from agentd.monitor.collect.board import FINISHED, Board
from agentd.monitor.collect.ending import final_result
from agentd.monitor.collect.poller import Poller
from agentd.monitor.collect.sample import Sample, take_sample
from agentd.monitor.outputs import open_outputs
from agentd.monitor.view.lines import holdup, plain_line
from agentd.protocol.result import Result
from agentd.text import listing

CALM_POLL_S = 0.25
EAGER_POLL_S = 0.04  # for a result or a recording
# Many runs are over in a blink, so a change of state starts a burst. Its rate is half of what
# a node will answer, which leaves room for a second monitor.
BURST_POLL_S = 0.01
BURST_S = 0.5
# Large networks are polled more slowly, so that watching them does not slow them.
MOST_QUERIES_PER_S = 500


class TimedOutError(AgentdError):
    exit_status = EXIT_NOT_CONVERGED


def watch(
    topology: Topology,
    *,
    until_done: bool,
    timeout_s: float | None = None,
    json_lines: bool = False,
    record: Path | None = None,
    metrics: str | None = None,
    accept_partial: bool = True,
    on_poll: Callable[[], object] | None = None,
    via: str | None = None,
) -> Result | None:
    """Show the network on stderr, or as JSON lines on stdout. The caller prints the result.

    With `until_done`, returns the result, or raises a node's failure or TimedOutError.
    Without, returns None at the timeout. `on_poll` may raise to end the watch.
    """
    usual_s = EAGER_POLL_S if until_done or record else CALM_POLL_S
    with ExitStack() as stack:
        poller = stack.enter_context(Poller(topology, via=via))
        outputs = open_outputs(stack, topology, json_lines, record, metrics)
        board = Board(topology, time.monotonic())

        def sample() -> Sample:
            return take_sample(board, time.monotonic(), time.time(), poller.fault)

        def ending() -> Result | None:
            if not until_done:
                return None
            return final_result(board, time.monotonic(), accept_partial=accept_partial)

        try:
            while (result := _poll(poller, board, _period_s(board, usual_s), ending)) is None:
                if on_poll:
                    on_poll()
                elapsed_s = time.monotonic() - board.started_at
                if timeout_s is not None and elapsed_s >= timeout_s:
                    break
                changed_s = board.changed_at - board.started_at
                if due := [output for output in outputs if output.is_due(elapsed_s, changed_s)]:
                    latest = sample()
                    for output in due:
                        output.offer(latest, changed_s)
        finally:
            latest = sample()
            for output in outputs:
                output.offer(latest, last=True)
    if until_done and result is None:
        raise TimedOutError(f"no result after {timeout_s:g} s: {_awaited(latest)}")
    return result


def _period_s(board: Board, usual_s: float) -> float:
    period_s = BURST_POLL_S if time.monotonic() - board.changed_at < BURST_S else usual_s
    return max(period_s, len(board.entries) / MOST_QUERIES_PER_S)


def _poll(
    poller: Poller, board: Board, period_s: float, ending: Callable[[], Result | None]
) -> Result | None:
    """Ask every node once and listen for one period, or until a result ends the watch."""
    deadline = time.monotonic() + period_s
    for name, entry in board.entries.items():
        entry.alive_at = poller.alive_at(name)
        poller.ask(name, with_result=entry.owes_result)
    while (left_s := deadline - time.monotonic()) > 0:
        reports = poller.receive(left_s)
        for report in reports:
            entry = board.entries[report.node]
            owed = entry.owes_result
            board.post(report, time.monotonic())
            if entry.owes_result and not owed:
                poller.ask(report.node, with_result=True)
        if any(report.result for report in reports) and (result := ending()):
            return result
    return ending()


def _awaited(sample: Sample) -> str:
    if obstacle := holdup(sample):
        return obstacle
    busy = [n for n, node in sample.nodes.items() if node.state not in FINISHED or node.refit_due]
    return f"still at work: {listing(busy or sample.nodes)} ({plain_line(sample)})"
