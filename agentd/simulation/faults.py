"""What goes wrong in a simulation, and when. A seed fixes all of it."""

import math
from dataclasses import dataclass
from random import Random
from typing import Literal


@dataclass(frozen=True)
class Faults:
    """Loss, duplication and reordering end at `until_s`, on the virtual clock."""

    delay_s: float = 0.001  # one way, on every message
    loss: float = 0.0  # these three are chances per message
    duplication: float = 0.0
    reordering: float = 0.0
    crashes: int = 0  # the disk survives
    wipes: int = 0  # it does not; half of the time it is torn rather than empty
    partitions: int = 0
    until_s: float = 60.0
    bandwidth_bps: float | None = None  # of each link, in each direction
    # Each node is switched off at random, and keeps only its disk.
    awake: float = 1.0  # the share of the time
    nap_s: float = 60.0  # the mean length
    naps_until_s: float = math.inf

    def next_switch_s(self, random: Random, *, is_awake: bool) -> float:
        mean_s = self.nap_s * self.awake / (1 - self.awake) if is_awake else self.nap_s
        return random.expovariate(1 / mean_s)


@dataclass(frozen=True)
class Outage:
    kind: Literal["crash", "wipe", "partition"]
    nodes: frozenset[str]  # the one that is down, or one side of the partition
    length_s: float
    # It begins when this many messages have been delivered. Runs are so short on the clock that
    # a time would nearly always miss them.
    after_messages: int


def draw_outages(
    faults: Faults, names: list[str], messages: int, peer_timeout_s: float, random: Random
) -> list[Outage]:
    """Outages within the first `messages`, lasting from a blink to several timeouts."""

    def draw(kind: Literal["crash", "wipe", "partition"], size: int) -> Outage:
        length_s = peer_timeout_s * 10 ** random.uniform(-3, 0.6)
        after = int(messages ** random.uniform(0.4, 1))
        return Outage(kind, frozenset(random.sample(names, size)), length_s, after)

    outages = [draw("crash", 1) for _ in range(faults.crashes)]
    outages += [draw("wipe", 1) for _ in range(faults.wipes)]
    most = max(len(names) // 2, 1)
    outages += [draw("partition", random.randint(1, most)) for _ in range(faults.partitions)]
    return sorted(outages, key=lambda outage: outage.after_messages)
