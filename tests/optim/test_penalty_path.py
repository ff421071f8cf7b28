"""`l1: auto` and `l2: auto`, against scikit-learn on the same division of the rows."""

import numpy as np
import pytest
from msgspec.structs import replace
from sklearn.linear_model import Lasso, LogisticRegression, Ridge
from sklearn.metrics import log_loss, mean_squared_error

from agentd.config.loader import load_topology
from agentd.config.writer import dump_topology
from agentd.data.holdout import holdout_mask
from agentd.errors import InputError
from agentd.simulation.faults import Faults
from tests.support.central import true_gap
from tests.support.problems import fit_rows, row_shards, rows_problem, synthetic, world_of

ROWS, NODES = 200, 4
LEFT_OUT = np.tile(holdout_mask(np.arange(ROWS // NODES), 0.2), NODES)


def sklearn_loss(loss, key, value, matrix, target):
    a, b, weight = matrix[~LEFT_OUT], target[~LEFT_OUT], 0.8 * value
    if loss == "logistic":
        model = LogisticRegression(C=1 / (2 * weight), tol=1e-10, solver="newton-cg").fit(a, b)
        return log_loss(target[LEFT_OUT], model.predict_proba(matrix[LEFT_OUT]))
    model = (
        Lasso(weight / (2 * len(b)), tol=1e-10, max_iter=10**5) if key == "l1" else Ridge(weight)
    )
    return mean_squared_error(target[LEFT_OUT], model.fit(a, b).predict(matrix[LEFT_OUT]))


@pytest.mark.parametrize(
    ("loss", "key", "columns"),
    [("squared", "l1", 30), ("squared", "l2", 30), ("logistic", "l2", 12), ("squared", "l1", 600)],
)
def test_the_path_is_scikit_learns_and_the_model_is_refitted_on_all_rows(loss, key, columns):
    matrix, target = synthetic(loss, ROWS, min(columns, 30))
    matrix = np.hstack(
        [matrix, np.random.default_rng(1).normal(size=(ROWS, columns - matrix.shape[1]))]
    )
    problem = rows_problem(loss, auto_penalty=key)
    result = fit_rows(problem, matrix, target, NODES)
    path = result.penalty_path
    expected = [sklearn_loss(loss, key, value, matrix, target) for value in path["values"]]
    assert len(expected) > 4
    assert path["held_out_loss"] == pytest.approx(expected, rel=2e-3)
    assert path["chosen"] == path["values"][np.argmin(expected)]
    assert (result.status, result.rows) == ("converged", ROWS)
    assert true_gap(result, replace(problem, **{key: path["chosen"]}), matrix, target) <= 1e-6


def test_the_choice_survives_naps_and_lost_disks():
    problem, table = rows_problem("logistic", auto_penalty="l1"), synthetic("logistic", ROWS)
    calm, rough = (
        world_of(problem, row_shards(problem, *table, 3), faults=faults).solve()[0]
        for faults in (Faults(), Faults(awake=0.6, nap_s=3.0, wipes=2))
    )
    assert rough.penalty_path == calm.penalty_path
    assert rough.objective == pytest.approx(calm.objective, rel=1e-6)


def written(tmp_path, keys):
    file = tmp_path / "topology.yaml"
    file.write_text(
        f"problem: {{loss: squared, target: y, {keys}}}\n"
        "nodes: {a: {address: '127.0.0.1:1', data: a.csv}}"
    )
    return file


def test_auto_is_read_and_written_back(tmp_path):
    topology = load_topology(written(tmp_path, "l1: Auto, l2: 2"))
    assert (topology.problem.auto_penalty, topology.problem.l2) == ("l1", 2)
    assert "l1: auto" in dump_topology(topology, tmp_path)


@pytest.mark.parametrize(
    ("keys", "why"), [("l1: auto, l2: auto", "only one"), ("l2: auto, kind: columns", "kind: rows")]
)
def test_auto_is_refused_where_it_has_no_meaning(tmp_path, keys, why):
    with pytest.raises(InputError, match=why):
        load_topology(written(tmp_path, keys))
