"""Stand-ins for daemons, which answer a monitor on loopback from a script."""

import threading
from contextlib import contextmanager
from pathlib import Path

import msgspec
import zmq

from agentd.config.ports import free_ports
from agentd.config.topology import Address, Network, NodeSpec, Problem, Topology
from agentd.daemon.keys import load_keyring
from agentd.monitor.collect.board import Board
from agentd.monitor.collect.sample import take_sample
from agentd.protocol import wire
from agentd.protocol.report import Progress, Report
from agentd.protocol.result import Result

# Means something to a terminal, to rich, to HTML, to matplotlib and to Prometheus.
AWKWARD = '_[bold]<b>$\\x$"&\x1b[2J\n'


def line_topology(names, kind="rows", name="net", **network):
    names = list(names)
    ports = free_ports(len(names))
    return Topology(
        path=Path("topology.yaml"),
        name=name,
        problem=Problem(kind=kind, loss="squared", target="y"),
        nodes={n: NodeSpec(Address("127.0.0.1", p)) for n, p in zip(names, ports, strict=True)},
        graph={n: (*names[max(i - 1, 0) : i], *names[i + 1 : i + 2]) for i, n in enumerate(names)},
        network=Network(**{"security": "none", **network}),
    )


def result_of(nodes, **fields):
    usual = {"status": "converged", "method": "auto", "iterations": 83, "rounds": 104}
    usual |= {"objective": 12.5, "gap": 3e-7, "consensus_error": 1e-12, "bytes_sent": 1000}
    return Result(**{**usual, "nodes": list(nodes), "coefficients": {"x": 2.0}, **fields})


def finished(node, result, run="r1", **fields):
    return Report(node=node, state=result.status, run=run, result=result, **fields)


def solving(node, iteration=0, run="r1", **fields):
    """The gap falls by a decade every 100 iterations, and the optimum is 10."""
    gap = 10 ** (-iteration / 100)
    progress = Progress(iteration, 10 * (1 + gap), gap, gap**2)
    usual = {"round": iteration, "method": "ic-admm", "progress": progress, "state": "solving"}
    return Report(node=node, run=run, **{**usual, "bytes_sent": 100 * iteration, **fields})


def sample_of(topology, reports, now=0.0):
    board = Board(topology, 0.0)
    for report in reports:
        board.post(report, now)
    return take_sample(board, now, 1.7e9 + now, lambda name: "")


@contextmanager
def fake_nodes(topology, scripts):
    """A script is a list of reports or raw bytes, whose last item repeats.

    Yields, for each node, the (sender, query) pairs that it has received.
    """
    context, stop = zmq.Context(), threading.Event()
    received = {name: [] for name in scripts}
    routers = {_bind(context, topology, name): name for name in scripts}

    def serve():
        while not stop.is_set():
            for router in zmq.select(list(routers), [], [], 0.01)[0]:
                name = routers[router]
                client, data = router.recv_multipart()
                sender, query = wire.decode(data)
                item = scripts[name][min(len(received[name]), len(scripts[name]) - 1)]
                received[name].append((sender, query))
                router.send_multipart([client, _answer(name, item, query)])

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield received
    finally:
        stop.set()
        thread.join()
        context.destroy(linger=0)


def _bind(context, topology, name):
    router = context.socket(zmq.ROUTER)
    if keyring := load_keyring(topology, name, []):
        router.curve_server, router.curve_secretkey = True, keyring.secret
    spec = topology.nodes[name]
    router.bind(f"tcp://127.0.0.1:{(spec.listen or spec.address).port}")
    return router


def _answer(name, item, query):
    if isinstance(item, bytes):
        return item
    report = item if query.with_result else msgspec.structs.replace(item, result=None)
    return wire.encode(name, wire.Answer(report))
