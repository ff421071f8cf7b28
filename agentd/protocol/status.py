"""What running nodes tell each other about themselves, and what a node concludes from silence."""

from functools import reduce
from itertools import accumulate

from msgspec import Struct

from agentd.protocol.effects import Effect, Log, Redial
from agentd.protocol.link import HEARTBEATS_PER_TIMEOUT, Link
from agentd.protocol.membership import View
from agentd.protocol.notes import pack
from agentd.protocol.settings import differ_only_in_code, difference
from agentd.protocol.wire import Sentence

HELLO, STATUS = "hello", "status"
MOST_NAMED = 20
# A neighbour that has missed one heartbeat, by half as long again, no longer holds up a step.
OVERDUE_HEARTBEATS = 1.5
# Longer than a restart takes. Only then is silence a warning in the log.
LOST_AFTER_S = 30.0


class Hello(Struct, frozen=True, array_like=True):
    settings: dict[str, str]  # what all nodes must agree on
    file: str  # a digest of the graph in its file
    is_ready: bool  # it has its data
    is_changed: bool  # its last model was made with other settings


class Failure(Struct, frozen=True, array_like=True):
    message: Sentence
    bad_input: bool
    is_certain: bool = True  # no node that is missing could mend it
    needs_missing: bool = False  # only such a node can


class Status(Struct, frozen=True, array_like=True):
    """Of all nodes on one side of a link of the tree."""

    view: int
    failure: Failure | None
    absent: list[str]
    published: int  # the run whose result they all hold, for their present data; or 0


def _joined(one: Status, other: Status | None) -> Status:
    if other is None or other.view != one.view:
        return Status(one.view, one.failure, one.absent, 0)
    absent = list(dict.fromkeys(one.absent + other.absent))[:MOST_NAMED]
    published = one.published if other.published == one.published else 0
    return Status(one.view, one.failure or other.failure, absent, published)


class Neighbourhood:
    """Silence counts only since `listening_since`, which a node resets after it was frozen.

    A node that `is_patient` must take the paper's steps, so it bears with a neighbour that stalls.
    """

    def __init__(
        self,
        name: str,
        links: dict[str, Link],
        settings: dict[str, str],
        timeout_s: float,
        now: float,
        *,
        is_patient: bool,
    ) -> None:
        self._is_patient = is_patient
        self.listening_since = now
        self.heartbeat_s = timeout_s / HEARTBEATS_PER_TIMEOUT
        self.status = Status(0, None, [], 0)  # of the whole network, as far as it is known
        self._name, self._links, self._timeout_s = name, links, timeout_s
        self._settings = settings
        self._dialled_at = dict.fromkeys(links, now)
        self._lost: set[str] = set()
        self._told: tuple[object, ...] = ()

    def answers(self, link: Link, now: float) -> bool:
        if link.ignores_probes and not self._is_patient:
            return False
        return now - link.heard_at <= OVERDUE_HEARTBEATS * self.heartbeat_s + link.round_trip_s

    def is_silent(self, link: Link, now: float) -> bool:
        return now - max(link.heard_at, self.listening_since) > self._timeout_s

    def is_overdue(self, link: Link, now: float, is_awaited: bool) -> bool:
        """One whose step is awaited is probed only at first, since a run can stall for hours."""
        is_awaited = is_awaited and now - link.used_at < 2 * self.heartbeat_s
        return (is_awaited or not self.answers(link, now)) and not self.is_silent(link, now)

    def silent(self, now: float) -> list[str]:
        links = self._links.items()
        return [name for name, link in links if link.life is None or self.is_silent(link, now)]

    def deaf(self, now: float) -> list[str]:
        """Neighbours that have long been heard, and show no sign of hearing this node."""
        return [
            name
            for name, link in self._links.items()
            if link.heard_at - max(link.echoed_at, link.met_at) > self._timeout_s
            and not self.is_silent(link, now)
        ]

    def has_told_all(self, now: float) -> bool:
        return all(link.is_settled or self.is_silent(link, now) for link in self._links.values())

    def watch(self, now: float, *, warns: bool) -> list[Effect]:
        """Redial the connections that do not work, and say when a neighbour is lost or back."""
        effects: list[Effect] = []
        for name, link in self._links.items():
            if now - max(self._dialled_at[name], link.echoed_at) > self._timeout_s:
                self._dialled_at[name] = now
                effects.append(Redial(name))
            silent_s = now - max(link.heard_at, self.listening_since)
            if warns and name not in self._lost and silent_s > max(LOST_AFTER_S, self._timeout_s):
                self._lost.add(name)
                effects.append(Log(f"{name} has not been heard for {silent_s:.0f} s", warning=True))
            elif name in self._lost and self.answers(link, now):
                self._lost.remove(name)
                effects.append(Log(f"{name} is back"))
        return effects

    def tell(
        self, hello: Hello, view: View, failure: Failure | None, published: int, now: float
    ) -> None:
        """Give each neighbour in the tree the status of all nodes on this side of their link."""
        hellos = {name: self._links[name].read(HELLO, Hello) for name in view.graph[self._name]}
        unheard = {*self.silent(now), *self.deaf(now)}
        absent = [n for n, h in hellos.items() if n in unheard or (h and not h.is_ready)]
        present = {name: h for name, h in hellos.items() if h and name not in unheard}
        own = Status(view.digest, self._disagreement(hello, present) or failure, absent, published)
        sides = {n: self._links[n].read(STATUS, Status) for n in view.tree.neighbours(self._name)}
        sides = {name: None if name in unheard else side for name, side in sides.items()}
        if (hello, own, sides) == self._told:
            return
        self._told, self.status = (hello, own, sides), reduce(_joined, sides.values(), own)
        greeting = pack(hello)
        for link in self._links.values():
            link.put(HELLO, greeting)
        # Joining what lies before and after each link keeps a hub's work in proportion.
        before = list(accumulate(sides.values(), _joined, initial=own))
        after = list(accumulate(reversed(sides.values()), _joined, initial=own))[::-1]
        for i, name in enumerate(sides):
            self._links[name].put(STATUS, pack(_joined(before[i], after[i + 1])))

    def _disagreement(self, own: Hello, hellos: dict[str, Hello]) -> Failure | None:
        for name, hello in hellos.items():
            if hello.settings != self._settings:
                if differ_only_in_code(self._settings, hello.settings):
                    return Failure(
                        f"{name} and {self._name} have different code for the loss"
                        f" {self._settings['problem.loss']}; give every node the same, and"
                        " restart it",
                        bad_input=True,
                    )
                how = difference(self._name, self._settings, name, hello.settings)
                behind = name if own.is_changed else self._name
                who = f"{behind} is behind; " if own.is_changed != hello.is_changed else ""
                return Failure(
                    f"{name} and {self._name} have different topology files: {how};"
                    f" {who}give every node the same settings",
                    bad_input=True,
                )
        return None
