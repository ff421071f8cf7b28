"""When a node saves its state: soon enough to survive sleep, seldom enough for an SD card."""

import math

# A run under way is saved after this time, and then at doubling intervals up to the longest.
FIRST_INTERVAL_S = 1.0
LONGEST_INTERVAL_S = 600.0
# A node that has done what it can saves, as it may be switched off before it hears more.
STALL_S = 0.1
# Stalls and results can come every second. After this many saves, there is one in each REST_S.
BURST = 10
REST_S = 60.0


class SaveSchedule:
    def __init__(self, now: float) -> None:
        self._interval_s = FIRST_INTERVAL_S
        self._stalled_at = self._latest_at = math.inf
        self._paid_until = now

    def note_change(self, now: float, round_trip_s: float) -> None:
        self._stalled_at = now + STALL_S + 3 * round_trip_s
        self._latest_at = min(self._latest_at, now + self._interval_s)

    def note_result(self, now: float) -> None:
        self._stalled_at, self._latest_at = now, math.inf

    @property
    def due_at(self) -> float:
        return max(min(self._stalled_at, self._latest_at), self._paid_until - (BURST - 1) * REST_S)

    def note_saved(self, now: float) -> None:
        if now >= self._latest_at:
            self._interval_s = min(2 * self._interval_s, LONGEST_INTERVAL_S)
        self._paid_until = max(self._paid_until, now) + REST_S
        self._stalled_at = self._latest_at = math.inf
