"""Production nodes in one process, on a virtual clock, virtual links and virtual disks."""

import heapq
import itertools
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from random import Random
from typing import Self

import numpy as np

from agentd.config.graph import links_of
from agentd.config.topology import Topology
from agentd.data.loading import load_data
from agentd.errors import AgentdError, InputError
from agentd.optim.objectives.named_loss import prepare_loss
from agentd.protocol.checkpoint import UnusableCheckpoint, decode_checkpoint, encode_checkpoint
from agentd.protocol.effects import Log, Publish, Save, Send
from agentd.protocol.kinds import Data
from agentd.protocol.memory import Memory
from agentd.protocol.node import VOLATILE, Node
from agentd.protocol.report import Report
from agentd.protocol.result import Result
from agentd.protocol.wire import Packet
from agentd.simulation.faults import Faults, Outage, draw_outages
from agentd.simulation.links import Links

# Outages begin within about this many rounds' worth of messages.
OUTAGE_ROUNDS = 300
# With no value delivered for this many peer timeouts, and chances to meet, the network has hung.
HUNG_AFTER = 30


class World:
    """Nodes begin switched off: `start` some, or `solve` with all."""

    def __init__(
        self,
        topology: Topology,
        data: Mapping[str, Data],
        faults: Faults | None = None,
        seed: int = 0,
    ) -> None:
        self.topology = topology
        self.data = dict(data)
        self.faults = faults or Faults()
        self.now = 0.0
        self.nodes: dict[str, Node] = {}  # those that are up
        self.files: dict[str, Topology] = {}  # of the nodes whose file is not `topology`
        self.disks: dict[str, bytes] = {}
        self.partitions: list[frozenset[str]] = []  # no message crosses the edge of any of these
        self.cut_links: set[tuple[str, str]] = set()  # (from, to)
        self.on_publish: Callable[[str, Result], None] = lambda name, result: None
        self.on_log: Callable[[str, str], None] = lambda name, text: None
        self.on_warning: Callable[[str], None] = lambda text: None
        self._random = Random(seed)
        self._links = Links(self._random)
        self._asleep: dict[str, Report | None] = {}  # with the last report, if that still holds
        self._napping: set[str] = set()
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._wake_at: dict[str, float] = {}
        self._delivered = self._outages_under_way = 0
        self._progress_at = 0.0
        self._failures_count_at = 0.0  # until then, new data may yet mend them
        messages = 2 * OUTAGE_ROUNDS * len(links_of(topology.graph))
        self._outages = draw_outages(
            self.faults, list(topology.nodes), messages, topology.network.peer_timeout, self._random
        )

    @classmethod
    def from_files(cls, topology: Topology, faults: Faults | None = None, seed: int = 0) -> Self:
        prepare_loss(topology)
        holders = [name for name, spec in topology.nodes.items() if spec.data]
        return cls(topology, {name: load_data(topology, name) for name in holders}, faults, seed)

    def start(self, *names: str) -> None:
        for name in names:
            memory = Memory()
            with suppress(UnusableCheckpoint):
                memory = decode_checkpoint(name, self.disks.get(name, b""))
            incarnation = self._random.getrandbits(62)
            topology = self.files.get(name, self.topology)
            self.nodes[name] = Node(topology, name, incarnation, memory, self.now)
            self._asleep.pop(name, None)
            if self.faults.awake < 1 and name not in self._napping:
                self._napping.add(name)
                is_awake = self._random.random() < self.faults.awake
                self._at(self.now, partial(self._switch, name, is_awake=is_awake))
            self._wake_at[name] = np.inf
            if name in self.data:
                self.supply(name, self.data[name])
            self._carry_out(name)

    def crash(self, name: str, *, wipe: bool = False) -> None:
        self.nodes.pop(name, None)
        if wipe:
            disk = self.disks.get(name, b"")
            self.disks[name] = disk[: self._random.choice((0, len(disk) // 2))]

    def reload(self, name: str, topology: Topology) -> None:
        """Give a node another file. To its neighbours that is a restart, and a warm one."""
        self.files[name] = topology
        if node := self.nodes.pop(name, None):
            self.disks[name] = encode_checkpoint(name, node.memory())
            self.start(name)
        elif name in self._asleep:
            self._asleep[name] = None

    def supply(self, name: str, data: Data) -> None:
        if data is not self.data.get(name):
            calm_at = max(self.now, self.faults.until_s)
            self._failures_count_at = calm_at + 3 * self.topology.network.peer_timeout
        self.data[name] = data
        if name not in self.nodes:
            self._asleep |= {name: None} if name in self._asleep else {}
            return
        with np.errstate(all="ignore"):
            self.nodes[name].supply(data, self.now)
        self._carry_out(name)

    def inject(self, to: str, data: bytes) -> None:
        self._at(self.now, partial(self._deliver, to, data))

    def reports(self) -> dict[str, Report]:
        return {name: node.report(self.now, with_result=True) for name, node in self.nodes.items()}

    @property
    def has_failed(self) -> bool:
        return any(report.state == "failed" for report in self.reports().values())

    def run_for(self, seconds: float) -> None:
        end = self.now + seconds
        with np.errstate(all="ignore"):
            while self._events and self._events[0][0] <= end:
                self._step()
        self.now = end

    def run_until(self, condition: Callable[[], bool], check_every: int = 1) -> None:
        """Raises AgentdError if the network hangs first."""
        faults = self.faults
        meeting_s = 2 * faults.nap_s / faults.awake if faults.awake < 1 else 0
        patience_s = HUNG_AFTER * (self.topology.network.peer_timeout + meeting_s)
        self._progress_at = max(self._progress_at, self.now)
        with np.errstate(all="ignore"):
            while not condition():
                if self.now > max(self._progress_at, self.faults.until_s) + patience_s:
                    details = {report.detail or report.state for report in self.reports().values()}
                    raise AgentdError(f"the network hung: {'; '.join(sorted(details))}")
                for _ in range(check_every):
                    self._step()

    def solve(self) -> list[Result]:
        """Run until the outages are over and the whole network has ended. A result per node."""
        self.start(*(n for n in self.topology.nodes if n not in self.nodes | self._asleep))
        self.run_until(self._has_ended, check_every=len(self.topology.nodes))
        reports = self._last_reports()
        if failed := next((report for report in reports if report.state == "failed"), None):
            raise (InputError if failed.bad_input else AgentdError)(failed.detail)
        return [report.result for report in reports if report.result]

    def _last_reports(self) -> list[Report]:
        known = self._asleep | self.reports()
        return [report for name in self.topology.nodes if (report := known.get(name))]

    def _has_ended(self) -> bool:
        if self._outages_under_way or not all(node.has_ended for node in self.nodes.values()):
            return False
        reports = self._last_reports()
        failed = [report.state == "failed" for report in reports]
        if any(failed) and self.now < self._failures_count_at:
            return False
        if any(failed) and self.faults.naps_until_s == np.inf and self._asleep:
            return True  # news of a failure is not stored, so it may never reach all
        if len(reports) < len(self.topology.nodes):
            return False
        if self._outages:  # the run was too quick for them, so they strike a finished network
            self._begin(self._outages.pop(0))
            return False
        if any(failed):
            return all(failed)
        return len({report.run for report in reports}) == 1 and all(
            report.result
            and len(report.result.nodes) == len(reports)
            and not (report.result.missing or report.result.remembered or report.refit_due)
            for report in reports
        )

    def _step(self) -> None:
        self.now, _, action = heapq.heappop(self._events)
        action()

    def _at(self, time: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._events, (time, next(self._order), action))

    def _carry_out(self, name: str) -> None:
        node = self.nodes[name]
        for effect in node.drain():
            match effect:
                case Send(to, data):
                    self._transmit(name, to, data)
                case Save(memory):
                    self.disks[name] = encode_checkpoint(name, memory)
                case Publish(result):
                    self.on_publish(name, result)
                case Log(text, warning):
                    self.on_log(name, text)
                    if warning:
                        self.on_warning(text)
        if node.wake_at < self._wake_at[name]:
            self._wake_at[name] = node.wake_at
            self._at(max(node.wake_at, self.now), partial(self._tick, node, node.wake_at))

    def _tick(self, node: Node, due: float) -> None:
        if self.nodes.get(node.name) is node and self._wake_at[node.name] == due:
            self._wake_at[node.name] = np.inf
            node.tick(self.now)
            self._carry_out(node.name)

    def _transmit(self, sender: str, to: str, data: bytes) -> None:
        if (sender, to) in self.cut_links or any(
            (sender in p) != (to in p) for p in self.partitions
        ):
            return
        for time in self._links.arrivals((sender, to), len(data), self.faults, self.now):
            self._at(time, partial(self._deliver, to, data))

    def _deliver(self, to: str, data: bytes) -> None:
        node = self.nodes.get(to)
        if node is None:
            return
        admitted = node.filter.admit(data, None, self.now)
        if admitted and isinstance(packet := admitted[1], Packet):
            node.receive(admitted[0], packet, self.now)
            if any(piece.topic not in VOLATILE for piece in packet.pieces):
                self._progress_at = self.now
        self._carry_out(to)
        self._delivered += 1
        if self._outages and self._outages[0].after_messages <= self._delivered:
            self._begin(self._outages.pop(0))

    def _switch(self, name: str, *, is_awake: bool) -> None:
        if name not in self.topology.nodes:
            self._asleep.pop(name, None)
            return
        is_over = self.now >= self.faults.naps_until_s
        if (is_awake or is_over) and name in self._asleep:
            self.start(name)
        elif not (is_awake or is_over):
            node = self.nodes.pop(name, None)
            self._asleep[name] = node.report(self.now, with_result=True) if node else None
        if not is_over:
            later_s = self.faults.next_switch_s(self._random, is_awake=is_awake)
            self._at(self.now + later_s, partial(self._switch, name, is_awake=not is_awake))

    def _begin(self, outage: Outage) -> None:
        self._outages_under_way += 1
        self._at(self.now + outage.length_s, partial(self._end, outage))
        for name in sorted(outage.nodes):
            self.on_log(name, f"[{outage.kind} for {outage.length_s:.2f} s]")
            if outage.kind != "partition":
                self.crash(name, wipe=outage.kind == "wipe")
        if outage.kind == "partition":
            self.partitions.append(outage.nodes)

    def _end(self, outage: Outage) -> None:
        self._outages_under_way -= 1
        self._progress_at = self.now
        if outage.kind == "partition":
            self.partitions.remove(outage.nodes)
        else:
            down = outage.nodes - self.nodes.keys() - self._asleep.keys()
            self.start(*(name for name in self.topology.nodes if name in down))
