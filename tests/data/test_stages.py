"""Cleaning and deriving, and how a model repeats them."""

import math

import msgspec
import numpy as np
import pytest

from agentd.config.stages import reading_fields
from agentd.errors import InputError
from agentd.model import Model
from agentd.protocol.result import Result
from tests.support.shards import agreed, configured, saved, staged, values


def test_markers_and_ranges_apply_to_the_shared_name_of_one_column(tmp_path):
    content = "Temp (S/N 7),rh,y\n99,50,1\n20,99,2\n21,MM,3\n-127,40,4\n60,-1,5\n22,41,6\n"
    problem = "missing: {t: [99], rh: [MM]}, valid: {t: [-40, 60], rh: [0, 1]}"
    node = "rename: {temp (s/n 7): t}, missing: [6], valid: {RH: [null, 100]}"
    shard = staged(tmp_path, content, problem, node)
    assert values(shard) == {"t": [20, 60], "rh": [99, -1], "y": [2, 5]}


def test_a_misspelt_column_does_not_pass_in_silence(tmp_path):
    shard = staged(tmp_path, "temp,y\n1,2\n", "valid: {tmp: [0, 1]}", "missing: {tenp: [9]}")
    assert "`missing` names the column 'tenp'" in shard.warnings[0]
    with pytest.raises(InputError, match=r"problem.valid: no node has a column 'tmp'.*'temp'"):
        agreed(shard)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("-x ** 2 + 2 ** -1 - 8 / 4 / 2", lambda x: -(x**2) + 2**-1 - 8 / 4 / 2),
        ("2 ** x ** 2", lambda x: 2**x**2),
        ("max(1 - x, 0, -3) * min(x, 1)", lambda x: max(1 - x, 0, -3) * min(x, 1)),
        ("0 < x <= 2 or not x != -1 and 1", lambda x: 0 < x <= 2 or x == -1),
        ("(x > 0) + (x >= 2) - (x == 3)", lambda x: (x > 0) + (x >= 2) - (x == 3)),
        ("sin(x) * cos(`X`) + exp(abs(x))", lambda x: math.sin(x) * math.cos(x) + math.exp(abs(x))),
        ("log(x) + sqrt(x)", lambda x: math.log(x) + math.sqrt(x) if x > 0 else None),
        ("1 / x > 0", lambda x: x > 0 if x else None),
    ],
)
def test_expressions_agree_with_python(tmp_path, expression, expected):
    inputs = [-1, 0, 0.5, 2, 3]
    content = "x,y\n" + "".join(f"{x},1\n" for x in [*inputs, "NA"])
    shard = staged(tmp_path, content, f"derive: {{z: '{expression}'}}, features: [z]")
    wanted = [float(z) for z in map(expected, inputs) if z is not None]
    assert values(shard)["z"] == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("derive: {z: 'x ^ 2'}", r"yaml:1: problem.derive.z: at character 3, '\^ 2'.*\*\*"),
        ("derive: {z: 'max(x'}", r"at the end of 'max\(x': expected \)"),
        ("derive: {z: 'x + sqr(x)'}", "character 5.*did you mean 'sqrt'"),
        ("derive: {z: 'lag(x, -1)'}", "a whole number from 1"),
        ("derive: {z: 'level(x) + 1'}", "the whole expression"),
        ("derive: {z: '__import__(x)'}", "unknown function"),
        (f"derive: {{z: '{'(' * 400}x'}}", "nested over 20 deep"),
        (f"derive: {{z: '{'x+' * 400}x'}}", "200 operations"),
        ("derive: {z: temp * 2}", "derive.z: .*no column 'temp'"),
        ("every: 10min", "needs each row's time"),
        ("window: 30d", "needs each row's time"),
        ("time: x, every: 10", "not a span of time"),
        ("time: x, timezone: Europe/Berln", "did you mean 'Europe/Berlin'"),
        ("valid: {x: [2, 1]}", "swap them"),
    ],
)
def test_a_wrong_key_is_pointed_at(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        staged(tmp_path, "x,y\n1,2\n", keys)


def test_the_nodes_entries_run_first(tmp_path):
    shard = staged(
        tmp_path, "t,y\n212,1\n", "derive: {t: t + 1, u: t * 2}", "derive: {t: (t-32)/1.8}"
    )
    assert values(shard) == {"t": [101], "u": [202], "y": [1]}


HOURS = "at,x,y\n" + "".join(f"2024-06-02 {hour}:30Z,{hour},0\n" for hour in (23, 18, 19, 21, 22))


@pytest.mark.parametrize(
    ("keys", "lagged"),
    [("", [18, 19, 21, 22]), ("every: 1h", [18, 21, 22]), ("window: 2", [21, 22])],
)
def test_a_lag_counts_rows_in_time_or_intervals(tmp_path, keys, lagged):
    shard = staged(tmp_path, HOURS, f"time: at, derive: {{z: 'lag(x, 1)'}}, {keys}")
    assert values(shard)["z"] == lagged


def test_hour_and_weekday_are_local(tmp_path):
    derive = "derive: {h: level(hour(time)), d: weekday(at)}"
    shard = staged(tmp_path, HOURS, f"time: at, timezone: Europe/Berlin, {derive}")
    assert shard.text[0].cells() == ["20", "21", "23", "0", "1"]
    assert values(shard)["d"] == [6, 6, 6, 0, 0]  # 2 June 2024 was a Sunday


def test_split_by_columns_a_term_is_derived_where_its_columns_are(tmp_path):
    shard = staged(tmp_path, "p,y\n3,1\n", "kind: columns, derive: {pp: p * p, qq: q * q}")
    assert values(shard) == {"p": [3], "pp": [9], "y": [1]}


def model_of(topology, coefficients, node=None):
    figures = dict.fromkeys(["iterations", "rounds", "objective", "gap", "consensus_error"], 0)
    result = Result(
        **figures,
        **reading_fields(topology),
        status="converged",
        method="auto",
        bytes_sent=0,
        nodes=["a"],
        loss="squared",
        target="y",
        coefficients=coefficients,
        intercept=0.0,
    )
    return Model.load(msgspec.json.decode(result.to_json()), node)


def test_a_model_repeats_the_stages_of_the_problem_or_of_a_node(tmp_path):
    topology = configured(
        tmp_path,
        "valid: {rh: [0, 100]}, derive: {damp: t * rh, y: log(raw)}, window: 1, format: {skip: 1}",
        "rename: {F: t}, derive: {t: (t - 32) / 1.8}",
    )
    shared = model_of(topology, {"damp": 2.0})
    assert shared.columns == ["t", "rh"]
    assert shared.predict([[10, 3], [1, 2]]).tolist() == [60, 4]
    predicted = shared.predict(saved(tmp_path, "t,rh\n10,3\n10,101\n"))
    assert np.array_equal(predicted, [60, np.nan], equal_nan=True)
    own = model_of(topology, {"damp": 2.0}, "a")
    assert own.predict(saved(tmp_path, "1,2\nF,rh\n50,3\n")).tolist() == [60]


def test_predictions_with_a_lag_stay_in_the_order_of_the_file(tmp_path):
    model = model_of(configured(tmp_path, "time: at, derive: {z: 'lag(x, 1)'}"), {"z": 1.0})
    predicted = model.predict(saved(tmp_path, HOURS))
    assert np.array_equal(predicted, [22, np.nan, 18, 19, 21], equal_nan=True)


def test_a_model_of_intervals_also_takes_tidy_rows(tmp_path):
    keys = "time: at, every: 1d, format: {long: {name: what, value: v}}"
    model = model_of(configured(tmp_path, keys), {"x": 2.0})
    assert model.predict(saved(tmp_path, HOURS)).tolist() == [pytest.approx(41.2)]
    assert model.predict({"x": [1, 2]}).tolist() == [2, 4]
