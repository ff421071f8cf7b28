"""A node: events and the time go in, effects come out.

The rules it keeps:

1. A run belongs to an epoch, and to one incarnation of each node in it. Anything that changes
   the problem (a restart, new data, a link given up or regained) begins a greater epoch.
2. The greater epoch wins. A node that hears of one drops its run and starts over, warm.
3. A node alone says which of its neighbours are silent, and corrects an epoch that is wrong on it.
4. A failure spreads through its epoch, so that no node waits on one that has given up.
5. A result comes only from a run's own stop test, never from memory.
"""

import math
from datetime import UTC, datetime

from agentd.config.topology import Graph, Topology
from agentd.protocol import wire
from agentd.protocol.effects import Effect, Log, Redial, Save, Send
from agentd.protocol.filter import MessageFilter
from agentd.protocol.kinds import Data
from agentd.protocol.link import Link
from agentd.protocol.liveness import Liveness
from agentd.protocol.memory import Memory
from agentd.protocol.report import Report, State
from agentd.protocol.result import Result
from agentd.protocol.rounds import Rounds
from agentd.protocol.run import Run
from agentd.protocol.session import Session
from agentd.protocol.settings import difference, settings_of
from agentd.protocol.tree import reachable
from agentd.protocol.wire import Epoch, Failure, Frame, Hello
from agentd.text import listing

LONGEST_HEARTBEAT_S = 1.0
# A finished model stands at least this long, so that monitors see it and disks get a rest.
REFIT_PAUSE_S = 1.0
# A long run is saved after this time, and then at doubling intervals up to the longest.
FIRST_SAVE_S = 1.0
LONGEST_SAVE_INTERVAL_S = 600.0


class Node:
    """With `stays` false, a node that has finished lets its neighbours leave unremarked."""

    def __init__(
        self,
        topology: Topology,
        name: str,
        incarnation: int,
        memory: Memory,
        now: float,
        *,
        unix_offset_s: float = 0.0,
        stays: bool = True,
    ) -> None:
        self.topology, self.name = topology, name
        self.unix_offset_s = unix_offset_s  # added to `now`, it gives the Unix time
        self.heartbeat_s = min(LONGEST_HEARTBEAT_S, topology.network.peer_timeout / 5)
        self.filter = MessageFilter(name, topology.graph[name], self._warn)
        self.bytes_sent = 0
        self._incarnation, self._stays = incarnation, stays
        self._settings = settings_of(topology)
        self._liveness = Liveness(topology, name, now)
        self._links = self._liveness.links
        self._effects: list[Effect] = []
        self._data: Data | None = None
        self._now = self._ticked_at = self._heartbeat_at = now
        self._save_interval_s = FIRST_SAVE_S
        self._announced = ("", "")
        self._save_at = self._start_at = self._ended_at = math.inf
        self._told: tuple[bool, Failure | None] = (False, None)
        self._enter(Epoch(), memory)

    # Events

    def supply(self, data: Data, now: float) -> None:
        """New data never interrupts a run, or constant appends would let none finish."""
        was_ready, self._data, self._now = self._is_ready, data, now
        if not was_ready:
            self._greet_all()
        self._settle()

    def receive(self, sender: str, message: Hello | Frame, now: float) -> None:
        """Take a message that the filter has admitted."""
        link = self._links[sender]
        link.heard_at = self._now = now
        if isinstance(message, Hello):
            self._on_hello(link, message)
        else:
            self._run.take(link, message)
            if self._run.is_active:
                return
        self._settle()

    def hear(self, sender: str, now: float) -> None:
        """Note a sign of life whose message must wait, because the node is computing."""
        self._links[sender].heard_at = now

    def tick(self, now: float) -> None:
        """Call this at `wake_at`, or sooner."""
        if now - self._ticked_at > 3 * self.heartbeat_s:
            self._liveness.listening_since = now  # we were the silent one: stopped, or asleep
        self._now = self._ticked_at = now
        if now >= self._heartbeat_at:
            self._heartbeat_at = now + self.heartbeat_s
            for link in self._links.values():
                if self._liveness.needs_redial(link, now):
                    link.dialled_at = now
                    self._effects.append(Redial(link.name))
            self._greet_all()
            self._announce()
        self._run.step_alone()
        if self._run.session.warm_state and self._run.is_active and now >= self._save_at:
            self._effects.append(Save(self.memory()))
            self._save_interval_s = min(2 * self._save_interval_s, LONGEST_SAVE_INTERVAL_S)
            self._save_at = now + self._save_interval_s
        self._settle()

    # What the host asks

    def drain(self) -> list[Effect]:
        effects = self._effects.copy()
        self._effects.clear()
        for effect in effects:
            if isinstance(effect, Send):
                self.bytes_sent += len(effect.data)
        return effects

    @property
    def graph(self) -> Graph:
        """The network as this node knows it."""
        return self.topology.graph

    @property
    def wake_at(self) -> float:
        return self._now if self._run.is_active and not self._run.links else self._heartbeat_at

    @property
    def has_ended(self) -> bool:
        return self._run.finished or self._run.failure is not None

    def memory(self) -> Memory:
        return self._run.memory()

    def outcome(self) -> Result | Failure | None:
        """How the run ended, once the neighbours know it too or have been silent for long."""
        run = self._run
        if run.failure and not run.session.missing:
            told = all(self._knows_failure(link) or self._is_silent(link) for link in run.links)
            return run.failure if told else None
        if run.finished and all(self._is_done(link) or self._is_silent(link) for link in run.links):
            return run.result
        return None

    def heartbeats(self) -> list[Send]:
        """Hellos for the host to send while the node is computing."""
        return [self._hello_to(link) for link in self._links.values()]

    def report(self, now: float, *, with_result: bool = False) -> Report:
        run, session = self._run, self._run.session
        state, detail = self._state()
        silent = [n for n, link in self._links.items() if not link.hello or self._is_silent(link)]
        return Report(
            node=self.name,
            state=state,
            detail=detail,
            bad_input=bool(run.failure and run.failure.bad_input),
            run=session.terms.run if session.terms else "",
            method=self.topology.solver.method,
            settings=self._settings,
            round=run.result.rounds if run.result else session.rounds.count,
            iterations=session.rounds.iterations,
            progress=session.progress,
            rows=self._data.rows if self._data else 0,
            heard_s_ago={
                name: round(max(now - link.heard_at, 0), 3) if link.hello else None
                for name, link in self._links.items()
            },
            missing=list(
                dict.fromkeys(silent + self._liveness.holding_up(run, self._now) + session.missing)
            ),
            bytes_sent=self.bytes_sent,
            bytes_received=self.filter.bytes_received,
            dropped=dict(self.filter.dropped),
            warnings=[
                *(session.terms.warnings if session.terms else ()),
                *filter(None, [session.advice]),
            ],
            refit_due=run.started and run.data is not self._data,
            model_version=(run.result or session.memory.edition).version or None,
            result=run.result if with_result else None,
        )

    # Epochs

    def _on_hello(self, link: Link, hello: Hello) -> None:
        known = link.hello
        if known and known.incarnation == hello.incarnation and hello.serial <= known.serial:
            return
        link.hello = hello
        agrees = hello.settings == self._settings
        is_new = not known or known.incarnation != hello.incarnation
        epoch = max(self._run.epoch, hello.epoch) if agrees else self._run.epoch
        if is_new:
            self._effects.append(Redial(link.name))  # its queue was meant for nobody, or another
        if known and is_new:
            self._begin(self._liveness.successor(epoch, self._now))
        elif epoch != self._run.epoch:
            is_true = self._liveness.is_true(epoch, self._now)
            self._begin(epoch if is_true else self._liveness.successor(epoch, self._now))
        elif is_new:
            link.bind(epoch, self._incarnation)
            self._greet(link)
            self._run.send_frame(link)
        elif not hello.echo or hello.echo[0] != self._incarnation:
            self._greet(link)
        if hello.echo and hello.echo[0] == self._incarnation:
            if not known or known.echo != hello.echo:
                link.echoed_at = self._now
            if agrees and hello.epoch == self._run.epoch and link in self._run.links:
                self._on_news_of_run(link, hello, hello.echo[1])

    def _on_news_of_run(self, link: Link, hello: Hello, echoed_serial: int) -> None:
        run = self._run
        if hello.failure and not run.failure:
            run.fail(hello.failure)
        elif hello.lacking and link.has_sent(hello.round):
            lost = link.take_if_lost(hello.round, echoed_serial)
            if lost:
                self._effects.append(Send(link.name, lost))
            elif echoed_serial == link.serial:
                self._greet(link)  # its echo of this hello will show whether the frame is lost
        elif run.lacks(link) and hello.round > run.round:
            self._greet(link)

    def _settle(self) -> None:
        """Do whatever the state now calls for."""
        run = self._run
        if self.has_ended:
            self._ended_at = min(self._ended_at, self._now)
        rested = self._now >= self._ended_at + REFIT_PAUSE_S
        refit = rested and run.started and run.data is not self._data
        if refit or not (
            self._liveness.is_true(run.epoch, self._now) or (run.finished and not self._stays)
        ):
            self._begin(self._liveness.successor(run.epoch, self._now))
        run = self._run
        for link in run.links:
            if link.hello and link.hello.settings != self._settings and not run.failure:
                how = difference(self.name, self._settings, link.name, link.hello.settings)
                message = (
                    f"{link.name} and {self.name} have different topology files: {how};"
                    " give every node the same file"
                )
                run.fail(Failure(message, bad_input=True))
        if self._is_ready and not (run.started or run.failure) and self._now >= self._start_at:
            run.start(self._data)
        if (run.finished, run.failure) != self._told:
            self._told = (run.finished, run.failure)
            self._greet_all()
            self._announce()

    def _begin(self, epoch: Epoch) -> None:
        previous = self._run
        self._enter(epoch, previous.memory())
        previous.close()
        self._greet_all()

    def _enter(self, epoch: Epoch, memory: Memory) -> None:
        graph = reachable(self.topology.graph, epoch.silent, self.name)
        rounds = Rounds(graph, self.name, self.topology.solver.max_iterations)
        label = f"{epoch.number}-{self._incarnation:x}"
        session = Session(self.topology, rounds, memory, label, self._utc, self._log, self._warn)
        for link in self._links.values():
            link.reset(epoch, self._incarnation)
        links = [self._links[name] for name in rounds.neighbours]
        self._run = Run(
            epoch,
            session,
            links,
            self._effects,
            lambda e, who: self.filter.refuse(e, who, self._now),
        )
        # An epoch that leaves nodes out is often corrected within moments, so it waits for that.
        self._start_at = self._now + (2 * self.heartbeat_s if session.missing else 0)
        self._save_at = self._now + self._save_interval_s
        self._ended_at, self._told = math.inf, (False, None)

    # Links

    def _greet(self, link: Link) -> None:
        self._effects.append(self._hello_to(link))

    def _greet_all(self) -> None:
        self._effects += self.heartbeats()

    def _hello_to(self, link: Link) -> Send:
        run = self._run
        link.serial += 1
        hello = Hello(
            self._incarnation,
            link.serial,
            (link.hello.incarnation, link.hello.serial) if link.hello else None,
            self._settings,
            run.epoch,
            run.round,
            run.lacks(link),
            self._is_ready,
            run.finished,
            self._liveness.holding_up(run, self._now),
            run.failure,
        )
        return Send(link.name, wire.encode(self.name, hello))

    def _is_silent(self, link: Link) -> bool:
        return self._liveness.is_silent(link, self._now)

    def _is_done(self, link: Link) -> bool:
        return bool(link.hello and link.hello.finished and link.hello.epoch == self._run.epoch)

    def _knows_failure(self, link: Link) -> bool:
        return bool(link.hello and link.hello.failure)

    # Status

    @property
    def _is_ready(self) -> bool:
        return self._data is not None or self.topology.nodes[self.name].data is None

    def _state(self) -> tuple[State, str]:
        run, missing = self._run, self._run.session.missing
        if run.failure and missing:
            return "waiting", f"waiting for {listing(missing)}: {run.failure.message}"
        if run.failure:
            return "failed", run.failure.message
        if run.result:
            without = f"without {listing(missing)}" if missing else ""
            return run.result.status, run.result.message or without
        if not self._is_ready:
            return "waiting", f"waiting for its data file {self.topology.nodes[self.name].data}"
        if held_up_by := self._liveness.holding_up(run, self._now):
            deaf = listing(
                link.name for link in run.links if self._liveness.is_deaf(link, self._now)
            )
            why = f"; {deaf} cannot hear {self.name}: check its address, firewall and keys"
            return "waiting", f"waiting for {listing(held_up_by)}{why if deaf else ''}"
        return "solving" if run.session.progress else "agreeing", ""

    def _announce(self) -> None:
        state, detail = self._state()
        if (state, detail) != self._announced and state != "agreeing" and not self._run.result:
            self._log(detail or state, warning=state == "failed")
        self._announced = (state, detail)

    def _log(self, text: str, warning: bool = False) -> None:
        self._effects.append(Log(text, warning))

    def _warn(self, text: str) -> None:
        self._log(text, warning=True)

    def _utc(self) -> str:
        moment = datetime.fromtimestamp(self._now + self.unix_offset_s, UTC)
        return moment.strftime("%Y-%m-%dT%H:%M:%SZ")
