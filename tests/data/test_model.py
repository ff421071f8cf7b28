import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from sklearn.linear_model import LogisticRegression

from agentd.errors import InputError
from agentd.model import Model
from tests.support.shards import saved

RESULT = {
    "format": 1, "status": "converged", "method": "auto", "iterations": 1, "rounds": 1,
    "objective": 1.0, "gap": 0.0, "consensus_error": 0.0, "bytes_sent": 0, "nodes": ["a"],
    "loss": "squared", "target": "y", "intercept": 1.0, "missing_values": ["-200"],
    "coefficients": {"x": 2.0, "room=roof": 10.0}, "levels": {"room": ["hall", "roof"]},
}  # fmt: skip
NUMBERED = RESULT | {"coefficients": {"1": 2.0, "3": 10.0}, "levels": {}}


def predict(folder, result, content, *options):
    files = [saved(folder, json.dumps(result), "model.json"), saved(folder, content)]
    command = [sys.executable, "-m", "agentd", "predict", *files, *options]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_every_form_of_data_gives_the_same_predictions(tmp_path):
    model = Model.load(saved(tmp_path, json.dumps(RESULT).encode("utf-16"), "model.json"))
    columns = {"ROOM": ["Roof", "hall", "hall", None], "x": [1.5, 2, -200, 1]}
    for data in (
        str(saved(tmp_path, "room;note;X\n roof;a;1,5\nHall;b;2\nhall;c;-200\n;d;1\n")),
        columns,
        pd.DataFrame(columns),
        [[1.5, "roof"], [2, "hall"], [None, "hall"], [1, None]],
    ):
        np.testing.assert_array_equal(model.predict(data), [14, 5, np.nan, np.nan])


def test_sparse_rows(tmp_path):
    model = Model.load(NUMBERED)
    assert model.predict(saved(tmp_path, "0 1:1 2:5 9:5\n0 3:1\n")).tolist() == [3, 11]
    assert model.predict(saved(tmp_path, "0 1:1\n")).tolist() == [3]
    assert model.predict(csr_array([[1.0, 0], [0, 1]])).tolist() == [3, 11]


def test_poisson_predicts_the_mean():
    model = Model.load(NUMBERED | {"loss": "poisson"})
    assert model.predict(np.array([[1.0, 0]])) == pytest.approx([np.exp(3)])


def test_occupancy_is_predicted_as_scikit_learn_predicts_it(real_data):
    train, test = (pd.read_csv(real_data / f"occupancy_data{n}.txt") for n in ("training", "test"))
    names = list(train.columns[1:-1])
    fit = LogisticRegression(solver="newton-cholesky").fit(train[names], train["Occupancy"])
    model = Model.load(
        RESULT
        | {"loss": "logistic", "labels": ["0", "1"], "target": "Occupancy", "levels": {}}
        | {"coefficients": dict(zip(names, fit.coef_[0].tolist(), strict=True))}
        | {"intercept": float(fit.intercept_[0])}
    )
    table = model.read(real_data / "occupancy_datatest.txt")
    assert model.probability(table) == pytest.approx(fit.predict_proba(test[names])[:, 1])
    assert model.predict(table).tolist() == fit.predict(test[names]).astype(str).tolist()
    assert model.score(table)["accuracy"] == fit.score(test[names], test["Occupancy"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2, "status": "new"}, "format 2.*upgrade"),
        ({"status": "diverged"}, "holds no model"),
        ({"coefficients": {"x": None}}, "holds no model"),
        ({"kind": "coupled"}, "coupled"),
        ({"kind": "columns", "part_of": "roof"}, "node roof's part"),
        ({"loss": "logistic"}, "two labels"),
        ({"levels": {"room": ["a", "b"]}}, "disagree"),
        ({"nodes": 3}, "not a result"),
    ],
)
def test_a_result_that_cannot_predict_says_why(change, message):
    with pytest.raises(InputError, match=message):
        Model.load(RESULT | change)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"x": [1], "room": ["attic"]}, "row 1, column 'room': 'attic' was not in the training"),
        ({"x": [1]}, "no column 'room'"),
        ({"x": ["warm"], "room": ["hall"]}, "'warm' is not a plain number"),
        (np.zeros((2, 3)), "rows of 2 columns: x, room"),
    ],
)
def test_rows_that_do_not_fit_the_model_are_refused(data, message):
    with pytest.raises(InputError, match=message):
        Model.load(RESULT).predict(data)


def test_the_command_answers_every_row_and_scores_those_it_can(tmp_path):
    content = "x;room;y\n1,000;hall;4\n;hall;1\n;;\n2,000;roof;\n"
    done = predict(tmp_path, RESULT, content, "--decimal", ",")
    assert (done.returncode, done.stdout) == (0, 'prediction\n3\n""\n""\n15\n')
    assert "score on 1 row: rmse 1, mae 1" in done.stderr


def test_the_command_writes_labels_as_text_and_warns_of_an_unfinished_model(tmp_path):
    result = RESULT | {"loss": "logistic", "labels": ["=a,b", "on"], "status": "max_iterations"}
    done = predict(tmp_path, result, "x,room\n-0.5,hall\n400,roof\n")
    assert done.stdout == 'prediction,probability\n"\'=a,b",0.5\non,1\n'
    assert "status is max_iterations" in done.stderr


def test_the_command_prints_no_row_from_a_file_that_it_refuses(tmp_path):
    done = predict(tmp_path, RESULT, "x,room\n1,hall\n2,attic\n")
    assert (done.returncode, done.stdout) == (2, "")
    assert "line 3, column 'room'" in done.stderr


def test_a_masked_value_is_missing():
    rows = np.ma.masked_equal([[1.0, 0], [-1, 1]], -1)
    np.testing.assert_array_equal(Model.load(NUMBERED).predict(rows), [3, np.nan])


def test_columns_that_pandas_numbered_from_0_are_not_taken_for_those_from_1():
    with pytest.raises(InputError, match="numbered from 0"):
        Model.load(NUMBERED).predict(pd.DataFrame(np.eye(4)))
