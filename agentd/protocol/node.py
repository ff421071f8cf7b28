"""A node: events and the time go in, effects come out.

All that it tells a neighbour is a value under a topic of their link. After each event it works out
what those values should be, and the links deliver the ones that have changed. So the order of
events does not matter, and neither does a restart.
"""

from contextlib import suppress
from datetime import UTC, datetime

import msgspec
from msgspec import Struct

from agentd.config.topology import Graph, Topology
from agentd.optim.admm.exchange import is_literal
from agentd.protocol import wire
from agentd.protocol.driver import RESULT
from agentd.protocol.effects import Effect, Log, Publish, Redial, Save, Send
from agentd.protocol.filter import MessageFilter
from agentd.protocol.kinds import Data
from agentd.protocol.link import Link, Stored
from agentd.protocol.memory import Memory
from agentd.protocol.pacing import HORIZON, STEPS
from agentd.protocol.report import Report, State
from agentd.protocol.result import Result
from agentd.protocol.roster import Roster
from agentd.protocol.saving import SaveSchedule
from agentd.protocol.session import Host, Phase, Saved, Session
from agentd.protocol.settings import agreed_settings, digest_of, settings_of
from agentd.protocol.status import HELLO, STATUS, Failure, Hello, Neighbourhood
from agentd.protocol.wire import Packet, PeerError, Pulse
from agentd.text import listing

VOLATILE = (HELLO, STATUS, HORIZON)


class _Resume(Struct):
    links: dict[str, Stored] = {}
    roster: dict[str, dict[str, bytes]] = {}
    session: Saved = msgspec.field(default_factory=Saved)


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
        self.filter = MessageFilter(name, topology.graph[name], self._warn)
        self.bytes_sent = self._value_bytes_sent = 0
        self.wake_at = now
        self._stays, self._now, self._ticked_at = stays, now, now
        self._effects: list[Effect] = []
        self._settings = settings_of(topology)
        agreed = agreed_settings(topology)
        resume = _Resume()
        with suppress(ValueError):
            resume = msgspec.msgpack.decode(memory.resume, type=_Resume)
        timeout_s = topology.network.peer_timeout
        self._links = {
            n: Link(n, incarnation, timeout_s, VOLATILE, self._refuse, resume.links.get(n))
            for n in topology.graph[name]
        }
        self._roster = Roster(topology, name, self._links, resume.roster, list(resume.links))
        self._around = Neighbourhood(
            name, self._links, agreed, timeout_s, now, is_patient=is_literal(topology.solver)
        )
        self.heartbeat_s = self._around.heartbeat_s
        resume.session.held = resume.session.held if stays else None
        host = Host(
            self._log, self._publish, self._utc, lambda: self._value_bytes_sent, self._roster
        )
        self._agreed, self._digest = agreed, digest_of(agreed)
        self._session = Session(
            topology,
            name,
            self._links,
            memory,
            resume.session,
            host,
            incarnation=incarnation,
            settings=self._digest,
        )
        self._saves = SaveSchedule(now)
        self._unpublished = self._session.result  # model.json may not have outlived the crash
        self._announced, self._advised = ("", ""), ""

    # Events

    def supply(self, data: Data, now: float) -> None:
        self._session.latest, self._now = data, now
        self._settle()

    def receive(self, sender: str, message: Packet | Pulse, now: float) -> None:
        """Take a message that the filter has admitted."""
        link, self._now = self._links[sender], now
        if isinstance(message, Pulse):
            link.note_life(now)
            return
        life, was_answering = link.life, self._around.answers(link, now)
        topics = link.receive(message, now)
        if link.life != life:
            self._effects.append(Redial(sender))  # its queue was meant for nobody, or another
        elif was_answering and all(topic in STEPS for topic in topics):
            self._iterate(link if topics else None)
            return
        for topic in topics:
            self._roster.take(link, topic)
        passing = (*VOLATILE, RESULT) if self._session.result else VOLATILE
        if any(topic not in passing and link.inbox[topic] for topic in topics):
            self._note_change()
        self._settle(met=link.life != life)

    def hear(self, sender: str, now: float) -> None:
        """Note a sign of life whose message must wait, because the node is computing."""
        self._links[sender].note_life(now)

    def tick(self, now: float) -> None:
        """Call this at `wake_at`, or sooner."""
        if now - self._ticked_at > 3 * self.heartbeat_s:
            self._around.listening_since = now  # we were the silent one: stopped, or asleep
        self._now = self._ticked_at = now
        self._effects += self._around.watch(now, warns=self._stays or not self._session.result)
        self._settle()
        self._announce()

    # What the host asks

    def drain(self) -> list[Effect]:
        effects, self._effects = self._effects, []
        return effects

    @property
    def graph(self) -> Graph:
        """The network as this node knows it."""
        view = self._roster.view
        return view.graph if view.graph.keys() - self.topology.graph else self.topology.graph

    @property
    def has_ended(self) -> bool:
        return bool(self._around.status.failure) or self._phase is Phase.PUBLISHED

    def memory(self) -> Memory:
        memory, saved = self._session.memory()
        links = {name: link.stored() for name, link in self._links.items()}
        resume = _Resume(links, self._roster.stored(), saved)
        return msgspec.structs.replace(memory, resume=msgspec.msgpack.encode(resume))

    def outcome(self) -> Result | Failure | None:
        """How the run ended, once the neighbours know it too or have been silent for long."""
        around, now, failure = self._around, self._now, self._around.status.failure
        if not around.has_told_all(now):
            return None
        if failure:
            return None if failure.needs_missing else failure
        if self._phase is not Phase.PUBLISHED:
            return None
        # A result from the checkpoint may be of data that others no longer have.
        is_confirmed = around.status.published == self._session.saved.run
        is_final = is_confirmed or (around.status.absent and not self._session.is_recalled)
        return self._session.result if is_final else None

    def heartbeats(self) -> list[Send]:
        """For the host to send while the node is computing."""
        pulse = wire.encode(self.name, Pulse())
        return [Send(name, pulse) for name in self._links]

    def report(self, now: float, *, with_result: bool = False) -> Report:
        session, status = self._session, self._around.status
        state, detail = self._state()
        in_run = self._phase in (Phase.SOLVING, Phase.PUBLISHED)
        run, result = (
            session.run if in_run else None,
            session.result if state_is_final(state) else None,
        )
        shown = run or (session.saved.finished if result else None)
        # The others do without a node that has no data, and then it is not they who are missing.
        cut_off = self._roster.view.missing if session.is_ready else ()
        missing = [*self._around.silent(now), *status.absent, *cut_off]
        return Report(
            node=self.name,
            state=state,
            detail=detail,
            bad_input=bool(status.failure and status.failure.bad_input),
            run=f"{session.saved.run:x}" if in_run else "",
            method=self.topology.solver.method,
            settings=self._settings,
            round=run.pacer.rounds if run else result.rounds if result else 0,
            iterations=run.pacer.iteration if run else result.iterations if result else 0,
            progress=shown.progress if shown else None,
            history=shown.history if shown else [],
            rows=session.rows,
            heard_s_ago={
                name: None if link.life is None else round(max(now - link.heard_at, 0), 3)
                for name, link in self._links.items()
            },
            missing=list(dict.fromkeys(missing)),
            bytes_sent=self.bytes_sent,
            bytes_received=self.filter.bytes_received,
            dropped=dict(self.filter.dropped),
            warnings=(result or session).warnings + ([run.advice] if run and run.advice else []),
            refit_due=session.has_newer_data,
            model_version=session.edition.version or None,
            result=result if with_result else None,
        )

    # After an event

    def _iterate(self, stepped: Link | None) -> None:
        """Only the exchange has news, as in most packets of a long run."""
        session, run, has_moved = self._session, self._session.run, False
        while stepped and run and run.pacer.may_step_after(stepped):
            if not session.step(only_steps=True):
                break
            has_moved = True
        if has_moved:
            self._note_change()
        if run and (run.ending or session.run is None):
            self._settle()
        else:
            self._flush(is_urgent=has_moved)

    def _settle(self, *, met: bool = False) -> None:
        """Do whatever the state now calls for."""
        session, around, now = self._session, self._around, self._now
        if self._stays or not session.result:
            self._roster.update(around, now, self._utc)
        view, is_alone = self._roster.view, len(self._roster.view.graph) == 1
        has_moved = True
        while has_moved:
            if run := session.run:
                answering = [around.answers(link, now) for link in run.pacer.links]
                run.note_presence(answering, met=met)
                met = False
            has_moved = session.advance(view, now, has_failed=around.status.failure is not None)
            if has_moved and session.result is None:
                self._note_change()
            if is_alone:  # the host sets the pace, so that it stays responsive
                break
        is_published = self._phase is Phase.PUBLISHED
        is_changed = not session.edition.digest.startswith(self._digest)
        hello = Hello(self._agreed, self._roster.file, session.is_ready, is_changed)
        around.tell(hello, view, session.failure(now), session.saved.run * is_published, now)
        if self._unpublished and is_published:
            self._effects.append(Publish(self._unpublished))
            self._unpublished = None
        self._flush(is_urgent=False)
        if has_moved:
            self.wake_at = now
        if around.status.failure or self._announced[0] == "failed":
            self._announce()

    def _flush(self, *, is_urgent: bool) -> None:
        now, around = self._now, self._around
        if now >= self._saves.due_at:
            self._saves.note_saved(now)
            self._effects.append(Save(self.memory()))
        wake_at = min(
            self._ticked_at + self.heartbeat_s / 2, self._saves.due_at, self._session.wake_at
        )
        run = self._session.run
        awaited = run.pacer.awaited if run and run.is_exchanging and not is_urgent else ()
        for link in self._links.values():
            if link.has_news or now >= link.wake_at or not is_urgent:
                is_overdue = not is_urgent and around.is_overdue(link, now, link in awaited)
                for packet in link.packets(now, is_overdue=is_overdue, is_urgent=is_urgent):
                    data = wire.encode(self.name, packet)
                    self.bytes_sent += len(data)
                    self._value_bytes_sent += len(data) if packet.pieces else 0
                    self._effects.append(Send(link.name, data))
            wake_at = min(wake_at, link.wake_at)
        self.wake_at = wake_at

    def _note_change(self) -> None:
        slowest_s = max((link.round_trip_s for link in self._links.values()), default=0)
        self._saves.note_change(self._now, slowest_s)

    def _publish(self, result: Result) -> None:
        self._saves.note_result(self._now)
        if self._now >= self._saves.due_at:  # first, so that a crash cannot reuse the version
            self._saves.note_saved(self._now)
            self._effects.append(Save(self.memory()))
        self._unpublished = None
        self._roster.note_result()
        self._effects.append(Publish(result))

    # Status

    @property
    def _phase(self) -> Phase:
        return self._session.phase(self._now)

    def _state(self) -> tuple[State, str]:
        session, status, missing = self._session, self._around.status, self._roster.view.missing
        if status.failure and not status.failure.is_certain:
            return "waiting", f"waiting for {listing(missing)}: {status.failure.message}"
        if status.failure:
            return "failed", status.failure.message
        if self._phase is Phase.PUBLISHED and session.result:
            result = session.result
            notes = [f"without {listing(result.missing)}"] if result.missing else []
            notes += [f"remembering {listing(result.remembered)}"] if result.remembered else []
            return result.status, result.message or "; ".join(notes)
        if not session.is_ready:
            spec = self.topology.nodes[self.name]
            if spec.subscription:
                return "waiting", f"waiting for readings from {spec.subscription}"
            return "waiting", f"waiting for its data file {spec.data}"
        if self._phase is Phase.IDLE and missing:
            return (
                "waiting",
                f"waiting for {listing(missing)}, to which no link is listed at both ends",
            )
        if status.absent:
            deaf = listing(self._around.deaf(self._now))
            why = f"; {deaf} cannot hear {self.name}: check its address, firewall and keys"
            others = listing([name for name in status.absent if name != self.name])
            return "waiting", f"waiting for {others or 'a link to work'}{why if deaf else ''}"
        return "solving" if self._phase is Phase.SOLVING else "agreeing", ""

    def _announce(self) -> None:
        state, detail = self._state()
        if (state, detail) != self._announced and state in ("waiting", "solving", "failed"):
            self._log(detail or state, warning=state == "failed")
        self._announced = (state, detail)
        advice = self._session.run.advice if self._session.run else ""
        if advice and advice != self._advised:
            self._warn(advice)
        self._advised = advice

    def _refuse(self, error: PeerError, sender: str) -> None:
        self.filter.refuse(error, sender, self._now)

    def _log(self, text: str, warning: bool = False) -> None:
        self._effects.append(Log(text, warning))

    def _warn(self, text: str) -> None:
        self._log(text, warning=True)

    def _utc(self, at: float | None = None) -> str:
        moment = datetime.fromtimestamp((self._now if at is None else at) + self.unix_offset_s, UTC)
        return moment.strftime("%Y-%m-%dT%H:%M:%SZ")


def state_is_final(state: State) -> bool:
    return state not in ("waiting", "agreeing", "solving", "failed")
