"""Making sure that a request to stop is met promptly."""

import os
import signal
import threading
import time

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
# The time for an orderly end. Every file is written atomically, so cutting one short is safe.
GRACE_S = 1.5


def enforce_stop_signals(status: int | None = None) -> None:
    """Exit by force if a stop signal has not ended the process within the grace.

    Python's handlers cannot run during a long call such as a factorisation, and a user's loss
    may swallow their exception. The default status is the shell's, 128 + the signal's number.
    """
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    signal.set_wakeup_fd(writing, warn_on_full_buffer=False)

    def wait() -> None:
        while (number := os.read(reading, 1)[0]) not in STOP_SIGNALS:
            pass
        time.sleep(GRACE_S)
        os._exit(128 + number if status is None else status)

    threading.Thread(target=wait, name="stopper", daemon=True).start()


def stop_on_hangup() -> None:
    """Clean up when the terminal closes, as on SIGTERM. Under `nohup`, carry on."""
    if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, signal.getsignal(signal.SIGTERM))
