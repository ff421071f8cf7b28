"""A thread that minds the sockets while the main thread computes, so slow is not taken for dead."""

import math
import threading
import time
from collections.abc import Callable

LONGEST_PERIOD_S = 0.2


class StandIn:
    """Within `with stand_in:` the sockets are lent out, and `serve` is called now and then.

    Work that ends within one period, as nearly all does, costs no switch of threads.
    """

    def __init__(self, serve: Callable[[], None], period_s: float) -> None:
        self.period_s = period_s
        self._serve = serve
        self._busy_s = 0.0
        self._away_since = math.inf
        self._sockets = threading.Lock()
        self._sockets.acquire()
        self._dismissed = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="stand-in", daemon=True)
        self._thread.start()

    def __enter__(self) -> None:
        self._away_since = time.monotonic()
        self._sockets.release()

    def __exit__(self, *exception: object) -> None:
        self._sockets.acquire()
        self._busy_s += time.monotonic() - self._away_since
        self._away_since = math.inf

    @property
    def busy_s(self) -> float:
        return self._busy_s + max(time.monotonic() - self._away_since, 0)

    def dismiss(self) -> None:
        self._dismissed.set()
        self._thread.join()

    def _watch(self) -> None:
        while not self._dismissed.wait(min(self.period_s, LONGEST_PERIOD_S)):
            is_long = time.monotonic() - self._away_since > self.period_s / 10
            if is_long and self._sockets.acquire(blocking=False):
                try:
                    self._serve()
                finally:
                    self._sockets.release()
