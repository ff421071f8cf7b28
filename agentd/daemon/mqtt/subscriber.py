"""From a subscription to the spool. A message is acknowledged only once it is on the disk."""

import hashlib
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from agentd.config.stages import stages_of
from agentd.config.topology import Topology
from agentd.daemon.mqtt.connection import Connection, Trouble
from agentd.daemon.mqtt.payload import NoReading, column_name, row_of
from agentd.data.sources.spool import DEFAULT_MIB, Spool
from agentd.files import write_atomically
from agentd.text import printable

LARGEST_BATCH = 200
SESSION_FILE = ".session"
# A skipped message is no longer worth a warning after so many good ones.
_ROWS_TO_FORGET_A_SKIP = 1000


class Subscriber(Connection):
    def __init__(self, topology: Topology, node: str) -> None:
        spec = topology.nodes[node]
        assert spec.subscription and spec.data
        super().__init__(spec.subscription, topology.network.keys, node)
        self._folder, self._stages = spec.data, stages_of(topology.problem, spec)
        self._limit_bytes = int((spec.spool_mib or DEFAULT_MIB) * 2**20)
        # A wildcard may cover what the nodes publish, which must not come back as readings.
        self._outputs = {
            topic for s in topology.nodes.values() if s.publish for topic in s.publish.outputs
        }
        self._rows_since_skip = 0
        self._writing = threading.Lock()

    def close(self) -> None:
        super().close()
        with self._writing:  # however slow the disk, the next subscriber has the spool to itself
            pass

    def session_id(self) -> str:
        """It belongs to this spool, so a second copy of the node takes none of its messages."""
        path = self._folder / SESSION_FILE
        with self._using_disk():
            if not path.exists():
                self._folder.mkdir(parents=True, exist_ok=True)
                write_atomically(path, os.urandom(16).hex().encode())
            # Every broker must accept up to 23 letters and digits.
            return f"agentd{_digest(path.read_bytes() + self.url.topic.encode())}"

    def serve(self, client: Client) -> None:
        with self._writing:
            self._receive(client)

    def _receive(self, client: Client) -> None:
        with self._using_disk():
            spool = Spool(self._folder, self._limit_bytes)
        batch: list[tuple[MQTTMessage, str]] = []
        client.on_message = lambda _, __, message: batch.append((message, _now()))
        client.on_subscribe = lambda _, __, ___, answers, ____: self._check_granted(answers[0])
        # Even in a session that the broker kept: the last one may have ended before subscribing.
        client.subscribe(self.url.topic, qos=1)
        is_wanted = True
        while is_wanted:
            try:
                is_wanted, count = self.turn(client), 0
                while count < len(batch) < LARGEST_BATCH:  # one wait for the disk serves them all
                    count = len(batch)
                    self.turn(client, 0)
            finally:  # what came with QoS 0 will not come again
                self._store(batch, spool)
            for message, _ in batch:
                client.ack(message.mid, message.qos)
            batch.clear()

    def _check_granted(self, answer: ReasonCode) -> None:
        if answer.is_failure:
            raise Trouble(f"{self.url} refused the subscription; let this user read the topic")
        self.note_working(f"subscribed to {self.url}")

    def _store(self, batch: list[tuple[MQTTMessage, str]], spool: Spool) -> None:
        rows, receipts = [], []
        for message, received in batch:
            # A retained message is of unknown age, and comes again with every connection.
            if message.retain or not message.payload or message.topic in self._outputs:
                continue
            # A broker that missed the acknowledgement repeats the packet id, and sets `dup`.
            receipt = _digest(f"{message.mid} {message.topic} ".encode() + message.payload)
            if not (message.dup and spool.holds(receipt)) and (row := self._row(message, received)):
                rows.append(row)
                receipts.append(receipt)
        if rows:
            with self._using_disk():
                spool.append(rows, receipts)

    def _row(self, message: MQTTMessage, received: str) -> str | None:
        name = column_name(self.url.topic, message.topic)
        try:
            row = row_of(bytes(message.payload), name, received, self._stages)
        except NoReading as why:
            self._rows_since_skip = 0
            if not self._warnings.get("skipped"):  # a line for each would flood the log
                topic = printable(message.topic[:200])
                self.warn("skipped", f"skipped a message on {topic}, and any like it: it {why}")
            return None
        self._rows_since_skip += 1
        if self._rows_since_skip == _ROWS_TO_FORGET_A_SKIP:
            self.warn("skipped", "")
        return row

    @contextmanager
    def _using_disk(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise Trouble(
                f"cannot write to {self._folder} ({error.strerror}), so readings stay at the broker"
            ) from None


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _digest(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=6).hexdigest()
