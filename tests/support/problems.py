"""Problems from arrays, solved by production nodes in the simulator."""

from pathlib import Path

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from agentd.config.graph import named_graph
from agentd.config.topology import Address, Constraint, Network, NodeSpec, Problem, Solver, Topology
from agentd.data.shard import shard_from_arrays
from agentd.data.variables import Variables
from agentd.monitor.collect.merge import merge_results
from agentd.simulation.world import World


def node_names(count):
    return [f"n{i}" for i in range(count)]


def topology_of(problem, graph, holders, solver=None, network=None):
    nodes = {
        name: NodeSpec(Address("127.0.0.1", 1 + i), data=Path(name) if name in holders else None)
        for i, name in enumerate(graph)
    }
    solver, network = solver or Solver(), network or Network()
    return Topology(Path("topology.yaml"), "test", problem, nodes, graph, solver, network)


def world_of(problem, data, graph="ring", solver=None, network=None, **world):
    """`graph` is a shape on the nodes that have data, or a whole graph, which may have relays."""
    graph = named_graph(graph, data) if isinstance(graph, str) else graph
    return World(topology_of(problem, graph, data, solver, network), data, **world)


def row_shards(problem, matrix, target, nodes):
    """`nodes` is a count, for equal shards in file order, or each node's row indices."""
    parts = np.array_split(np.arange(len(target)), nodes) if isinstance(nodes, int) else nodes
    return {
        name: shard_from_arrays(name, problem, matrix[rows], target[rows])
        for name, rows in zip(node_names(len(parts)), parts, strict=True)
    }


def fit_rows(problem, matrix, target, nodes=10, graph="ring", **solver):
    shards = row_shards(problem, matrix, target, nodes)
    return agreed_result(world_of(problem, shards, graph, Solver(**solver)).solve())


def shared_part(result):
    """Without what each node knows only of itself."""
    said_of_one = ("its bias", "its errors")
    warnings = [w for w in result.warnings if not w.partition(": ")[2].startswith(said_of_one)]
    return replace(result, by_node=UNSET, node_intercepts=UNSET, warnings=warnings)


def own_part(result, name):
    """A whole result, as that node writes it."""
    return replace(result, by_node={k: v for k, v in result.by_node.items() if k == name})


def agreed_result(results):
    assert all(shared_part(result) == shared_part(results[0]) for result in results)
    return merge_results(results)


def column_shards(problem, matrix, target, nodes, holders=(0,)):
    """`nodes` is a count, or each node's column indices. `holders` have the target."""
    columns = np.arange(matrix.shape[1])
    parts = np.array_split(columns, nodes) if isinstance(nodes, int) else nodes
    return {
        name: shard_from_arrays(
            name,
            problem,
            matrix[:, own],
            target if i in holders else None,
            [str(j + 1) for j in own],
        )
        for i, (name, own) in enumerate(zip(node_names(len(parts)), parts, strict=True))
    }


def fit_columns(problem, matrix, target, nodes=4, graph="ring", holders=(0,), **solver):
    problem = replace(problem, kind="columns")
    shards = column_shards(problem, matrix, target, nodes, holders)
    return merge_results(world_of(problem, shards, graph, Solver(**solver)).solve())


def variables_of(coupling, **columns):
    """Absent columns are as the contract says: 0, or no bound."""
    coupling = np.atleast_2d(np.array(coupling, float))
    size = coupling.shape[1]
    defaults = {
        "lower": -np.inf,
        "upper": np.inf,
        "quadratic": 0,
        "linear": 0,
        "constant": 0,
        "l1": 0,
    }
    values = {k: np.broadcast_to(np.array(v, float), size) for k, v in (defaults | columns).items()}
    return Variables([f"x{j}" for j in range(size)], **values, coupling=coupling)


def variable_shards(whole, nodes):
    fields = ("lower", "upper", "quadratic", "linear", "constant", "l1")
    parts = np.array_split(np.arange(whole.rows), nodes)
    return {
        name: variables_of(whole.coupling[:, own], **{f: getattr(whole, f)[own] for f in fields})
        for name, own in zip(node_names(nodes), parts, strict=True)
    }


def coupled_problem(*limits):
    """A limit is a number, for an equality, or a pair (at least, at most)."""
    pairs = [limit if isinstance(limit, tuple) else (limit, limit) for limit in limits]
    return Problem(
        kind="coupled", constraints={f"c{k}": Constraint(*p) for k, p in enumerate(pairs)}
    )


def fit_coupled(problem, whole, nodes=4, graph="ring", **solver):
    shards = variable_shards(whole, nodes)
    return merge_results(world_of(problem, shards, graph, Solver(**solver)).solve())


def synthetic(loss, rows=120, columns=6, seed=0):
    """Correlated columns, of which every other one matters."""
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(rows, columns)) + 0.5 * rng.normal(size=(rows, 1)) + 0.3
    w = (
        rng.uniform(0.5, 1.5, columns)
        * rng.choice([-1, 1], columns)
        * (np.arange(columns) % 2 == 0)
    )
    u = matrix @ w / np.sqrt(columns / 4) + 0.4
    if loss == "logistic":
        return matrix, np.where(rng.random(rows) < 1 / (1 + np.exp(-u)), 1.0, -1.0)
    if loss == "poisson":
        return matrix, rng.poisson(np.exp(u / 2)).astype(float)
    return matrix, u + rng.standard_t(3, rows)


def rows_problem(loss, **keys):
    return Problem(loss=loss, target="y", **keys)
