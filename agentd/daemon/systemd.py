"""Telling systemd how the service is, and logging as its journal likes. Harmless without it."""

import logging
import os
import socket
import sys
from contextlib import suppress

from agentd.text import printable

_PRIORITIES = {logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}


class Notifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self.is_heard = bool(address)
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._status = ""
        self._petted_at = 0.0
        watched = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        self._watchdog_s = int(microseconds) / 1e6 if watched and microseconds.isdigit() else 0

    def send(self, message: str) -> None:
        if self.is_heard:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
                line.sendto(message.encode(errors="replace"), socket.MSG_DONTWAIT, self._address)

    def status(self, text: str) -> None:
        if text != self._status:
            self._status = text
            self.send(f"STATUS={printable(text)}")

    def pet_watchdog(self, now: float) -> None:
        if self._watchdog_s and now - self._petted_at >= self._watchdog_s / 4:
            self._petted_at = now
            self.send("WATCHDOG=1")


class _Formatter(logging.Formatter):
    """One line a record. The journal adds the time and the unit itself, and reads priorities."""

    def __init__(self, node: str, *, bare: bool) -> None:
        super().__init__(datefmt="%Y-%m-%d %H:%M:%S")
        self._node, self._bare, self._to_journal = node, bare, _stderr_is_journal()

    def format(self, record: logging.LogRecord) -> str:
        text = printable(record.getMessage())
        if self._to_journal:
            return f"<{_PRIORITIES.get(record.levelno, 6)}>{text}"
        text = f"warning: {text}" if record.levelno >= logging.WARNING else text
        return (
            text if self._bare else f"{self.formatTime(record, self.datefmt)} {self._node}: {text}"
        )


def start_logging(node: str, *, bare: bool = False) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(node, bare=bare))
    logging.basicConfig(level=logging.INFO, handlers=[handler])
    logging.raiseExceptions = False  # a full disk under the log must not stop the node


def _stderr_is_journal() -> bool:
    stream = os.fstat(sys.stderr.fileno())
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
