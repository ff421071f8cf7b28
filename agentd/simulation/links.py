"""Virtual links: they delay, queue, lose, repeat and reorder messages."""

from random import Random

from agentd.simulation.faults import Faults

# A message that is reordered or duplicated arrives up to this much later.
LATENESS_S = 2.0


class Links:
    def __init__(self, random: Random) -> None:
        self._chance = random.random
        self._busy_until: dict[tuple[str, str], float] = {}

    def arrivals(self, link: tuple[str, str], size: int, faults: Faults, now: float) -> list[float]:
        """The times at which a message of this many bytes arrives: none, one or two."""
        chance, sent_at, lateness = self._chance, now, [0.0]
        if faults.bandwidth_bps:
            sent_at = max(now, self._busy_until.get(link, now)) + 8 * size / faults.bandwidth_bps
            self._busy_until[link] = sent_at
        if now < faults.until_s:
            if chance() < faults.loss:
                return []
            if chance() < faults.reordering:
                lateness = [LATENESS_S * chance() ** 4]
            if chance() < faults.duplication:
                lateness.append(LATENESS_S * chance() ** 4)
        return [sent_at + faults.delay_s + late_s for late_s in lateness]
