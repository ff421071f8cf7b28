"""A synthetic sensor field: rooms that log their climate, and whether anyone is in."""

from pathlib import Path

import numpy as np

from agentd.arrays import Array
from agentd.config.graph import named_graph
from agentd.config.ports import LOOPBACK, free_ports
from agentd.config.topology import Address, Network, NodeSpec, Problem, Solver, Topology
from agentd.config.writer import dump_topology
from agentd.errors import InputError

ROWS_PER_ROOM = 500
TARGET = "occupied"
# Per sensor: its usual reading, its noise, and how much a person in the room adds.
SENSORS = {
    "temperature": (20.5, 0.8, 0.6),
    "humidity": (0.41, 0.05, 0.0),
    "light": (260.0, 90.0, 150.0),
    "co2": (620.0, 110.0, 130.0),
    "pressure": (101_300.0, 600.0, 0.0),
}


def write_demo(folder: Path, rooms: int, seed: int, method: str = "auto") -> Path:
    """Write a shard per room and a topology file, and return the latter's path."""
    path = folder / "topology.yaml"
    if folder.is_dir() and any(folder.iterdir()):
        raise InputError(f"{folder} is not empty; choose a new folder")
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(seed)
    nodes = {}
    for number, port in enumerate(free_ports(rooms), 1):
        data = folder.absolute() / f"room{number}.csv"
        header = ",".join([*SENSORS, TARGET])
        np.savetxt(data, _readings(rng), "%.6g", ",", header=header, comments="")
        nodes[data.stem] = NodeSpec(Address(LOOPBACK, port), data=data)
    problem = Problem(loss="logistic", target=TARGET, l1=4.0 * rooms, standardize=True)
    network = Network(keys=folder.absolute() / "keys")
    graph = named_graph("ring", nodes)
    topology = Topology(
        path, "synthetic-rooms", problem, nodes, graph, Solver(method), network=network
    )
    path.write_text(dump_topology(topology, folder), encoding="utf-8")
    return path


def _readings(rng: np.random.Generator) -> Array:
    """Rooms differ in how busy they are and in their climate, so no shard stands for the whole."""
    usual, noise, presence = np.array(list(SENSORS.values())).T
    occupied = rng.random(ROWS_PER_ROOM) < rng.uniform(0.1, 0.7)
    climate = usual + 0.3 * noise * rng.normal(size=len(SENSORS)) * (presence > 0)
    scatter = noise * rng.normal(size=(ROWS_PER_ROOM, len(SENSORS)))
    return np.column_stack([climate + scatter + np.outer(occupied, presence), occupied])
