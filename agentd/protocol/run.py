"""One run: a program driven round by round over the links of one epoch."""

from collections.abc import Callable
from typing import Any

from msgspec import Struct

from agentd.arrays import Array
from agentd.errors import AgentdError, InputError
from agentd.protocol import wire
from agentd.protocol.effects import Effect, Publish, Save, Send
from agentd.protocol.kinds import Data, solve
from agentd.protocol.link import Link
from agentd.protocol.memory import Memory
from agentd.protocol.notes import unpack_vector
from agentd.protocol.result import Result
from agentd.protocol.rounds import Exchange, Inbox, Program
from agentd.protocol.session import Session
from agentd.protocol.wire import MAX_MESSAGE_BYTES, Epoch, Failure, Frame, PeerError


class _Published(Struct, frozen=True, array_like=True):
    """An empty sum. Once it is back, every node has published its result."""


class Run:
    def __init__(
        self,
        epoch: Epoch,
        session: Session,
        links: list[Link],
        effects: list[Effect],
        refuse: Callable[[PeerError, str], None],
    ) -> None:
        self.epoch = epoch
        self.session = session
        self.links = links  # those that the epoch uses
        self.round = 0
        self.data: Data | None = None
        self.result: Result | None = None
        self.failure: Failure | None = None
        self.finished = False
        self._effects = effects
        self._refuse = refuse
        self._program: Program[None] | None = None
        self._exchange: Exchange | None = None
        self._parsed: dict[str, tuple[Array, Any]] = {}
        self._final_memory: Memory | None = None

    @property
    def started(self) -> bool:
        return self._program is not None

    @property
    def is_active(self) -> bool:
        return self._exchange is not None

    def memory(self) -> Memory:
        return self._final_memory or self.session.memory_so_far()

    def start(self, data: Data | None) -> None:
        self.data = data
        self._program = self._solve_and_publish(data)
        self._resume(None)
        for link in self.links:
            self._parse(link)
        self._advance()

    def fail(self, failure: Failure) -> None:
        self.failure, self._exchange = failure, None

    def close(self) -> None:
        """Free the shard's copy now: the cycles among these objects would keep it for long."""
        if self._program:
            self._program.close()
        self.session.warm_state = self.session.rounds.iteration = None

    def lacks(self, link: Link) -> bool:
        neighbours = self.session.rounds.neighbours
        return self.is_active and link.name in neighbours and link.name not in self._parsed

    def take(self, link: Link, frame: Frame) -> None:
        """Duplicates and frames of other runs or rounds are normal, and ignored."""
        ahead = frame.round - self.round
        if frame.token != link.token or not 0 <= ahead <= 1 or link not in self.links:
            return
        link.arrived.setdefault(frame.round, frame)
        if not ahead:
            self._parse(link)
            self._advance()

    def step_alone(self) -> None:
        """With no neighbour to wait for, the host sets the pace, so that it stays responsive."""
        if self.is_active and not self.links:
            self.round += 1
            self._resume(([], {}))

    def send_frame(self, link: Link) -> None:
        exchange = self._exchange
        if exchange is None or link.token is None or link not in self.links:
            return
        vectors, rounds = exchange.vectors, self.session.rounds
        vector = b"" if vectors is None else vectors[self.links.index(link)].tobytes()
        frame = Frame(link.token, self.round, vector, exchange.notes.get(link.name, b""))
        data = wire.encode(rounds.name, frame)
        if len(data) > MAX_MESSAGE_BYTES:
            message = (
                f"{rounds.name} would have to send {len(data) >> 20} MiB at once, and the limit is"
                f" {MAX_MESSAGE_BYTES >> 20}; use fewer columns, or for `kind: columns` fewer rows"
            )
            self.fail(Failure(message, bad_input=True))
            return
        link.keep(self.round, data)
        rounds.bytes_sent += len(data)
        self._effects.append(Send(link.name, data))

    def _solve_and_publish(self, data: Data | None) -> Program[None]:
        session = self.session
        result = yield from solve(session, data)
        self._final_memory = session.memory_after(result)
        session.warm_state = session.rounds.iteration = None
        self.result = result
        self._effects += [Publish(result), Save(self._final_memory)]
        # No node may leave, or begin a refit, while another still needs it for this result.
        yield from session.rounds.total(_Published(), lambda mine, _: mine)

    def _advance(self) -> None:
        links = self.links
        while self._exchange and links and len(self._parsed) == len(links):
            parsed, self._parsed = self._parsed, {}
            vectors = [parsed[link.name][0] for link in links]
            notes = {name: parsed[name][1] for name in self._exchange.readers}
            self.round += 1
            self._resume((vectors, notes))
            for link in links:
                if link.arrived:
                    self._parse(link)

    def _parse(self, link: Link) -> None:
        exchange = self._exchange
        if exchange is None:
            return
        frame = link.arrived.pop(self.round, None)
        if frame is None or link.name in self._parsed:
            return
        reader = exchange.readers.get(link.name)
        size = 0 if exchange.vectors is None else exchange.vectors.shape[1]
        try:
            self._parsed[link.name] = (
                unpack_vector(frame.vector, size),
                reader and reader(frame.note),
            )
        except PeerError as error:
            self._refuse(error, link.name)

    def _resume(self, inbox: Inbox | None) -> None:
        assert self._program
        try:
            self._exchange = next(self._program) if inbox is None else self._program.send(inbox)
        except StopIteration:
            self._exchange, self.finished = None, True
        except AgentdError as error:
            self.fail(Failure(str(error)[:2000], isinstance(error, InputError)))
        except Exception as error:
            # A user's loss can raise anything. The network must hear of it, not hang on it.
            message = f"{self.session.rounds.name} failed while solving: {error!r}"
            self.fail(Failure(message[:2000], bad_input=False))
        for link in self.links:
            self.send_frame(link)
