"""Weights, offsets and node intercepts against statsmodels, on synthetic data."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from agentd.config.loader import parse_topology
from agentd.errors import InputError
from agentd.model import Model
from agentd.monitor.collect.merge import merge_results
from agentd.protocol.link import Link
from agentd.simulation.faults import Faults
from agentd.simulation.world import World

FAMILIES = {
    "squared": sm.families.Gaussian(),
    "logistic": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
}
FEATURES = ["a", "b", "c"]
TERMS = "weights: w, offset: o"


def slow(*methods):
    return [pytest.param(method, marks=pytest.mark.slow) for method in methods]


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


@pytest.mark.parametrize(
    "method", ["auto", "columns", *slow("ic-admm", "c-admm", "idc-admm", "dc-admm")]
)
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
        ({}, "kind: columns, node_intercepts: true", "node_intercepts: applies to kind rows"),
        ({}, "kind: columns, min_rows: 5", "min_rows: applies to kind rows"),
        ({}, "intercept: false, node_intercepts: true", "cannot go with `intercept: false`"),
    ],
)
def test_refusals(tmp_path, change, keys, message):
    with pytest.raises(InputError, match=message):
        world(tmp_path, by_node(table("squared", 30).assign(**change)), "squared", keys)


OWN = f"{TERMS}, node_intercepts: true"


def with_indicators(frame):
    return pd.concat(
        [frame[FEATURES], pd.get_dummies(frame.index.to_series(), dtype=float)], axis=1
    )


def assert_own_intercepts(result, frame, loss):
    expected = glm(frame, loss, with_indicators(frame))
    assert_matches(result, expected, loss)
    own = expected.params.drop(FEATURES)
    assert result.intercept == pytest.approx(own.mean(), abs=1e-4)
    found = {name: result.node_intercepts[name] for name in own.index}
    assert found == pytest.approx(dict(own - own.mean()), abs=1e-4)
    return expected


@pytest.mark.parametrize("method", ["auto", *slow("ic-admm", "c-admm")])
@pytest.mark.parametrize("loss", FAMILIES)
def test_node_intercepts(tmp_path, loss, method):
    frame = table(loss, 120)
    parts = world(
        tmp_path, by_node(frame), loss, OWN, f"method: {method}, tolerance: 1e-10"
    ).solve()
    assert [list(part.node_intercepts) for part in parts] == [["n0"], ["n1"], ["n2"]]
    expected = assert_own_intercepts(merge_results(parts), frame, loss)
    u = Model(parts[1], "n1").linear_predictor(frame.loc["n1"])
    assert u == pytest.approx(expected.predict(which="linear")[frame.index == "n1"], abs=1e-3)
    with pytest.raises(InputError, match="no entry for n2"):
        Model(parts[1], "n2")


@pytest.mark.parametrize(
    ("loss", "cause"), [("logistic", "all of one class"), ("poisson", "counts to fit are all 0")]
)
def test_a_node_with_no_finite_intercept_is_explained(tmp_path, loss, cause):
    frame = table(loss)
    parts = by_node(frame) | {"n0": frame.loc["n0"].assign(y=0), "n3": frame[:0]}
    result = fit(tmp_path, parts, loss, OWN, "tolerance: 1e-10")
    assert_own_intercepts(result, frame.drop("n0"), loss)
    assert result.node_intercepts["n0"] is result.node_intercepts["n3"] is None
    said = dict(warning.split(": ", 1) for warning in result.warnings)
    assert cause in said["n0"]
    assert "no rows" in said["n3"]


def test_rows_held_out_are_scored_with_their_nodes_intercept_despite_crashes(tmp_path):
    frame = table("poisson")
    calm = world(tmp_path, by_node(frame), "poisson", f"{OWN}, holdout: 0.25", "tolerance: 1e-10")
    is_held = np.concatenate([shard.held_out() for shard in calm.data.values()])
    result = merge_results(World(calm.topology, calm.data, Faults(crashes=3), seed=1).solve())
    expected, held = assert_own_intercepts(result, frame[~is_held], "poisson"), frame[is_held]
    errors = expected.predict(with_indicators(held), offset=held.o) - held.y
    rmse = np.average(errors**2, weights=held.w) ** 0.5
    assert result.holdout["rmse"] == pytest.approx(rmse, rel=1e-4)


def test_nodes_far_apart_and_a_column_that_is_constant_on_each(tmp_path):
    frame = table("squared")
    level = frame.index.map({"n0": 0.0, "n1": 1e7, "n2": -3e6})
    apart = frame.assign(a=frame.a + level, y=frame.y + level / 10, height=level / 1e6)
    result = fit(tmp_path, by_node(apart), "squared", OWN)
    assert result.status == "converged"
    expected = glm(frame, "squared", with_indicators(frame)).params[FEATURES]
    assert result.coefficients == pytest.approx({**expected, "height": 0}, abs=1e-7)
    assert any("'height' is constant on every node" in warning for warning in result.warnings)


@pytest.mark.parametrize(("loss", "columns"), [("huber", 3), ("logistic", 3), ("squared", 205)])
def test_node_intercepts_are_not_penalised(tmp_path, loss, columns):
    frame = table(loss, 60)
    noise = np.random.default_rng(1).normal(size=(len(frame), columns - 3))
    frame = pd.concat([frame, pd.DataFrame(noise, frame.index).add_prefix("x")], axis=1)
    result = fit(tmp_path, by_node(frame), loss, f"{OWN}, l1: 3, l2: 20")
    w, c, y = cp.Variable(columns), cp.Variable(3), frame.y.to_numpy()
    u = frame[list(result.coefficients)].to_numpy() @ w + frame.o.to_numpy()
    u += with_indicators(frame).to_numpy()[:, 3:] @ c
    each = {"huber": cp.huber(u - y), "logistic": cp.logistic(cp.multiply(1 - 2 * y, u))}
    total = frame.w.to_numpy() @ each.get(loss, cp.square(u - y))
    least = cp.Problem(cp.Minimize(total + 3 * cp.norm1(w) + 20 * cp.sum_squares(w))).solve(
        "CLARABEL"
    )
    assert result.status == "converged"
    assert -1e-7 <= result.objective / least - 1 <= result.gap + 1e-7


def test_a_node_below_min_rows_sends_the_same_whatever_its_rows(tmp_path, monkeypatch):
    frame, sent = table("squared"), []
    put = Link.put

    def record(link, topic, value, *args, **keys):
        sent[-1].add((link.name, topic, value))
        return put(link, topic, value, *args, **keys)

    monkeypatch.setattr(Link, "put", record)
    for few in (frame[:24], frame[30:50].assign(a=-9999.0, other="word")):
        sent.append(set())
        result = fit(tmp_path, by_node(frame) | {"n0": few}, "squared", f"{TERMS}, min_rows: 25")
        assert_matches(result, glm(frame.drop("n0"), "squared"), "squared")
        assert result.rows == 160
        assert any(w.startswith("n0: it has fewer than 25 usable rows") for w in result.warnings)
    assert len(sent[0]) > 10
    assert sent[0] == sent[1]


def test_a_node_joins_once_it_has_min_rows(tmp_path):
    frame = table("squared")
    keys = f"{TERMS}, min_rows: 80"
    network = world(tmp_path, by_node(frame[1:]), "squared", keys)
    assert network.solve()[0].rows == 160
    network.supply("n0", world(tmp_path, by_node(frame), "squared", keys).data["n0"])
    network.run_until(
        lambda: all(n.outcome() and n.outcome().rows == 240 for n in network.nodes.values())
    )
    assert_matches(network.nodes["n0"].outcome(), glm(frame, "squared"), "squared")


def test_no_node_has_min_rows(tmp_path):
    with pytest.raises(InputError, match="fewer rows than `min_rows`, 81"):
        fit(tmp_path, by_node(table("squared")), "squared", "min_rows: 81")
