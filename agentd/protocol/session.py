"""A node's succession of runs: which data it stands for, and how far it has come with it.

    phase       left when                                     for
    IDLE        it has its data, and nobody is awaited        AGREEING
    AGREEING    terms come that count its data                SOLVING
    SOLVING     a result of this run comes, or is decided     PUBLISHED
    any         the view, or any node's data, changes         AGREEING
    any         the data or a step raises an error            FAILED, until something changes

A node takes up new data once for each result. So constant appends give a series of models, where
they would otherwise let no run finish.
"""

import math
from collections.abc import Callable
from enum import Enum, auto
from typing import Any

import msgspec
from msgspec import UNSET, Struct

from agentd.config.topology import Topology
from agentd.data.usable import Shard
from agentd.data.warnings import summary
from agentd.data.withholding import reason_to_withhold
from agentd.errors import AgentdError, InputError
from agentd.protocol.driver import RESULT, Ending, Outcome, Run
from agentd.protocol.kinds import Data, kind_of
from agentd.protocol.kinds.base import Context, Left, NeedsMissingNodes
from agentd.protocol.link import Link
from agentd.protocol.membership import View
from agentd.protocol.memory import Edition, Memory, Unfinished
from agentd.protocol.notes import pack, unpack
from agentd.protocol.report import Progress
from agentd.protocol.result import Result
from agentd.protocol.roster import Roster
from agentd.protocol.settings import number_of
from agentd.protocol.setup import Findings, Setup, Terms, Unsettled
from agentd.protocol.status import Failure

# A finished model stands at least this long, so that monitors see it and disks get a rest.
REFIT_PAUSE_S = 1.0
# Files that change together are taken up one by one, and may not fit together meanwhile.
MISMATCH_GRACE_S = 1.5


class Phase(Enum):
    IDLE = auto()
    AGREEING = auto()
    SOLVING = auto()
    PUBLISHED = auto()
    FAILED = auto()


class Finished(Struct, frozen=True):
    ending: Ending
    result: bytes  # as JSON
    progress: Progress | None
    history: list[Progress]


class Saved(Struct):
    """What a checkpoint keeps of a session."""

    attempt: int = 0  # changes when the node cannot stand for a result, and so asks for another
    held: tuple[int, str] | None = None  # rows and digest of the data that it owes a result for
    run: int = 0
    state: tuple[bytes, bytes] | None = None
    finished: Finished | None = None
    findings: Findings | None = None


class Host(Struct, frozen=True):
    """What a session needs of its node."""

    log: Callable[[str], None]
    publish: Callable[[Result], None]
    utc: Callable[[], str]
    bytes_sent: Callable[[], int]
    roster: Roster


class Session:
    def __init__(
        self,
        topology: Topology,
        name: str,
        links: dict[str, Link],
        memory: Memory,
        saved: Saved,
        host: Host,
        *,
        incarnation: int,
        settings: str,
    ) -> None:
        self.latest: Data | None = None
        self.run: Run | None = None
        self.warnings: list[str] = []  # of the data in the latest run
        self.wake_at = math.inf
        self.edition, self.saved = memory.edition, saved
        self.result: Result | None = None
        if saved.finished:
            self.result = msgspec.json.decode(saved.finished.result, type=Result)
        self._topology, self._name, self._links, self._host = topology, name, links, host
        self._incarnation, self._settings = incarnation, settings
        self._warm = memory.warm
        self._data: Data | None = None
        self._summarised: Data | None = None
        self._offered: Data | None = None
        self._summary, self._digest = summary.of(None), number_of(name)
        self._setup: Setup | None = None
        self._setup_key: tuple[object, ...] = ()
        self._setup_failure: Failure | None = None
        self._run_failure: Failure | None = None
        self._failed_at = self._published_at = -math.inf
        self._bytes_before = 0

    @property
    def is_ready(self) -> bool:
        return self.latest is not None or self._topology.nodes[self._name].data is None

    @property
    def has_newer_data(self) -> bool:
        return self._data is not None and self.latest is not self._data

    @property
    def is_recalled(self) -> bool:
        """Whether the result, if there is one, is from before the node started."""
        return math.isinf(self._published_at)

    @property
    def rows(self) -> int:
        return self.latest.rows if self.latest else 0

    def phase(self, now: float) -> Phase:
        if self.failure(now):
            return Phase.FAILED
        if self._setup is None:
            return Phase.IDLE
        if self._setup.terms is None or self._setup.terms.run != self.saved.run:
            return Phase.AGREEING
        return Phase.PUBLISHED if self.result else Phase.SOLVING

    def failure(self, now: float) -> Failure | None:
        return (self._setup_failure if now >= self._failed_at else None) or self._run_failure

    def advance(self, view: View, now: float, *, has_failed: bool) -> bool:
        """Whether anything was done. `has_failed` says that some node cannot go on as it is."""
        self.wake_at = self._failed_at if now < self._failed_at else math.inf
        if not self.is_ready or (view.missing and self._topology.network.on_silence == "wait"):
            self._setup, self._setup_key = None, ()
            return False
        has_moved = self._guarded(lambda: self._conclude(now))
        self._choose_data(view, now, has_failed=has_failed or self._setup_failure is not None)
        setup = self._setup_for(view)
        if setup.has_news:
            has_moved, self._setup_failure = True, None
            try:
                setup.advance()
            except Exception as error:
                self._setup_failure = self._failure_of(error, view)
                self._failed_at = self.wake_at = now + (0 if self.is_recalled else MISMATCH_GRACE_S)
        if (terms := setup.terms) and not self._run_failure_of(terms):
            has_moved |= self._guarded(lambda: self._enter(setup, terms))
        return self.step(only_steps=False) or has_moved

    def step(self, *, only_steps: bool) -> bool:
        run = self.run
        return run is not None and self._guarded(lambda: run.advance(only_steps=only_steps))

    def memory(self) -> tuple[Memory, Saved]:
        run = self.run
        if run is None:
            return Memory(self.edition, warm=self._warm), self.saved
        unfinished = Unfinished(run.pacer.iteration, run.pacer.rounds, f"{run.id:x}")
        memory = Memory(self.edition, unfinished, run.fit.warm(None) or self._warm)
        return memory, msgspec.structs.replace(self.saved, state=run.saved())

    # Data and set-up

    def _choose_data(self, view: View, now: float, *, has_failed: bool) -> None:
        held, latest = self.saved.held, self.latest
        if latest is self._data or latest is None:
            return
        if self._data is None and held and isinstance(latest, Shard) and held[0] < latest.rows:
            # The file grew while the node was off, and the others still work on what it had.
            earlier = latest.head(held[0])
            self._data = earlier if earlier.digest == held[1] else latest
        elif self._data is None or has_failed or self._setup_key[:1] != (view.digest,):
            self._data = latest
        elif held is None:
            rested_at = self._published_at + REFIT_PAUSE_S
            if now >= rested_at or (self._setup and self._setup.has_news):
                self._data = latest
            self.wake_at = min(self.wake_at, rested_at if now < rested_at else math.inf)

    def _setup_for(self, view: View) -> Setup:
        if self._data is not self._summarised:
            data = self._summarised = self._data
            shard = data if isinstance(data, Shard) else None
            # Not even a digest of withheld rows may travel, as few rows can be guessed from it.
            data = self._offered = None if shard and reason_to_withhold(shard) else data
            self._summary = summary.of(shard)
            self._digest = number_of(self._name, data and data.digest, pack(self._summary))
        data = self._offered
        left = self._host.roster.left_by_missing(self._settings)
        versions = {name: (found.version, found.heard) for name, found in left.items()}
        key = (view.digest, number_of(self._digest, self.saved.attempt, versions))
        if self._setup is None or key != self._setup_key:
            if self._setup:
                self._leave_run()
                self._hold()
            context = Context(self._topology, view, self._name, self._host.log, left)
            scope = number_of(view.digest, self._settings)
            self._setup = Setup(
                lambda: kind_of(context, data), context, scope, key[1], self._summary, self._links
            )
            self._setup.follow(self.saved.findings)
            self._setup_key, self._run_failure = key, None
            if not self.result:
                self._hold()
        return self._setup

    def _hold(self) -> None:
        self.saved.held = (self._data.rows, self._data.digest) if self._data else (0, "")

    # Runs

    def _run_failure_of(self, terms: Terms) -> Failure | None:
        self._run_failure = self._run_failure if terms.run == self.saved.run else None
        return self._run_failure

    def _enter(self, setup: Setup, terms: Terms) -> bool:
        saved, self.warnings = self.saved, terms.warnings
        if terms.run == saved.run and (self.run or self.result):
            saved.held = None if self.result else saved.held
            return False
        self._leave_run()
        state = saved.state if terms.run == saved.run else None
        saved.run, saved.state, saved.finished, self.result = terms.run, None, None, None
        self._hold()

        def new_run() -> Run:
            fit = setup.kind.begin(unpack(terms.body, setup.kind.terms_type), self._warm)
            began = self._host.utc()
            return Run(terms.run, fit, self._links, terms.rounds, began, self._published)

        run = new_run()
        if state:
            try:
                run.resume(state)
            except ValueError:
                self._host.log("the saved run is of another release; starting from its iterates")
                run = new_run()
        self.run = run
        return True

    def _leave_run(self) -> None:
        if self.run:
            self._warm, self.run = self.run.fit.warm(None) or self._warm, None

    def _published(self) -> tuple[int, int]:
        return self.edition.version, self._host.bytes_sent() - self._bytes_before

    def _conclude(self, now: float) -> bool:
        """Publish the run's result if there is one, or ask for another if it cannot stand."""
        run, finished = self.run, self.saved.finished
        if run is None:
            heard = (link.read(RESULT, Outcome) for link in self._links.values())
            rivals = (o.ending for o in heard if o and o.run == self.saved.run)
            return bool(finished and any(e != finished.ending for e in rivals)) and self._retry()
        if run.ending and self._setup and (findings := run.fit.findings()):
            self.saved.findings, self.run = Findings(run.id, run.pacer.rounds, findings), None
            self._setup.follow(self.saved.findings)
            return True
        if run.ending:
            return self._publish(
                run, run.ending, unpack(run.ending.decision, run.fit.decision_type), now
            )
        for link, outcome in run.outcomes():
            ending, known = outcome.ending, self.edition
            is_mine = ending.version == known.version and known.digest in (
                "",
                self._edition_of(run),
            )
            if not (run.stands_on(outcome) and (ending.version > known.version or is_mine)):
                return self._retry()
            if decision := link.decode(ending.decision, run.fit.decision_type, run.fit.fits):
                return self._publish(run, ending, decision, now)
        return False

    def _retry(self) -> bool:
        self.saved.attempt = number_of(self._incarnation, self.saved.attempt)
        self._leave_run()
        self.saved.run, self.saved.finished, self.result = 0, None, None
        return True

    def _edition_of(self, run: Run) -> str:
        return f"{self._settings}-{run.id:x}"

    def _publish(self, run: Run, ending: Ending, decision: Any, now: float) -> bool:
        check, view, topology = decision.check, run.fit.context.view, self._topology
        if not run.ending:
            run.observe(check, ending.iterations)
        fields: dict[str, Any] = {
            "status": "partial" if view.missing and check.ending == "converged" else check.ending,
            "message": check.message or UNSET,
            "method": topology.solver.method,
            "iterations": ending.iterations,
            "rounds": ending.rounds,
            "objective": check.objective,
            "gap": check.gap,
            "consensus_error": check.consensus_error,
            "bytes_sent": ending.bytes_sent,
            "nodes": list(view.graph),
            "missing": list(view.missing),
            "name": topology.name,
            "kind": topology.problem.kind,
            "version": ending.version,
            "time": ending.time,
        }
        fields |= run.fit.result(decision)
        fields["warnings"] = self.warnings + fields.get("warnings", [])
        self.result = result = Result(**fields)
        run.pass_on(ending)
        is_kept = topology.network.on_silence == "remember"
        if is_kept and (contribution := run.fit.contribution(decision)):
            version = number_of(self._digest, contribution[0])
            self._host.roster.leave(
                Left(self._settings, version, self._host.utc(), contribution[1])
            )
        is_useful = check.ending not in ("diverged", "infeasible")
        self._warm, self.run = run.fit.warm(decision) if is_useful else None, None
        self.edition = Edition(ending.version, self._edition_of(run))
        self.saved.finished = Finished(ending, result.to_json().encode(), run.progress, run.history)
        self.saved.held, self._published_at = None, now
        self._bytes_before = self._host.bytes_sent()
        self._host.publish(result)
        return True

    # Failures

    def _guarded(self, work: Callable[[], bool]) -> bool:
        try:
            return work()
        except Exception as error:  # a user's loss can raise anything, and all must hear of it
            self._run_failure, self.run = self._failure_of(error, None), None
            return True

    def _failure_of(self, error: Exception, view: View | None) -> Failure:
        if not isinstance(error, AgentdError):
            return Failure(f"{self._name} failed while solving: {error!r}"[:2000], bad_input=False)
        needs_missing = isinstance(error.__cause__ or error, NeedsMissingNodes)
        is_open = needs_missing or bool(view and view.missing and isinstance(error, Unsettled))
        return Failure(str(error)[:2000], isinstance(error, InputError), not is_open, needs_missing)
