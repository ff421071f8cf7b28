"""The real host of a node: it brings messages, files and the time, and carries out effects."""

import gc
import logging
import math
import os
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from agentd.config.loader import load_topology, node_spec
from agentd.config.mqtt import with_spool_in
from agentd.config.stages import stages_of
from agentd.config.topology import Topology
from agentd.daemon.dispatcher import Dispatcher, status_line
from agentd.daemon.feed import Feed
from agentd.daemon.keys import Keyring
from agentd.daemon.mqtt.bridge import Bridge, check_can_connect
from agentd.daemon.news import ResultLog
from agentd.daemon.sockets import Sockets, keyring_of
from agentd.daemon.standin import StandIn
from agentd.daemon.state import StateFolder
from agentd.daemon.systemd import Notifier
from agentd.errors import AgentdError, InputError
from agentd.optim.objectives.named_loss import prepare_loss
from agentd.protocol.effects import Effect, Log, Publish, Redial, Save, Send
from agentd.protocol.memory import Memory
from agentd.protocol.node import Node
from agentd.protocol.report import Report
from agentd.protocol.result import Result
from agentd.protocol.status import Failure
from agentd.text import counted

log = logging.getLogger(__name__)

CHORE_INTERVAL_S = 0.05
# A monitor that is running has connected, and asked, within this time.
MONITOR_FINDS_US_S = 1.5
# After the end, `--once` stays this long at least, for its last hellos to leave; and at most.
SHORTEST_LINGER_S = 0.3
LONGEST_LINGER_S = 3.0


class Daemon:
    """With `once` it leaves after one run. With `follows` it keeps reading its data file."""

    def __init__(
        self,
        topology: Topology,
        name: str,
        state_dir: Path,
        *,
        once: bool,
        follows: bool,
        model_copy: Path | None = None,
    ) -> None:
        self.reload_wanted = False
        self._topology, self._name, self._state_dir = topology, name, state_dir
        self._once, self._follows, self._model_copy = once, follows, model_copy
        self._notifier, self._result_log = Notifier(), ResultLog()
        self._refused_reload = ""
        # A reload that only its data file stood in the way of. It is tried when that changes.
        self._postponed: tuple[Topology, Feed] | None = None
        self._ended_at = math.inf

    def run(self) -> Result:
        """Returns only with `once`. A signal's exception ends it cleanly."""
        topology = with_spool_in(self._state_dir, self._topology, self._name)
        keyring = self._vet(topology)
        gc.freeze()  # the modules live for ever, and need not be searched after each run
        with ExitStack() as stack, np.errstate(all="ignore"):
            self._state = StateFolder(self._state_dir, self._name, self._model_copy)
            stack.callback(self._state.close)
            self._sockets = Sockets(topology, self._name, keyring)
            stack.callback(lambda: self._sockets.close())
            self._feed = Feed(topology, self._name, self._state, follows=self._follows)
            self._bridge = Bridge(self._name, self._state.last_result(), subscribes=self._follows)
            stack.callback(self._bridge.close)
            self._install(topology, keyring, self._state.recall())
            self._stand_in = StandIn(lambda: self._dispatcher.mind(), self._node.heartbeat_s / 2)
            stack.callback(self._stand_in.dismiss)
            with self._stand_in:
                self._feed.open()
                self._bridge.connect(topology)
            self._notifier.send("READY=1")
            stack.callback(self._leave)
            self._introduce()
            self._supply()
            return self._serve()

    def _vet(self, topology: Topology) -> Keyring | None:
        node_spec(topology, self._name)
        prepare_loss(topology)
        check_can_connect(topology, self._name)
        return keyring_of(topology, self._name)

    def _install(self, topology: Topology, keyring: Keyring | None, memory: Memory) -> None:
        self._topology, self._keyring = topology, keyring
        self._started_at = now = time.monotonic()
        incarnation = int.from_bytes(os.urandom(8)) >> 2
        self._node = Node(topology, self._name, incarnation, memory, now, stays=not self._once)
        self._node.unix_offset_s = time.time() - now
        self._dispatcher = Dispatcher(self._node, self._sockets, self._notifier, self._annotate)

    def _serve(self) -> Result:
        stand_in, chores_at, now = self._stand_in, 0.0, time.monotonic()
        while True:
            node = self._node
            if received := self._dispatcher.next_message(wait=now < node.wake_at):
                with stand_in:
                    node.receive(*received, time.monotonic())
            now = time.monotonic()
            if now >= node.wake_at:
                with stand_in:
                    node.tick(now)
            self._carry_out()
            if now >= chores_at:
                chores_at = now + CHORE_INTERVAL_S
                self._do_chores(now)
                if self._once and (result := self._result_if_free(now)):
                    return result

    def _carry_out(self) -> None:
        for effect in self._node.drain():
            if isinstance(effect, Send):
                self._sockets.send(effect.to, effect.data)
            elif isinstance(effect, Redial):
                self._sockets.redial(effect.to)
            else:
                with self._stand_in:  # a disk, or the log's reader, can stall for seconds
                    self._record(effect)

    def _record(self, effect: Effect) -> None:
        match effect:
            case Log(text, warning):
                log.log(logging.WARNING if warning else logging.INFO, "%s", text)
            case Save(memory):
                self._state.save(memory)
                if memory.unfinished.digest:
                    log.info("%s", status_line(self._node.report(time.monotonic())))
            case Publish(result):
                self._state.publish(result)
                self._bridge.announce(result)
                gc.collect()  # Python counts objects and not bytes, so old runs would pile up
                self._result_log.write(result, self._feed.logged_warnings)

    def _do_chores(self, now: float) -> None:
        self._node.unix_offset_s = time.time() - time.monotonic()  # boards set their clocks late
        self._dispatcher.tell_systemd(now)
        if self._state.needs_repair(now):
            with self._stand_in:
                self._state.repair()
        if self.reload_wanted:
            self.reload_wanted = False
            self._reload(lambda: load_topology(self._topology.path))
        elif (postponed := self._postponed) and postponed[1].has_changed(now):
            self._reload(lambda: postponed[0])
        if self._feed.has_changed(now):
            with self._stand_in:
                is_new = self._feed.refresh()
            if is_new:
                self._supply()

    def _supply(self) -> None:
        if self._feed.data:
            with self._stand_in:
                self._node.supply(self._feed.data, time.monotonic())
        self._carry_out()

    def _reload(self, wanted: Callable[[], Topology]) -> None:
        self._notifier.send("RELOADING=1")
        told, self._postponed = self._postponed and self._refused_reload, None
        try:
            self._switch_to(with_spool_in(self._state_dir, wanted(), self._name))
            self._refused_reload = ""
        except (AgentdError, OSError) as error:
            until = " until the data file is corrected" if self._postponed else ""
            self._refused_reload = f"reload refused, so the old topology stays{until}: {error}"
            if self._refused_reload != told:
                log.warning("%s", self._refused_reload)
        self._notifier.send("READY=1")

    def _switch_to(self, topology: Topology) -> None:
        """To its neighbours a reload is a restart, and a warm one."""
        keyring = self._vet(topology)
        same_order = list(topology.nodes) == list(self._topology.nodes)
        if (topology, keyring) == (self._topology, self._keyring) and same_order:
            log.info("reloaded; nothing has changed")
            return
        feed = self._feed
        if _reading(topology, self._name) != _reading(self._topology, self._name):
            feed = Feed(topology, self._name, self._state, follows=self._follows)
            self._postponed = topology, feed
            with self._stand_in:
                feed.open()
            self._postponed = None
        memory = self._node.memory()
        # Closing every connection is what makes a removed key stop working.
        self._sockets.close()
        try:
            self._sockets = Sockets(topology, self._name, keyring)
        except AgentdError:
            self._sockets = Sockets(self._topology, self._name, self._keyring)
            self._install(self._topology, self._keyring, memory)
            self._supply()
            raise
        self._feed = feed
        self._install(topology, keyring, memory)
        self._stand_in.period_s = self._node.heartbeat_s / 2
        with self._stand_in:
            self._bridge.connect(topology)
        log.info("reloaded %s", topology.path)
        self._introduce()
        self._supply()

    def _introduce(self) -> None:
        spec, data = self._topology.nodes[self._name], self._feed.data
        log.info(
            "%s %s, with %s and %s",
            f"listening on {spec.listen or spec.address}" if spec.address else "dialling out",
            "under CURVE" if self._keyring else "in the clear",
            counted(data.rows, "row") if data else "no data",
            counted(len(self._topology.graph[self._name]), "neighbour"),
        )

    def _annotate(self, report: Report) -> Report:
        own = [self._feed.warning, self._refused_reload, *self._state.warnings]
        own += self._bridge.warnings
        warnings = report.warnings + [warning for warning in own if warning]
        refit_due = report.refit_due or (bool(report.run) and self._feed.is_behind)
        busy_s = round(self._stand_in.busy_s, 3)
        return replace(report, warnings=warnings, refit_due=refit_due, busy_s=busy_s)

    def _result_if_free(self, now: float) -> Result | None:
        """The result, once neither a neighbour nor a monitor is waiting for it."""
        outcome, dispatcher = self._node.outcome(), self._dispatcher
        self._ended_at = min(self._ended_at, now) if outcome else math.inf
        unwatched_at = max(self._started_at, dispatcher.asked_at) + MONITOR_FINDS_US_S
        served_at = min(unwatched_at, dispatcher.told_ending_at, self._ended_at + LONGEST_LINGER_S)
        if now < max(self._ended_at, served_at) + SHORTEST_LINGER_S:
            return None
        if isinstance(outcome, Failure):
            raise (InputError if outcome.bad_input else AgentdError)(outcome.message)
        return outcome

    def _leave(self) -> None:
        self._notifier.send("STOPPING=1")
        if (memory := self._node.memory()).warm:
            self._state.save(memory, is_last=True)


def _reading(topology: Topology, name: str) -> object:
    """All that decides how the node's file is read."""
    return (
        topology.problem,
        topology.nodes[name].data,
        stages_of(topology.problem, topology.nodes[name]),
    )
