"""When `--until-done` is done.

A run is complete when every node that took part has handed over its result. It is the answer
unless a better one is on its way: one with newer data, or with a node that was missing.
"""

from agentd.errors import AgentdError, InputError
from agentd.monitor.collect.board import Board
from agentd.monitor.collect.merge import merge_results
from agentd.protocol.result import Result
from agentd.text import listing

# A node that is up answers a new monitor within this time.
FIRST_ANSWER_S = 1.0
# Nodes that were told to reload just before the monitor started have done so by then.
RELOAD_S = 3.0


def final_result(board: Board, now: float, *, accept_partial: bool = True) -> Result | None:
    """The whole result if the network is done. Raises the error of a node that has failed."""
    _raise_failure(board, now)
    if _runs_another_file(board, now):
        return None
    results = {e.result_run: e.result for e in board.entries.values() if e.result}
    for run, result in results.items():
        if _lacks_new_node(board, result, now):
            continue
        _check_names(board, result)
        members = _members(result)
        entries = [entry for name, entry in board.entries.items() if name in members]
        parts = [entry.result for entry in entries if entry.result and entry.result_run == run]
        if not parts or len(parts) < len(members) or _is_outdated(board, run, members):
            continue
        absent = [name for name in board.entries if name not in members]
        if absent and not accept_partial:
            continue
        if not any(_may_improve(board, name, result, now) for name in absent):
            return merge_results(parts)
    return None


def _raise_failure(board: Board, now: float) -> None:
    for report in board.live_reports(now):
        if report.state == "failed":
            error = InputError if report.bad_input else AgentdError
            raise error(report.detail or f"{report.node} failed; see its log")


def _runs_another_file(board: Board, now: float) -> bool:
    """The answer to another problem is no answer. Raises once a reload would have shown."""
    known = (entry.report for entry in board.entries.values() if entry.report)
    reason = next(filter(None, map(board.disagreement, known)), "")
    if reason and now - board.started_at > RELOAD_S:
        raise InputError(reason)
    return bool(reason)


def _lacks_new_node(board: Board, result: Result, now: float) -> bool:
    """Whether the result is from before a node that is now joining."""
    added = board.entries.keys() - {*result.nodes, *result.missing}
    return bool(added) and (
        now - board.started_at < RELOAD_S or any(board.answers(n, now) for n in added)
    )


def _check_names(board: Board, result: Result) -> None:
    listed = {*result.nodes, *result.missing, *(result.remembered or ())}
    if differing := sorted(listed.symmetric_difference(board.entries)):
        raise InputError(
            f"the network and {board.topology.path} differ in their nodes ({listing(differing)});"
            " give the monitor the file that the nodes have"
        )


def _is_outdated(board: Board, run: str, members: set[str]) -> bool:
    # Data that never stops coming would keep us for ever, so only one refit is waited for.
    if board.overtaken_again and run != board.first_overtaken:
        return False
    reports = (board.entries[name].report for name in members)
    return any(report and (report.refit_due or report.run != run) for report in reports)


def _may_improve(board: Board, name: str, result: Result, now: float) -> bool:
    """Whether a node that `result` lacks is about to join, or is on a partition's larger side."""
    entry, timeout_s = board.entries[name], board.topology.network.peer_timeout
    if entry.report is None:
        return now - board.started_at < FIRST_ANSWER_S
    if not board.answers(name, now):
        return False
    if entry.report.state in ("agreeing", "solving") or entry.owes_result:
        return True
    # An idle node gets one timeout to join. After that it is cut off, though we can hear it.
    in_grace = now - entry.changed_at < timeout_s
    if entry.result is None or not entry.fetched or not _lacks_nodes(entry.result):
        return in_grace
    heard = (entry.report.heard_s_ago.get(member) for member in result.nodes)
    in_touch = any(age is not None and age < timeout_s for age in heard)
    return len(_members(entry.result)) > len(_members(result)) or (in_touch and in_grace)


def _members(result: Result) -> set[str]:
    """The nodes that took part, and so hold the result."""
    return set(result.nodes).difference(result.remembered or ())


def _lacks_nodes(result: Result) -> bool:
    return bool(result.missing or result.remembered)
