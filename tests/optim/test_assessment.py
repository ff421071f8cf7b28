"""The fit, the standard errors and the figures by node, against statsmodels."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from click.testing import CliRunner
from msgspec import UNSET

from agentd.cli.show import command as show
from agentd.errors import InputError
from agentd.monitor.collect.merge import merge_results
from tests.optim.test_row_terms import FAMILIES, FEATURES, TERMS, by_node, fit, table, world

EXACT = "tolerance: 1e-12"
COLUMNS = f"features: [{', '.join(FEATURES)}]"


def reference(frame, loss, matrix, *, has_terms=True, **how):
    terms = {"offset": frame.o, "var_weights": frame.w} if has_terms else {}
    return sm.GLM(frame.y, matrix, FAMILIES[loss], **terms).fit(tol=1e-13, **how)


@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
@pytest.mark.parametrize("keys", [COLUMNS, TERMS, f"{TERMS}, node_intercepts: true"])
@pytest.mark.parametrize("loss", FAMILIES)
def test_figures_match_statsmodels(tmp_path, loss, keys):
    frame, has_terms = table(loss), keys != COLUMNS
    result = fit(tmp_path, by_node(frame), loss, keys, EXACT)
    matrix, names = frame[FEATURES].assign(intercept=1.0), [*FEATURES, "intercept"]
    if "node_intercepts" in keys:
        matrix, names = matrix.assign(n1=1.0 * (frame.index == "n1")), FEATURES
        matrix["n2"] = 1.0 * (frame.index == "n2")
    plain = reference(frame, loss, matrix, has_terms=has_terms)
    groups = {"cov_type": "cluster", "cov_kwds": {"groups": pd.factorize(frame.index)[0]}}
    clustered = reference(frame, loss, matrix, has_terms=has_terms, **groups)
    null = reference(frame, loss, matrix[["intercept"]], has_terms=has_terms)
    assert result.standard_errors == pytest.approx(dict(plain.bse[names]), rel=1e-5)
    assert result.clustered_errors == pytest.approx(dict(clustered.bse[names]), rel=1e-4)
    assert result.fit["r2"] == pytest.approx(1 - plain.deviance / null.deviance, abs=1e-7)
    assert (result.fit["rows"], result.why_absent) == (len(frame), UNSET)
    for name, own in by_node(frame.assign(error=plain.fittedvalues - frame.y)).items():
        bias, square = (
            np.average(own.error**power, weights=own.w if has_terms else None) for power in (1, 2)
        )
        found = result.by_node[name]
        expected = pytest.approx((len(own), bias, square**0.5), abs=1e-5)
        assert (found.rows, found.bias, found.rmse) == expected


def test_the_papers_method_gives_the_same_errors(tmp_path):
    frame = table("logistic", 90)
    result = fit(tmp_path, by_node(frame), "logistic", COLUMNS, "method: c-admm, tolerance: 1e-8")
    expected = reference(frame, "logistic", frame[FEATURES].assign(intercept=1.0), has_terms=False)
    assert result.standard_errors == pytest.approx(dict(expected.bse), rel=1e-3)


def test_a_split_by_columns_has_the_same_fit(tmp_path):
    frame = table("logistic", 90)
    parts = {"n0": frame[["a"]], "n1": frame[["b", "c", "y", "w", "o"]]}
    result = fit(tmp_path, parts, "logistic", f"{TERMS}, kind: columns")
    expected = fit(tmp_path, by_node(frame), "logistic", TERMS).fit
    assert result.fit == pytest.approx(expected, rel=1e-5)
    assert "kind: rows" in result.why_absent["standard_errors"]


@pytest.mark.parametrize(
    ("keys", "rows", "reason"),
    [
        ("l1: 1", 60, "penalty"),
        ("l2: 1", 60, "penalty"),
        ("bounds: [0, null]", 60, "bounds"),
        ("derive: {d: a - 2 * c}", 60, "coefficients of 'a', 'c', 'd',"),
        ("derive: {d: 0 * a + 7}", 60, "coefficients of 'd',"),
        (COLUMNS, 4, "no more rows than coefficients"),
    ],
)
def test_errors_that_would_not_hold_are_absent_with_the_reason(tmp_path, keys, rows, reason):
    result = fit(tmp_path, by_node(table("squared", rows)), "squared", keys)
    assert result.standard_errors is result.clustered_errors is UNSET
    assert reason in result.why_absent["standard_errors"]
    assert reason in result.why_absent["clustered_errors"]
    assert 0 < result.fit["r2"] <= 1


def test_a_node_with_no_rows_is_no_cluster(tmp_path):
    frame = table("squared", 60)
    result = fit(tmp_path, {"n0": frame[:0], "n1": frame, "n2": frame[:0]}, "squared", COLUMNS)
    expected = sm.OLS(frame.y, frame[FEATURES].assign(intercept=1.0)).fit()
    assert result.standard_errors == pytest.approx(dict(expected.bse))
    assert result.why_absent == {"clustered_errors": "they compare nodes, and only one has rows"}
    empty = result.by_node["n0"]
    assert (empty.rows, empty.bias, empty.note) == (0, None, "it has no rows in the fit")


def test_huber_has_only_clustered_errors(tmp_path):
    frame = table("squared", 60)
    result = fit(tmp_path, by_node(frame), "huber", COLUMNS, EXACT)
    matrix = frame[FEATURES].assign(intercept=1.0)
    errors = matrix @ [*result.coefficients.values(), result.intercept] - frame.y
    inner = matrix[errors.abs() <= 1]
    moves = matrix.mul(errors.clip(-1, 1), axis=0).groupby(level=0).sum()
    moves = moves.to_numpy() @ np.linalg.inv(inner.T @ inner)
    expected = np.sqrt(3 / 2 * 59 / 56 * (moves**2).sum(axis=0))
    assert list(result.clustered_errors.values()) == pytest.approx(expected)
    assert "no likelihood" in result.why_absent["standard_errors"]


@pytest.mark.parametrize(
    ("shift", "noise", "said"), [(0, 0, None), (6, 0, "its bias"), (0, 9, "its errors scatter")]
)
def test_a_node_that_stands_far_out_gets_a_warning(tmp_path, shift, noise, said):
    rng = np.random.default_rng(2)
    parts = {f"n{i}": pd.DataFrame({"a": rng.normal(size=40)}) for i in range(5)}
    for part in parts.values():
        part["y"] = 2 * part.a + rng.normal(size=40)
    parts["n3"]["y"] += shift + noise * rng.normal(size=40)
    network = world(tmp_path, parts, "squared", "")
    warnings = merge_results(network.solve()).warnings
    assert [w.startswith(f"n3: {said}") for w in warnings] == [True] * bool(said)
    assert network.reports()["n3"].warnings == warnings


@pytest.mark.parametrize("loss", ["squared", "poisson"])
def test_each_node_compares_the_network_with_its_own_model_on_its_newest_rows(tmp_path, loss):
    frame = table(loss).assign(t=1.7e9 + 60 * np.arange(240))
    parts = by_node(frame)
    keys = f"{TERMS}, time: t, holdout: 0.25, holdout_newest: true"
    result = fit(tmp_path, {k: part[::-1] for k, part in parts.items()}, loss, keys, EXACT)

    def rmse(fitted, held):
        model = reference(fitted, loss, fitted[FEATURES].assign(one=1.0))
        errors = model.predict(held[FEATURES].assign(one=1.0), offset=held.o) - held.y
        return pytest.approx(np.average(errors**2, weights=held.w) ** 0.5, rel=1e-3)

    older = pd.concat(part[:60] for part in parts.values())
    for name, part in parts.items():
        entry = result.by_node[name]
        assert (entry.rows, entry.holdout["rows"]) == (60, 20)
        assert entry.holdout["rmse"] == rmse(older, part[60:])
        assert entry.alone["rmse"] == rmse(part[:60], part[60:])


@pytest.mark.parametrize(
    ("keys", "message"), [("holdout: 0.2", "needs `time`"), ("time: t", "needs the share")]
)
def test_holding_out_the_newest_rows_names_what_it_needs(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        world(tmp_path, by_node(table("squared", 30)), "squared", f"{keys}, holdout_newest: true")


def test_show_explains_nodes_that_have_no_model_of_their_own(tmp_path):
    parts = by_node(table("logistic"))
    parts["n0"] = parts["n0"].assign(y=0)
    parts["n1"] = parts["n1"].assign(y=1 * (parts["n1"].a > 0.7))
    result = fit(tmp_path, parts, "logistic", f"{COLUMNS}, holdout: 0.2")
    (tmp_path / "model.json").write_text(result.to_json())
    assert set(json.loads(result.to_json())["by_node"]["n2"]) >= {"bias", "holdout", "alone"}
    text = " ".join(CliRunner().invoke(show, [str(tmp_path / "model.json")]).output.split())
    assert "n0: it has no model of its own, as its rows to fit are all of one class" in text
    assert "n1: it has no model of its own, as its own classes are separable" in text
    assert f"a {result.coefficients['a']:.7g} {result.standard_errors['a']:.4g}" in text
    assert f"r2 {result.fit['r2']:.6g}" in text
    assert "version 1" in text and "of 1 node" in text


def test_the_purpleair_sensors(tmp_path, real_data):
    frame = pd.read_csv(real_data / "purpleair_daily.csv").rename(columns={"conc": "y"})
    frame = frame.set_index("s" + frame.sensor_index.astype(str))[["A_B_Avg", "humidity_a", "y"]]
    result = fit(tmp_path, by_node(frame), "squared", "")
    assert (result.rows, len(result.by_node)) == (5666, 18)
    found = [*result.coefficients.values(), result.fit["r2"], result.fit["rmse"]]
    found += [result.standard_errors["A_B_Avg"], result.clustered_errors["A_B_Avg"]]
    expected = [0.435701, -0.0386237, 0.765456, 2.33803, 0.00322306, 0.0243358]
    assert found == pytest.approx(expected, rel=3e-6)
    biases = [entry.bias for entry in result.by_node.values()]
    assert (min(biases), max(biases)) == pytest.approx((-3.07, 1.95), abs=0.005)
