"""How LIBSVM columns are numbered changes neither the model nor the work."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from agentd import InputError, Model
from agentd.cli.simulate import command
from agentd.config.topology import Problem
from agentd.data.limits import MAX_SPARSE_INDEX, MAX_SPARSE_INDICES_IN_USE
from agentd.data.schema import Offer, pack_indices, settle
from tests.support.problems import synthetic

MATRIX, TARGET = synthetic("squared", rows=40, columns=4)
MATRIX[:20, 3] = 0  # an index that only one node has
BEST = np.linalg.lstsq(np.column_stack([MATRIX, np.ones(40)]), TARGET)[0]


def fitted(folder, indices, **problem):
    lines = [
        f"{y} " + " ".join(f"{index}:{x}" for index, x in zip(indices, row, strict=True) if x)
        for row, y in zip(MATRIX, TARGET, strict=True)
    ]
    nodes = {}
    for port, (name, own) in enumerate({"a": lines[:20], "b": lines[20:]}.items(), 7401):
        (folder / name).write_text("\n".join(own) + "\n")
        nodes[name] = {"address": f"127.0.0.1:{port}", "data": name}
    document = {"problem": {"loss": "squared", **problem}, "nodes": nodes, "links": "line"}
    (folder / "net.yaml").write_text(json.dumps(document))
    done = CliRunner().invoke(command, [str(folder / "net.yaml"), "--json"], catch_exceptions=False)
    (folder / "model.json").write_text(done.stdout)
    return json.loads(done.stdout)


@pytest.mark.parametrize(("last", "listed"), [(5000, 5000), (MAX_SPARSE_INDEX, 4)])
def test_unused_indices_cost_nothing_up_to_the_limit(tmp_path, last, listed):
    close, indices = fitted(tmp_path, [1, 2, 3, 4]), [1, 7, 900, last]
    spread = fitted(tmp_path, indices)
    assert (spread["status"], spread["iterations"]) == ("converged", close["iterations"])
    assert spread["bytes_sent"] < 1.2 * close["bytes_sent"]
    coefficients = spread["coefficients"]
    assert list(map(int, coefficients)) == sorted(map(int, coefficients))
    assert len(coefficients) == listed
    assert [coefficients.pop(str(index)) for index in indices] == pytest.approx(BEST[:4], abs=1e-3)
    assert not any(coefficients.values())
    predicted = Model.load(tmp_path / "model.json").predict(tmp_path / "b")
    assert predicted == pytest.approx(MATRIX[20:] @ BEST[:4] + BEST[4], abs=1e-2)


def test_an_unused_index_keeps_to_bounds_that_exclude_0(tmp_path):
    coefficients = fitted(tmp_path, [1, 2, 3, 6], bounds=[0.5, 2], l1=0.1)["coefficients"]
    assert (coefficients["4"], coefficients["5"]) == (0.5, 0.5)


def test_more_indices_than_a_message_holds_are_refused():
    used = pack_indices(np.arange(MAX_SPARSE_INDICES_IN_USE + 1) + 1)
    offer = Offer(nodes=["a"], rows=9, span=(1, MAX_SPARSE_INDEX), used=used)
    with pytest.raises(InputError, match="800,001 LIBSVM indices to fit, and the limit is 800,000"):
        settle(offer, Problem(loss="squared"))
