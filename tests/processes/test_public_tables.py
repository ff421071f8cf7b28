"""Public tables, unedited, through `split` and `up` to their published or certified optima."""

import io
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import LogisticRegression

from agentd.config.loader import load_topology
from tests.processes.examples import TOLERANCE
from tests.support import central
from tests.support.processes import Deployment

slow = pytest.mark.slow


class Table(NamedTuple):
    file: str
    options: str
    rows: int
    optimum: float
    reading: dict | None = None  # for pandas; None for LIBSVM


AIR = "PT08.S1(CO),PT08.S2(NMHC),PT08.S3(NOx),PT08.S4(NO2),PT08.S5(O3),T,RH,AH"
TABLES = {
    "heart": Table("heart_scale", "--loss logistic --l1 1", 270, 99.5457224077),
    "power plant": Table(
        "ccpp_Folds5x2_pp.csv", "--loss squared --target PE --l1 100", 9568, 198945.598982, {}
    ),
    "occupancy": Table(
        "occupancy_datatraining.txt",
        "--loss logistic --target Occupancy --l1 1",
        8143,
        479.901383954,
        {},
    ),
    "air": Table(
        "AirQualityUCI.csv",
        f"--loss squared --target CO(GT) --l1 10 --missing -200 --features {AIR}",
        7344,
        1711.66503495,
        {"sep": ";", "decimal": ",", "na_values": [-200, "-200,0"]},
    ),
    "sonar": Table(
        "sonar.csv",
        "--loss logistic --target 61 --l1 0.1",
        208,
        73.7732444363,
        {"names": [str(j) for j in range(1, 62)]},
    ),
    "telosb": Table(
        "telosb_multihop.csv",
        "--loss logistic --target label --l1 1 --features indoor,humidity,temperature",
        18760,
        213.400503858,
        {},
    ),
    "mushrooms": Table("agaricus.txt.train", "--loss logistic --l1 1", 6513, 78.8649017846),
    "Longley": Table(
        "Longley.dat",
        "--loss squared --target 1 --skip 60",
        16,
        836424.055505915,
        {"sep": r"\s+", "skiprows": 60, "names": list("1234567")},
    ),
}


def read_independently(path, table, problem, features):
    if table.reading is None:
        matrix, target = load_svmlight_file(str(path), zero_based=False)
        matrix = matrix[:, [int(name) - 1 for name in features]]
    else:
        frame = pd.read_csv(path, **table.reading)[[*features, problem.target]].dropna()
        matrix, target = frame[features].to_numpy(float), frame[problem.target].to_numpy()
    if problem.loss == "logistic":
        target = np.where(target == max(target), 1.0, -1.0)
    return matrix, target


@pytest.fixture
def fit(agentd, real_data, tmp_path):
    """Splits a table, runs it, and holds the objective at the coefficients to the reference."""

    def fit(name, *options):
        table, file = TABLES[name], tmp_path / "net/topology.yaml"
        path = real_data / table.file
        agentd.succeed("split", path, "--out", file.parent, *table.options.split(), *options)
        result = agentd("up", file, "--json", "--out", tmp_path / "model.json").result(0, 900)
        print(f"{name}: {result.iterations} iterations, {result.rounds} rounds")
        problem, w = load_topology(file).problem, result.coefficients
        matrix, target = read_independently(path, table, problem, list(w))
        value = central.objective(
            problem, matrix, target, np.array([*w.values()]), result.intercept
        )
        assert (result.status, result.rows) == ("converged", table.rows)
        assert value == approx(table.optimum, rel=TOLERANCE)
        assert result.objective == approx(value, rel=1e-9)
        return result

    return fit


def test_heart_scale_on_a_ring_of_ten(fit):
    result = fit("heart", "--nodes", 10, "--method", "ic-admm")
    assert (result.method, len(result.nodes)) == ("ic-admm", 10)


@slow
@pytest.mark.parametrize(
    ("method", "shape"),
    [("c-admm", "ring")]
    + [(m, shape) for m in ("ic-admm", "c-admm") for shape in ("line", "star", "complete")],
)
def test_heart_scale_by_both_methods_on_every_shape(fit, method, shape):
    assert fit("heart", "--nodes", 10, "--method", method, "--graph", shape).method == method


@slow
@pytest.mark.parametrize("name", [name for name in TABLES if name != "occupancy"])
def test_every_table_reaches_its_reference(fit, name):
    assert len(fit(name).nodes) == 4


@slow
def test_the_occupancy_model_predicts_as_scikit_learn_does(agentd, fit, real_data, tmp_path):
    sensors = list(fit("occupancy").coefficients)
    train, test = (pd.read_csv(real_data / f"occupancy_data{p}.txt") for p in ("training", "test"))
    # liblinear penalises its intercept too; centring and a large scaling make that negligible.
    centre = train[sensors].mean()
    theirs = LogisticRegression(
        l1_ratio=1, solver="liblinear", tol=1e-9, intercept_scaling=1e4, max_iter=10_000
    ).fit(train[sensors] - centre, train["Occupancy"])
    predict = agentd.succeed(
        "predict", tmp_path / "model.json", real_data / "occupancy_datatest.txt"
    )
    ours = pd.read_csv(io.StringIO("\n".join(predict.stdout)))
    assert list(ours["prediction"]) == list(theirs.predict(test[sensors] - centre))
    expected = theirs.predict_proba(test[sensors] - centre)[:, 1]
    assert ours["probability"].to_numpy() == approx(expected, abs=2e-3)


@slow
@pytest.mark.parametrize(("name", "nodes"), [("power plant", 4), ("occupancy", 5)])
def test_a_split_by_columns_reaches_the_same_optimum(fit, name, nodes):
    result = fit(name, "--by", "columns", "--nodes", nodes)
    assert result.kind == "columns" and result.rounds <= 1500


@slow
def test_each_mote_is_a_node_though_two_have_seen_one_class_only(fit):
    assert len(fit("telosb", "--by", "mote_id").nodes) == 4


@slow
def test_a_backbone_serves_as_the_graph(fit, real_data):
    result = fit("power plant", "--graph", real_data / "Abilene.graphml")
    labels = nx.get_node_attributes(nx.read_graphml(real_data / "Abilene.graphml"), "label")
    assert sorted(result.nodes) == sorted(labels.values())


@slow
def test_the_positions_of_54_motes_serve_as_the_graph(fit, real_data):
    assert len(fit("heart", "--positions", real_data / "mote_locs.txt", "--range", 7).nodes) == 54


@pytest.mark.parametrize(
    ("case", "graph", "demand", "cost", "price", "most_rounds"),
    [
        (30, nx.cycle_graph(6), 189.2, 565.205966, 3.789196, 300),
        pytest.param(118, nx.grid_2d_graph(6, 9), 4242, 125947.881418, 39.381368, 2000, marks=slow),
    ],
    ids=["6 generators", "54 generators"],
)
def test_economic_dispatch(
    agentd, real_data, tmp_path, case, graph, demand, cost, price, most_rounds
):
    plants = pd.read_csv(real_data / f"dispatch_case{case}_generators.csv")
    names = [f"gen{number}" for number in plants["gen"]]
    for name, p in zip(names, plants.itertuples(), strict=True):
        (tmp_path / f"{name}.csv").write_text(
            "name,lower,upper,quadratic,linear,constant,power\n"
            f"output,{p.pmin_mw},{p.pmax_mw},{p.c2},{p.c1},{p.c0},1\n"
        )
    spec = {
        "problem": {"kind": "coupled", "constraints": {"power": demand}},
        "nodes": {name: {"data": f"{name}.csv"} for name in names},
        "links": [[names[i], names[j]] for i, j in nx.convert_node_labels_to_integers(graph).edges],
    }
    result = agentd("up", Deployment(agentd, tmp_path, spec).file, "--json").result(0, 900)
    print(f"{len(names)} generators: {result.iterations} iterations, {result.rounds} rounds")
    x = np.array([result.variables[name]["output"] for name in names])
    assert ((plants["pmin_mw"] <= x) & (x <= plants["pmax_mw"])).all()
    assert x.sum() == approx(demand, rel=TOLERANCE)
    costs = plants["c2"] * x**2 + plants["c1"] * x + plants["c0"]
    assert costs.sum() == approx(cost, rel=TOLERANCE)
    assert result.prices["power"] == approx(price, rel=1e-4)
    assert result.rounds <= most_rounds
