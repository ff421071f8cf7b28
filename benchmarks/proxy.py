"""A link of given speed and delay between two daemons: TCP proxies on loopback that count."""

import asyncio
import math
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

from agentd.config.ports import LOOPBACK
from agentd.config.topology import Address

SEGMENT_BYTES = 1448
HEADER_BYTES = 52  # of IP and TCP: they take time on the link, but are not counted


@dataclass
class Direction:
    """All connections share its speed. Its buffer has no limit, so whatever is sent piles up."""

    bits_per_s: float
    delay_s: float
    passed: list[tuple[float, int]] = field(default_factory=list)  # the time, and the bytes
    longest_queue_s: float = 0.0
    _free_at: float = 0.0

    def carry(self, size: int) -> float:
        """The time at which a segment arrives."""
        now = time.monotonic()
        self.passed.append((now, size))
        self._free_at = max(self._free_at, now) + 8 * (size + HEADER_BYTES) / self.bits_per_s
        self.longest_queue_s = max(self.longest_queue_s, self._free_at - now)
        return self._free_at + self.delay_s


class Link:
    """Its ends are 0 and 1. `towards[end]` is the direction that leads there."""

    def __init__(self, bits_per_s: float = math.inf, delay_s: float = 0.0) -> None:
        self.towards = Direction(bits_per_s, delay_s), Direction(bits_per_s, delay_s)
        self.connections = 0  # that reached a listener
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._servers: list[asyncio.Server] = []

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        asyncio.run_coroutine_threadsafe(self._close(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def lead_to(self, end: int, listener: Address) -> Address:
        """The address at which the other end reaches this listener over the link."""

        async def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            there, back = self.towards[end], self.towards[1 - end]
            with suppress(OSError, asyncio.CancelledError):
                await asyncio.sleep(there.delay_s + back.delay_s)  # TCP's own handshake
                far_reader, far_writer = await asyncio.open_connection(listener.host, listener.port)
                self.connections += 1
                await asyncio.gather(
                    _pump(reader, far_writer, there), _pump(far_reader, writer, back)
                )
            writer.close()

        starting = asyncio.start_server(accept, LOOPBACK, 0)
        self._servers.append(asyncio.run_coroutine_threadsafe(starting, self._loop).result())
        return Address(LOOPBACK, self._servers[-1].sockets[0].getsockname()[1])

    async def _close(self) -> None:
        for server in self._servers:
            server.close()
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def _pump(source: asyncio.StreamReader, sink: asyncio.StreamWriter, way: Direction) -> None:
    segments: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue()

    async def take() -> None:
        with suppress(OSError):
            while data := await source.read(SEGMENT_BYTES):
                segments.put_nowait((way.carry(len(data)), data))
        segments.put_nowait((time.monotonic() + way.delay_s, b""))

    async def deliver() -> None:
        while True:
            arrives_at, data = await segments.get()
            await asyncio.sleep(arrives_at - time.monotonic())
            if not data or sink.is_closing():
                return
            sink.write(data)

    try:
        await asyncio.gather(take(), deliver())
    finally:
        sink.close()
