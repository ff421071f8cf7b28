"""Small networks on synthetic data, and the check of their models by a central solver."""

import json
import shutil
import sys
from pathlib import Path

import msgspec
import numpy as np

from agentd.config.topology import Problem
from agentd.protocol.result import Result
from tests.support import central
from tests.support.problems import synthetic

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "deploy" / "example"
AGENTD = (sys.executable, "-m", "agentd")
TOLERANCE = 1e-6


def rooms(*numbers):
    return [EXAMPLE / f"room{number}.csv" for number in numbers]


def write_network(folder, addresses, *, slow=False, solver=None, **network):
    """A ring of nodes with a shard each. Returns the topology file and the shards.

    A `slow` one needs hundreds of rounds, and takes a while over each until told to hurry.
    """
    folder.mkdir(parents=True, exist_ok=True)
    table = np.column_stack(synthetic("logistic", rows=40 * len(addresses), columns=3))
    shards = [folder / f"shard{number}.csv" for number in range(len(addresses))]
    for shard, rows in zip(shards, np.split(table, len(shards)), strict=True):
        np.savetxt(shard, rows, delimiter=",", header="u,v,w,y", comments="")
    document = {
        "problem": {"loss": "logistic", "target": "y", "l1": 5, "standardize": True},
        "nodes": {
            name: {"data": shard.name} | ({"address": address} if address else {})
            for (name, address), shard in zip(addresses.items(), shards, strict=True)
        },
        "links": "ring",
        "solver": solver or {},
        "network": network,
    }
    if slow:
        shutil.copy(Path(__file__).with_name("slow_loss.py"), folder)
        document["problem"]["loss"] = "slow_loss:HeldBack"
        document["solver"] = {"method": "ic-admm", "c": 100}
    (folder / "topology.yaml").write_text(json.dumps(document, ensure_ascii=False))
    return folder / "topology.yaml", shards


def assert_right(models, shards, loss="logistic", l1=5):
    """Every node has the same model, and it is the optimum for all the shards' rows together."""
    results = [msgspec.convert(model, Result) for model in models]
    assert len(results) == len(shards)
    table = np.vstack([np.loadtxt(shard, delimiter=",", skiprows=1) for shard in shards])
    target = np.where(table[:, -1] > 0, 1, -1) if loss == "logistic" else table[:, -1]
    first = results[0]
    for result in results:
        assert (result.status, result.rows) == ("converged", len(table))
        assert (result.coefficients, result.intercept) == (first.coefficients, first.intercept)
    assert np.count_nonzero(central.coefficients(first)) >= 2
    problem = Problem(loss=loss, l1=l1, standardize=True)
    assert abs(central.true_gap(first, problem, table[:, :-1], target)) <= TOLERANCE
