"""Weights, offsets and node intercepts against statsmodels, on synthetic data."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from agentd.config.loader import parse_topology
from agentd.errors import InputError
from agentd.model import Model
from agentd.monitor.collect.merge import merge_results
from agentd.simulation.world import World

FAMILIES = {
    "squared": sm.families.Gaussian(),
    "logistic": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
}
FEATURES = ["a", "b", "c"]
TERMS = "weights: w, offset: o"


def table(loss, rows=240, seed=0):
    """Three nodes that differ in their columns' means and in their intercepts."""
    rng = np.random.default_rng(seed)
    node = np.arange(rows) * 3 // rows
    frame = pd.DataFrame(rng.normal(size=(rows, 3)) + 0.7 * node[:, None], columns=FEATURES)
    frame["w"], frame["o"] = rng.uniform(0.2, 3, rows), rng.normal(size=rows) / 2 + 3
    u = frame[FEATURES] @ [0.6, -0.4, 0.0] + frame.o - 3 + np.array([0.5, -0.6, 0.2])[node]
    frame["y"] = {
        "logistic": 1 * (rng.random(rows) < 1 / (1 + np.exp(-u))),
        "poisson": rng.poisson(np.exp(u)),
    }.get(loss, u + rng.normal(size=rows))
    return frame.set_index(pd.Index([f"n{i}" for i in node]))


def by_node(frame):
    return dict(list(frame.groupby(level=0)))


def world(folder, parts, loss, keys, solver=""):
    for name, part in parts.items():
        part.to_csv(folder / f"{name}.csv", index=False)
    nodes = (
        f"{n}: {{address: '127.0.0.1:{7401 + i}', data: {n}.csv}}" for i, n in enumerate(parts)
    )
    text = f"problem: {{loss: {loss}, target: y, {keys}}}\nsolver: {{{solver}}}\n"
    text += f"nodes: {{{', '.join(nodes)}}}\nlinks: ring"
    return World.from_files(parse_topology(text, folder / "topology.yaml"))


def fit(*args, **keys):
    return merge_results(world(*args, **keys).solve())


def glm(frame, loss, matrix=None):
    matrix = sm.add_constant(frame[FEATURES]) if matrix is None else matrix
    model = sm.GLM(frame.y, matrix, FAMILIES[loss], offset=frame.o, var_weights=frame.w)
    return model.fit(tol=1e-13)


def assert_matches(result, expected, loss):
    """The objective is the deviance, or half of it. The gap must bound its excess."""
    least = expected.deviance / (1 if loss == "squared" else 2)
    assert result.status == "converged"
    assert -1e-12 <= result.objective / least - 1 <= result.gap + 1e-12
    assert result.coefficients == pytest.approx(dict(expected.params[FEATURES]), abs=1e-4)


@pytest.mark.parametrize("method", ["auto", "ic-admm", "c-admm", "idc-admm", "dc-admm", "columns"])
@pytest.mark.parametrize("loss", FAMILIES)
def test_weights_and_offset(tmp_path, loss, method):
    frame = table(loss, 120)
    parts, keys = by_node(frame), TERMS
    if method in ("idc-admm", "dc-admm", "columns"):
        parts = {"n0": frame[["a", "w"]], "n1": frame[["b", "c", "y", "w", "o"]]}
        keys += ", kind: columns"
    solver = f"method: {method.replace('columns', 'auto')}, tolerance: 1e-10"
    result, expected = fit(tmp_path, parts, loss, keys, solver), glm(frame, loss)
    assert_matches(result, expected, loss)
    u = Model(result).linear_predictor(frame.drop(columns=["w", "y"]))
    assert u == pytest.approx(expected.predict(which="linear"), abs=1e-3)


def test_held_out_scores_are_weighted_and_have_the_offset(tmp_path):
    frame = table("squared")
    network = world(tmp_path, by_node(frame), "squared", f"{TERMS}, holdout: 0.25")
    is_held = np.concatenate([shard.held_out() for shard in network.data.values()])
    expected, held = glm(frame[~is_held], "squared"), frame[is_held]
    errors = expected.predict(sm.add_constant(held[FEATURES]), offset=held.o) - held.y
    scores = network.solve()[0].holdout
    assert scores["rows"] == len(held)
    assert scores["rmse"] == pytest.approx(np.average(errors**2, weights=held.w) ** 0.5)


def test_a_row_with_no_weight_is_left_out(tmp_path):
    frame = table("poisson")
    frame["w"] = np.where(np.arange(len(frame)) % 5, frame.w, 0)
    result = fit(tmp_path, by_node(frame), "poisson", TERMS)
    assert result.rows == (frame.w > 0).sum()
    assert_matches(result, glm(frame[frame.w > 0], "poisson"), "poisson")


def test_small_weights_do_not_pass_for_separable_classes(tmp_path):
    frame = table("logistic")
    frame["w"] *= 1e-6
    assert_matches(
        fit(tmp_path, by_node(frame), "logistic", TERMS), glm(frame, "logistic"), "logistic"
    )
    frame["y"] = 1 * (frame.a > 0.5)
    assert "separable" in fit(tmp_path, by_node(frame), "logistic", TERMS).message


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        ({"w": -1.0}, TERMS, "is negative, and `weights` cannot be"),
        ({"o": "high"}, TERMS, "is not a number, which `offset` needs"),
        ({}, "weights: mass", "no column 'mass', which problem.weights names"),
        ({}, "offset: a, features: [a]", "already named in `offset`"),
    ],
)
def test_refusals(tmp_path, change, keys, message):
    with pytest.raises(InputError, match=message):
        world(tmp_path, by_node(table("squared", 30).assign(**change)), "squared", keys)
