"""The least that a ring in lock step can do with pyzmq: a TCP socket a link, and no protocol."""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import zmq

from agentd.config.ports import LOOPBACK, free_ports
from benchmarks.problems import Task
from benchmarks.processes import SPAWN
from benchmarks.speed.step import iteration_on


@contextmanager
def bare_ring(
    nodes: int, payload_bytes: int, shard: Task | None = None
) -> Iterator[tuple[Callable[[], int], list[int]]]:
    """Yields a reader of the rounds done so far, and the ids of the processes.

    With a `shard`, each node also does a round's arithmetic on it.
    """
    ports, pids = free_ports(nodes), []
    counters = [SPAWN.RawValue(ctypes.c_int64) for _ in ports]
    with ExitStack() as stack:
        for i, counter in enumerate(counters):
            arguments = (ports[i], ports[i - 1], payload_bytes, shard, counter)
            process = SPAWN.Process(target=_exchange, args=arguments)
            process.start()
            stack.callback(process.join)
            stack.callback(process.kill)
            assert process.pid
            pids.append(process.pid)
        yield lambda: int(counters[0].value), pids


def _exchange(
    own_port: int, other_port: int, payload_bytes: int, shard: Task | None, rounds: ctypes.c_int64
) -> None:
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    left, right = context.socket(zmq.DEALER), context.socket(zmq.DEALER)
    left.bind(f"tcp://{LOOPBACK}:{own_port}")
    right.connect(f"tcp://{LOOPBACK}:{other_port}")
    payload = bytes(payload_bytes)
    step = iteration_on(shard) if shard else None
    while True:
        if step:
            step()
        left.send(payload)
        right.send(payload)
        left.recv()
        right.recv()
        rounds.value += 1
