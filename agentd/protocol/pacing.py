"""When a node takes its next local step.

1. It keeps in step with the neighbours that answer: step k + 1 waits for their messages of step k.
   With no faults these are the paper's rounds.
2. It goes on without a neighbour that does not, for a few steps each time that one comes or goes
   nearby. More would only have those who are awake chatter about the same stale news.
3. A node that has fallen behind takes the newest message, and its neighbour's count.
"""

import math
import struct
from collections.abc import Sequence

import numpy as np

from agentd.arrays import Array
from agentd.optim.admm.exchange import Exchange
from agentd.optim.resumable import Resumable
from agentd.protocol.link import Link
from agentd.protocol.notes import DOUBLE
from agentd.protocol.wire import PeerError

# A neighbour in step is at most one ahead, so a link holds its last two messages.
STEPS = ("0", "1")
PENALTY, HORIZON = "penalty", "horizon"
# The run, the tuning that the message was made under, its step, and its chain of rounds.
HEADER = struct.Struct("<QIII")
_RUN = struct.Struct("<Q")
_HORIZON = struct.Struct("<QI")


class Pacer(Resumable):
    iteration: int
    rounds: int  # the longest chain of messages that has led to this node's state
    _applied: list[int]  # per link, the step of the last message taken

    def __init__(self, run: int, links: list[Link], rounds: int) -> None:
        self.iteration, self.rounds = 0, rounds
        self.links = links
        self._run = run
        self._applied = [0] * len(links)
        self._penalties: list[tuple[bytes | None, Array | None]] = [(None, None)] * len(links)
        self._answering: Sequence[bool] = [True] * len(links)
        self._horizon = 0
        self.awaited: list[Link] = []  # one that answers, and holds up the next step

    def note_presence(self, answering: Sequence[bool], steps_alone: int, *, met: bool) -> None:
        """`met` says that a neighbour has just started anew."""
        if met or answering != self._answering:
            self._horizon = max(self._horizon, self.iteration + steps_alone)
        self._answering = answering
        for link in self.links:
            data = link.inbox.get(HORIZON, b"")
            if len(data) == _HORIZON.size and data[:8] == _RUN.pack(self._run):
                self._horizon = max(self._horizon, _HORIZON.unpack(data)[1])
        if self._horizon > self.iteration:
            for link in self.links:
                link.put(HORIZON, _HORIZON.pack(self._run, self._horizon))

    def may_step_after(self, heard: Link) -> bool:
        """False while the step is known to wait for another link."""
        return not self.awaited or heard in self.awaited

    def gather(self, exchange: Exchange, tuning: int, *, is_first: bool) -> int | None:
        """Hand the neighbours' messages to the exchange, if the next step is due. Its number."""
        k, chosen = self.iteration, []
        for link, answers in zip(self.links, self._answering, strict=True):
            heard = self._heard(link, k)
            if not is_first and heard[2] < k and (answers or k >= self._horizon):
                self.awaited = [link] if answers else []
                return None
            chosen.append(heard)
        has_news = any(heard[2] > taken for heard, taken in zip(chosen, self._applied, strict=True))
        if not (is_first or has_news or all(heard[2] >= k for heard in chosen)):
            return None
        messages: list[Array | None] = [None] * len(chosen)
        following = k + 1
        for i, (_, made_under, step, rounds, data) in enumerate(chosen):
            following = max(following, step)
            # A first step comes before the neighbours' first messages, as in the paper.
            if step > self._applied[i] and not (is_first and step <= k + 1):
                self._applied[i], self.rounds = step, max(self.rounds, rounds)
                if made_under == tuning:
                    messages[i] = self._vector(
                        self.links[i], data, HEADER.size, exchange.message_size
                    )
        if following > k + 1 and not all(self._answering):  # catching up uses none of its steps
            self._horizon = max(self._horizon, following + exchange.steps_alone)
        if exchange.penalties:
            self._gather_penalties(exchange)
        if not is_first or any(message is not None for message in messages):
            exchange.receive(messages)
        return following

    def step(self, exchange: Exchange, tuning: int, number: int) -> None:
        self.iteration, self.awaited = number, []
        messages = exchange.send()
        for i, penalty in enumerate(exchange.penalties):
            if penalty is not None and penalty is not self._penalties[i][1]:
                self._penalties[i] = self._penalties[i][0], penalty
                self.links[i].put(PENALTY, _RUN.pack(self._run) + penalty.tobytes())
        header = HEADER.pack(self._run, tuning, number, self.rounds + 1)
        for link, message in zip(self.links, messages, strict=False):
            link.put(STEPS[number % 2], header + message.tobytes())

    def _heard(self, link: Link, k: int) -> tuple[int, int, int, int, bytes]:
        """The message of step k if it is there, and else the newest."""
        newest = (0, 0, -1, 0, b"")
        for topic in (STEPS[k % 2], STEPS[1 - k % 2]):
            data = link.inbox.get(topic, b"")
            if len(data) >= HEADER.size:
                run, tuning, step, rounds = HEADER.unpack_from(data)
                if run == self._run and step > newest[2]:
                    newest = run, tuning, step, rounds, data
                    if step == k:
                        break
        return newest

    def _gather_penalties(self, exchange: Exchange) -> None:
        for i, link in enumerate(self.links):
            data, (taken, sent) = link.inbox.get(PENALTY, b""), self._penalties[i]
            if data is not taken and data[:8] == _RUN.pack(self._run):
                self._penalties[i] = data, sent
                if (penalty := self._vector(link, data, 8, exchange.penalty_size)) is not None:
                    exchange.receive_penalty(i, penalty)

    def _vector(self, link: Link, data: bytes, offset: int, size: int) -> Array | None:
        if len(data) != offset + size * DOUBLE.itemsize:
            link.refuse(PeerError("shape", f"{len(data)} bytes where {size} numbers were due"))
            return None
        vector = np.frombuffer(data, DOUBLE, size, offset)
        if not (math.isfinite(vector.dot(vector)) or np.isfinite(vector).all()):
            link.refuse(PeerError("non-finite"))
            return None
        return vector
