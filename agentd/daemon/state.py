"""The state folder. Trouble with the disk is a warning, since no answer depends on it."""

import fcntl
import logging
import math
import os
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from agentd.errors import AgentdError
from agentd.files import write_atomically
from agentd.protocol.checkpoint import UnusableCheckpoint, decode_checkpoint, encode_checkpoint
from agentd.protocol.memory import Edition, Memory
from agentd.protocol.result import Result

log = logging.getLogger(__name__)

MODEL = "model.json"
CHECKPOINT = "checkpoint"
READABLE_BY_ALL = 0o644
# Files that could not be written, or have vanished, are tried again at doubling intervals.
FIRST_REPAIR_S = 1.0
LONGEST_REPAIR_INTERVAL_S = 60.0


class StateFolder:
    """`model_copy` is a file outside the folder, for programs that may see nothing else of it."""

    def __init__(self, path: Path, node: str, model_copy: Path | None = None) -> None:
        self.path = path
        self._model_copy = str(model_copy.absolute()) if model_copy else ""
        self._node = node
        self._troubles: dict[str, str] = {}
        self._wanted: dict[str, bytes] = {}
        self._repair_at, self._repair_interval_s = -math.inf, FIRST_REPAIR_S
        self._stored = b""
        self._lock: int | None = None
        try:
            self._claim()
        except OSError as error:
            self._note_trouble(CHECKPOINT, error)

    @property
    def warnings(self) -> list[str]:
        return list(self._troubles.values())

    def recall(self) -> Memory:
        memory = Memory()
        try:
            self._stored = (self.path / CHECKPOINT).read_bytes()
            memory = decode_checkpoint(self._node, self._stored)
            log.info("resuming from the checkpoint in %s", self.path)
        except FileNotFoundError:
            log.info("no checkpoint in %s; starting afresh", self.path)
        except OSError as error:
            log.warning("cannot read the checkpoint in %s (%s); starting afresh", self.path, error)
        except UnusableCheckpoint as error:
            log.warning("the checkpoint in %s %s; starting afresh", self.path, error)
        # The model is written more often than the checkpoint, and versions must never go back.
        if result := self.last_result():
            self._copy_model(self.read(MODEL))
            if result.version > memory.edition.version:
                memory = replace(memory, edition=Edition(result.version), resume=b"")
        return memory

    def last_result(self) -> Result | None:
        with suppress(ValueError, RecursionError):
            return msgspec.json.decode(self.read(MODEL), type=Result)
        return None

    def save(self, memory: Memory, *, is_last: bool = False) -> None:
        content = encode_checkpoint(self._node, memory)
        is_stale = content != self._stored or CHECKPOINT in self._troubles
        if is_stale and self.write(CHECKPOINT, content, hurried=is_last):
            self._stored = content

    def publish(self, result: Result) -> None:
        content = self._wanted[MODEL] = f"{result.to_json(indent=True)}\n".encode()
        if content != self.read(MODEL):  # a node that wakes often would wear its disk
            self.write(MODEL, content)
        self._copy_model(content)

    def read(self, name: str) -> bytes:
        try:
            return (self.path / name).read_bytes()
        except OSError:
            return b""

    def write(self, name: str, content: bytes, *, hurried: bool = False) -> bool:
        self._wanted[name] = content
        try:
            if self._lock is None or not self.path.exists():
                self._claim()
            if hurried:
                _write_unsynced(self.path / name, content)
            else:
                mode = READABLE_BY_ALL if name == self._model_copy else None
                write_atomically(self.path / name, content, mode=mode)
        except (OSError, AgentdError) as error:
            self._note_trouble(name, error)
            return False
        self._troubles.pop(name, None)
        return True

    def needs_repair(self, now: float) -> bool:
        if now < self._repair_at:
            return False
        self._repair_at = now + self._repair_interval_s
        return bool(self._lacking())

    def repair(self) -> None:
        """Otherwise an outdated model would stand until the next refit, which may never come."""
        written = [self.write(name, self._wanted[name]) for name in self._lacking()]
        longer_s = min(2 * self._repair_interval_s, LONGEST_REPAIR_INTERVAL_S)
        self._repair_interval_s = FIRST_REPAIR_S if all(written) else longer_s

    def close(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _copy_model(self, model: bytes) -> None:
        if self._model_copy:  # an absolute name stands for itself, so it is repaired like the rest
            self.write(self._model_copy, model)

    def _lacking(self) -> list[str]:
        return [
            name
            for name in self._wanted
            if name in self._troubles or not os.access(self.path / name, os.F_OK)
        ]

    def _claim(self) -> None:
        """The folder itself is locked, which works on a read-only disk too."""
        self.close()
        self.path.mkdir(parents=True, exist_ok=True)
        self._lock = os.open(self.path, os.O_RDONLY)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise AgentdError(
                f"another daemon is using the state folder {self.path}; stop it, or give each"
                " node its own --state-dir"
            ) from None

    def _note_trouble(self, name: str, error: Exception) -> None:
        cause = getattr(error, "strerror", None) or error
        trouble = f"cannot write {self.path / name} ({cause}); going on without it"
        if self._troubles.get(name) != trouble:
            self._troubles[name] = trouble
            log.warning("%s", trouble)


def _write_unsynced(path: Path, content: bytes) -> None:
    """A process cannot exit while it waits for a busy disk, and a checksum shows a torn file."""
    scratch = path.with_name(f".{path.name}.part")
    try:
        scratch.write_bytes(content)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
