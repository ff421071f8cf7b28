"""One neighbour: who it is now, what it last said, and the frames that it may still need.

A frame is resent only when it is known to be lost: the neighbour has heard a hello that was sent
after the frame, and still lacks it. So a slow link is never flooded with copies.
"""

import math
from dataclasses import dataclass, field

from agentd.protocol.settings import digest_of
from agentd.protocol.wire import Epoch, Frame, Hello


@dataclass(slots=True)
class _Sent:
    data: bytes
    after_serial: int  # the hellos that had gone before it


@dataclass(slots=True, eq=False)
class Link:
    name: str
    dialled_at: float
    hello: Hello | None = None
    heard_at: float = -math.inf
    echoed_at: float = -math.inf  # when it last showed that it hears us
    serial: int = 0
    token: int | None = None
    arrived: dict[int, Frame] = field(default_factory=dict)  # this round's and the next
    _sent: dict[int, _Sent] = field(default_factory=dict)  # this round's and the last

    def reset(self, epoch: Epoch, incarnation: int) -> None:
        self.arrived.clear()
        self._sent.clear()
        self.bind(epoch, incarnation)

    def bind(self, epoch: Epoch, incarnation: int) -> None:
        """Frames from other runs, or from either end's earlier life, will not have this token."""
        if self.hello:
            ends = sorted((incarnation, self.hello.incarnation))
            self.token = int(digest_of(epoch, ends), 16)

    def keep(self, round_: int, data: bytes) -> None:
        self._sent[round_] = _Sent(data, self.serial)
        self._sent.pop(round_ - 2, None)

    def has_sent(self, round_: int) -> bool:
        return round_ in self._sent

    def take_if_lost(self, round_: int, echoed_serial: int) -> bytes | None:
        sent = self._sent[round_]
        if echoed_serial <= sent.after_serial:
            return None
        sent.after_serial = self.serial
        return sent.data

    @property
    def bytes_in_flight(self) -> int:
        return sum(len(sent.data) for sent in self._sent.values())
