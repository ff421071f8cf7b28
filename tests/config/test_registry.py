"""A loss or a method behaves by its entry, whatever its name."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from agentd import Model
from agentd.cli import export, simulate
from agentd.registry import LOSSES, ROW_METHODS
from tests.support.problems import synthetic


def outcome(folder, data, loss, method="auto", **solver):
    """The result without its names, its predictions, and its formula."""
    matrix, target = synthetic(data, rows=60, columns=2)
    nodes = {}
    for port, name in enumerate("ab"):
        rows = np.column_stack([matrix, target])[port::2]
        np.savetxt(folder / name, rows, delimiter=",", header="p,q,y", comments="")
        nodes[name] = {"address": f"127.0.0.1:{7401 + port}", "data": name}
    document = {
        "problem": {"loss": loss, "target": "y", "holdout": 0.2},
        "solver": {"method": method, "max_iterations": 50, **solver},
        "nodes": nodes,
        "links": "line",
    }
    net, model = folder / "net.yaml", folder / "model.json"
    net.write_text(json.dumps(document))
    model.write_text(run(simulate, net, "--json"))
    result = json.loads(model.read_text())
    fields = ("coefficients", "labels", "fit", "holdout", "by_node", "standard_errors", "warnings")
    predictions = Model.load(model).predict(folder / "a").tolist()
    return [result.get(f) for f in fields], predictions, run(export, model, "--as", "c")


def run(module, *arguments):
    return CliRunner().invoke(module.command, [*map(str, arguments)], catch_exceptions=False).stdout


@pytest.mark.parametrize("loss", ["squared", "logistic", "huber", "poisson"])
def test_a_loss_needs_only_its_entry(loss, tmp_path, monkeypatch):
    monkeypatch.setitem(LOSSES, "new", LOSSES[loss])
    assert outcome(tmp_path, loss, "new") == outcome(tmp_path, loss, loss)


@pytest.mark.parametrize("method", ["ic-admm", "c-admm", "subgradient"])
def test_a_method_needs_only_its_entry(method, tmp_path, monkeypatch):
    monkeypatch.setitem(ROW_METHODS, "new", ROW_METHODS[method])
    keys = {key: {"c": 20, "beta": 200, "step": 0.01}[key] for key in ROW_METHODS[method].keys}
    new, known = (outcome(tmp_path, "squared", "squared", name, **keys) for name in ("new", method))
    assert new == known
