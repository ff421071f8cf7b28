"""Real tables: those that scikit-learn ships, and public ones from a folder."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from msgspec.structs import replace
from sklearn import datasets  # type: ignore[import-untyped]

from agentd.arrays import Array
from agentd.config.ports import LOOPBACK
from agentd.config.topology import Address, Format, NodeSpec, Problem, Topology
from agentd.data.schema import settle
from agentd.data.shard import load_shard
from benchmarks.problems import TARGET, Task

_GASES = ("PT08.S1(CO)", "PT08.S2(NMHC)", "PT08.S3(NOx)", "PT08.S4(NO2)", "PT08.S5(O3)")
_AIR = (*_GASES, "T", "RH", "AH")
_OFFICE = ("Temperature", "Humidity", "Light", "CO2", "HumidityRatio")
_MOTES = ("indoor", "humidity", "temperature")
PUBLIC = {
    "heart_scale": Problem(loss="logistic", l1=1),
    "ccpp_Folds5x2_pp.csv": Problem(loss="squared", target="PE", l1=100),
    "occupancy_datatraining.txt": Problem(
        loss="logistic", target="Occupancy", features=_OFFICE, l1=1
    ),
    "AirQualityUCI.csv": Problem(
        loss="squared", target="CO(GT)", features=_AIR, missing=("-200",), l1=10
    ),
    "sonar.csv": Problem(loss="logistic", target="61", l1=0.1),
    "telosb_multihop.csv": Problem(loss="logistic", target="label", features=_MOTES, l1=1),
    "agaricus.txt.train": Problem(loss="logistic", l1=1),
    "Longley.dat": Problem(loss="squared", target="1", format=Format(skip=60)),
}


def public_table(path: Path) -> Task:
    """One of PUBLIC, read as a daemon would read it."""
    problem, nodes = PUBLIC[path.name], {"all": NodeSpec(Address(LOOPBACK, 1), data=path)}
    shard = load_shard(Topology(path, "benchmark", problem, nodes, {"all": ()}), "all")
    table = shard.encode(settle(shard.offer(), problem))
    assert table.target is not None
    plain = Problem(loss=problem.loss, target=TARGET, l1=problem.l1)
    return Task(path.name, plain, table.matrix, table.target)


def raw_tables() -> Iterator[Task]:
    """Unscaled, with an intercept."""
    squared = Problem(loss="squared", target=TARGET, l1=1)
    logistic = replace(squared, loss="logistic")
    yield Task("diabetes", squared, *datasets.load_diabetes(return_X_y=True, scaled=False))
    for name, load, positive in (
        ("breast cancer", datasets.load_breast_cancer, [1]),
        ("wine, the second class", datasets.load_wine, [1]),
        ("iris, the third class", datasets.load_iris, [2]),
        ("digits, odd or even", datasets.load_digits, [1, 3, 5, 7, 9]),
    ):
        matrix, labels = load(return_X_y=True)
        yield Task(name, logistic, matrix, np.where(np.isin(labels, positive), 1.0, -1.0))


def diabetes() -> Task:
    """Standardised, the target too, and with no intercept."""
    matrix, target = map(_standardised, datasets.load_diabetes(return_X_y=True, scaled=False))
    problem = Problem(loss="squared", target=TARGET, l1=1, intercept=False)
    return Task("diabetes, l1 = 1", problem, matrix, target)


def breast_cancer(*, l1: float = 0, l2: float = 0) -> Task:
    """Standardised, with no intercept."""
    matrix, labels = datasets.load_breast_cancer(return_X_y=True)
    problem = Problem(loss="logistic", target=TARGET, l1=l1, l2=l2, intercept=False)
    name = f"breast cancer, l1 = {l1:g}" if l1 else f"breast cancer, l2 = {l2:g}"
    return Task(name, problem, _standardised(matrix), 2.0 * labels - 1)


def _standardised(values: Array) -> Array:
    scaled: Array = (values - values.mean(axis=0)) / values.std(axis=0)
    return scaled
