"""What the monitor knows of each node. No I/O, and time is an argument."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import get_args

from agentd.config.topology import Topology
from agentd.protocol.report import Report
from agentd.protocol.result import Result, Status
from agentd.protocol.settings import difference, settings_of, without_graph
from agentd.text import listing

FINISHED: tuple[str, ...] = get_args(Status)
# However short the peer timeout, a node needs time to be asked and to answer.
MIN_SILENCE_S = 1.0


@dataclass
class Entry:
    report: Report | None = None
    heard_at: float = -math.inf
    alive_at: float = -math.inf  # later than that, if its next report is slow through no fault
    changed_at: float = -math.inf  # when it last came back, or took a new run or state
    # The last result fetched, kept because a node may exit once it has handed it over.
    result: Result | None = None
    result_run: str = ""
    fetched: bool = False  # `result` is the one that the node holds now

    @property
    def owes_result(self) -> bool:
        return self.report is not None and self.report.state in FINISHED and not self.fetched


class Board:
    def __init__(self, topology: Topology, now: float) -> None:
        self.topology = topology
        self.started_at = now
        self._settings = settings_of(topology)
        self.entries = {name: Entry() for name in topology.nodes}
        # The first run that new data was seen to overtake.
        self.first_overtaken: str | None = None
        self.overtaken_again = False

    def post(self, report: Report, now: float) -> None:
        entry = self.entries[report.node]
        if not self.answers(report.node, now) or _is_new_stage(entry.report, report):
            entry.changed_at, entry.fetched = now, False
        entry.report, entry.heard_at = report, now
        if report.result is not None and report.state in FINISHED:
            entry.result, entry.result_run, entry.fetched = report.result, report.run, True
        if report.refit_due and report.run:
            self.first_overtaken = self.first_overtaken or report.run
            self.overtaken_again |= report.run != self.first_overtaken

    @property
    def changed_at(self) -> float:
        return max(entry.changed_at for entry in self.entries.values())

    def answers(self, name: str, now: float) -> bool:
        silence_s = max(self.topology.network.peer_timeout, MIN_SILENCE_S)
        entry = self.entries[name]
        return entry.report is not None and now - max(entry.heard_at, entry.alive_at) <= silence_s

    def disagreement(self, report: Report) -> str:
        """How the file that the node runs differs from the monitor's, if it does."""
        mine, theirs = without_graph(self._settings), without_graph(report.settings)
        if not theirs or theirs == mine:
            return ""
        how = difference("this side", mine, "the network", theirs)
        reports = [entry.report for entry in self.entries.values() if entry.report]
        behind = [other.node for other in reports if without_graph(other.settings) != mine]
        if len(behind) < len(reports):
            return (
                f"behind {self.topology.path.name}: {listing(behind)}, where {how};"
                " give them this file, and reload them (SIGHUP)"
            )
        return (
            f"the nodes run another topology than {self.topology.path.name}: {how};"
            " reload them (SIGHUP), or use the file that they have"
        )

    def live_reports(self, now: float) -> list[Report]:
        return [e.report for n, e in self.entries.items() if e.report and self.answers(n, now)]

    def current_reports(self, now: float) -> list[Report]:
        """The last reports from the run that most nodes are in; one under way wins a tie."""
        known = [entry.report for entry in self.entries.values() if entry.report]
        voters = [report for report in self.live_reports(now) or known if report.run]
        votes = Counter(report.run for report in voters)
        leader = max(voters, key=lambda r: (votes[r.run], r.state not in FINISHED), default=None)
        return [report for report in known if leader and report.run == leader.run]


def _is_new_stage(old: Report | None, new: Report) -> bool:
    if old is None or new.bytes_sent < old.bytes_sent:  # counters start again with the daemon
        return True
    return (old.run, old.state, old.model_version) != (new.run, new.state, new.model_version)
