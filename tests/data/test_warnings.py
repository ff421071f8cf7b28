"""Data that misleads gets a warning, and data that only varies gets none. All is synthetic."""

import json
import re
from datetime import UTC, datetime, timedelta

import msgspec
import numpy as np
import pytest
from click.testing import CliRunner

from agentd.cli import agentd
from agentd.config.loader import load_topology
from agentd.config.topology import Problem
from agentd.data.shard import load_shard, shard_from_arrays
from agentd.data.warnings import summary
from agentd.data.warnings.summary import MOST_WARNINGS, DataSummary
from tests.support.shards import shard_of

ROWS = 200


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def weather(rng, rows=ROWS):
    wind, temp = rng.gamma(2, 2, rows).round(1), rng.normal(15, 5, rows).round(1)
    return {"wind": wind, "temp": temp, "y": (wind - 0.3 * temp + rng.normal(size=rows)).round(2)}


def text_of(table):
    lines = [table, *zip(*table.values(), strict=True)]
    return "".join(",".join(map(str, line)) + "\n" for line in lines)


def shards_of(tables, **keys):
    problem, shards = Problem(loss="squared", target="y", **keys), []
    for index, table in enumerate(tables):
        names = [name for name in table if name != "y"]
        matrix = np.column_stack([table[name] for name in names])
        shards.append(shard_from_arrays(f"n{index}", problem, matrix, table["y"], names))
    return shards


def said_of(shards, rows=None):
    total = sum(map(summary.of, shards), DataSummary())
    rows = sum(shard.rows for shard in shards) if rows is None else rows
    return summary.warnings(total, shards[0].problem, rows)


def said(*tables, **keys):
    return said_of(shards_of(tables, **keys))


def marked(table, column, marker, every=40):
    return table | {column: np.where(np.arange(ROWS) % every == 3, marker, table[column])}


@pytest.mark.parametrize(
    ("column", "marker", "every"),
    [
        ("temp", -9999, ROWS),
        ("temp", -127, 40),
        ("temp", 85, 40),
        ("wind", -20, 40),
        ("wind", 6553.5, 40),
        ("y", 999.9, 40),
    ],
)
def test_a_marker_is_named_with_its_node_and_column(rng, column, marker, every):
    (warning,) = said(weather(rng), marked(weather(rng), column, marker, every))
    assert warning.startswith(f"n1: the value '{marker}' in column '{column}'")
    assert "`missing`" in warning


def test_a_marker_shows_beside_another_and_in_a_column_of_nothing_else(rng):
    both = marked(marked(weather(rng), "temp", 85, 7), "temp", -127)
    assert len(said(both)) == 2
    assert "'-999'" in said(weather(rng) | {"wind": np.full(ROWS, -999.0)})[0]


def test_a_valid_range_vouches_only_for_the_side_that_it_bounds(rng):
    table = marked(weather(rng), "temp", 85)
    assert said(table, valid={"temp": (-40, None)})
    assert not said(table, valid={"temp": (None, 100)})


CONVERSIONS = [lambda x: 1.8 * x + 32, lambda x: x + 273.15, lambda x: 1000 * x, lambda x: x / 100]


@pytest.mark.parametrize("convert", CONVERSIONS)
@pytest.mark.parametrize(("odd", "usual"), [(1, 2), (4, 6)])
def test_another_unit_comes_with_the_formula_that_undoes_it(rng, convert, odd, usual):
    tables = [weather(rng) for _ in range(odd + usual)]
    for table in tables[:odd]:
        table["temp"] = convert(table["temp"])
    (warning,) = said(*tables)
    assert warning.startswith("n0: column 'temp'" if odd == 1 else "n0, n1, n2 and 1 more: ")
    formula = re.search(r'"(.*)"', warning)[1]
    assert eval(formula, {"temp": convert(21.0)}) == pytest.approx(21)
    assert not said(*tables, valid={"temp": (-1e6, 1e6)})


def test_another_unit_shows_in_values_around_zero(rng):
    tables = [weather(rng) | {"tilt": scale * rng.normal(size=ROWS)} for scale in (1, 1, 1000)]
    assert '"tilt / 1000"' in said(*tables)[0]


@pytest.mark.parametrize("nodes", [2, 3, 10])
@pytest.mark.parametrize("order", [np.sort, np.asarray])
def test_data_that_is_sorted_skewed_coded_or_often_zero_gets_no_warning(rng, nodes, order):
    rows = 2000
    columns = {
        "even": rng.uniform(0, 100, rows),
        "skewed": rng.lognormal(0, 1.5, rows),
        "rain": rng.exponential(5, rows).round(1) * (rng.random(rows) < 0.3),
        "fan": rng.choice([0, 500, 3000], rows),
        "count": rng.poisson(30, rows),
        "humidity": rng.normal(85, 10, rows).round().clip(0, 99),
        "y": rng.standard_t(2, rows),
    }
    parts = {name: np.array_split(order(values), nodes) for name, values in columns.items()}
    assert said(*({name: parts[name][i] for name in parts} for i in range(nodes))) == []


def test_a_counter_is_named_once_for_all_nodes_unless_it_was_asked_for(rng):
    uptime = 60_000 * (np.arange(ROWS) % 70) + rng.integers(0, 50, ROWS)
    tables = [weather(rng) | {"id": np.arange(ROWS), "ms": uptime} for _ in range(5)]
    (warning,) = said(*tables)
    assert warning.startswith("n0, n1, n2 and 2 more: column 'id', 'ms' moves")
    assert not said(*tables, features=("id", "ms", "wind", "temp"))


def test_too_few_rows_matter_only_without_a_penalty(rng):
    tables = [weather(rng, 1), weather(rng, 1)]
    assert said(*tables)[0].startswith("2 rows in all, and 1 on n0, cannot determine 3")
    assert not said(*tables, l2=0.1)
    assert not said(*tables, weather(rng, 1))


def test_a_node_that_adds_no_row_is_named(tmp_path):
    full = shard_of(tmp_path, "x,z,y\n1,5,2\n2,3,3\n4,4,1\n", "a")
    (bare,) = said_of([full, shard_of(tmp_path, "x,z,y\n", "b")])
    assert bare.startswith("b: its data has no rows")
    (empty,) = said_of([full, shard_of(tmp_path, "x,z,y\n1,,2\n3,,4\n", "b")])
    assert empty.startswith("b: no row is used, as column 'z'")


def test_keys_that_seldom_match_are_a_warning(rng):
    shards = shards_of([weather(rng), weather(rng)], kind="columns")
    assert "only 20 of its 200 rows" in said_of(shards, rows=20)[0]
    assert not said_of(shards, rows=150)


def test_the_total_depends_on_no_order_and_does_not_grow_with_the_network(rng):
    tables = [marked(weather(rng), "temp", -1000 - index) for index in range(120)]
    for table in tables:
        table["wind"] *= 2.0 ** rng.integers(0, 20)
    shards = shards_of(tables)
    for index, shard in enumerate(shards):
        shard.warnings.append(f"line {index} is damaged")
    parts = [summary.of(shard) for shard in shards]
    total, half = sum(parts, DataSummary()), sum(parts[:60], DataSummary())
    while len(parts) > 1:
        parts.append(parts.pop(rng.integers(len(parts))) + parts.pop(0))
    encoded = msgspec.msgpack.encode(total)
    assert msgspec.msgpack.encode(parts[0]) == encoded
    assert msgspec.msgpack.decode(encoded, type=DataSummary) == total
    assert len(encoded) < 1.05 * len(msgspec.msgpack.encode(half))
    found = summary.warnings(total, shards[0].problem, 1000)
    assert found[0] == "n0: line 0 is damaged (likewise on n1, n10 and 117 more)"
    assert found[-1].startswith(f"and {120 - (MOST_WARNINGS - 1)} more warnings")


def test_check_and_simulate_give_the_same_warnings_and_every_row_is_still_fitted(tmp_path, rng):
    hot = weather(rng)
    tables = [weather(rng), marked(weather(rng), "wind", -999), hot | {"temp": hot["temp"] + 273}]
    nodes = {}
    for port, (name, table) in enumerate(zip("abc", tables, strict=True), 7400):
        (tmp_path / name).write_text(text_of(table))
        nodes[name] = {"address": f"127.0.0.1:{port}", "data": name}
    document = {"problem": {"loss": "squared", "target": "y"}, "nodes": nodes, "links": "ring"}
    (file := tmp_path / "topology.yaml").write_text(json.dumps(document))

    def output(*words):
        return CliRunner().invoke(agentd, [*words, str(file)]).stdout

    result = json.loads(output("simulate", "--json"))
    assert (result["status"], result["rows"]) == ("converged", 3 * ROWS)
    assert [warning[:2] for warning in result["warnings"]] == ["b:", "c:"]
    for command in ("check", "simulate"):
        assert re.findall(r"^warning: (.*)", output(command), re.MULTILINE) == result["warnings"]


def nodes_of(folder, problem, **nodes):
    """Each node is a table, or a table and its own keys."""
    specs = {}
    for port, (name, given) in enumerate(nodes.items(), 7400):
        table, keys = given if isinstance(given, tuple) else (given, {})
        (folder / name).write_text(text_of(table))
        specs[name] = {"address": f"127.0.0.1:{port}", "data": name, **keys}
    problem = {"loss": "squared", "target": "y", **problem}
    file = folder / "topology.yaml"
    file.write_text(json.dumps({"problem": problem, "nodes": specs, "links": "ring"}))
    return [load_shard(load_topology(file), name) for name in nodes]


def stamps(start_h=0, step_s=3600, form="%Y-%m-%dT%H:%M:%SZ", rows=ROWS):
    start = datetime(2025, 3, 14, tzinfo=UTC) + timedelta(hours=start_h)
    return [(start + timedelta(seconds=step_s * row)).strftime(form) for row in range(rows)]


def test_a_sparse_feature_is_named_and_a_sparse_target_is_not(tmp_path, rng):
    seldom = np.where(np.arange(ROWS) % 10, np.nan, rng.normal(size=ROWS))
    (warning,) = said_of(nodes_of(tmp_path, {}, a=weather(rng) | {"e": seldom, "f": 2 * seldom}))
    assert warning.startswith("a: column 'e', 'f' has no value in most rows")
    assert not said_of(nodes_of(tmp_path, {}, a=weather(rng) | {"y": seldom, "lab": -seldom}))


@pytest.mark.parametrize("forms", [["%Y-%m-%d %H:%M"], ["%s"], ["%d.%m.%Y", "%H:%M:%S"]])
def test_a_window_on_a_file_with_the_newest_row_first(tmp_path, rng, forms):
    names = ["date", "time"][-len(forms) :]
    times = {n: stamps(0, -60, form, 900) for n, form in zip(names, forms, strict=True)}
    table = times | weather(rng, 900)
    (warning,) = said_of(nodes_of(tmp_path, {"window": 50}, a=table))
    assert "`window` keeps the oldest rows" in warning
    assert not said_of(nodes_of(tmp_path, {"window": 50, "time": names}, a=table))
    assert not said_of(nodes_of(tmp_path, {"window": 900}, a=table))
    oldest_first = {name: values[::-1] for name, values in table.items()}
    assert not said_of(nodes_of(tmp_path, {"window": 50}, a=oldest_first))


def test_a_marker_is_seen_although_it_is_averaged_with_readings(tmp_path, rng):
    table = {"time": stamps(step_s=60)} | marked(weather(rng), "temp", -127, ROWS)
    problem = {"time": "time", "every": "10min"}
    (warning,) = said_of(nodes_of(tmp_path, problem, a=table))
    assert "'-127' in column 'temp'" in warning
    assert not said_of(nodes_of(tmp_path, problem | {"missing": [-127]}, a=table))


def two_loggers(folder, rng, problem, times, **keys):
    table = weather(rng)
    a = {"time": stamps(), "wind": table["wind"], "y": table["y"]}
    b = {"time": times, "temp": table["temp"]}
    return said_of(nodes_of(folder, {"kind": "columns", **problem}, a=a, b=(b, keys)), ROWS)


@pytest.mark.parametrize("problem", [{"key": "time"}, {"time": "time", "every": "1h"}])
def test_times_with_no_zone_beside_times_with_one(tmp_path, rng, problem):
    local = stamps(1, form="%Y-%m-%d %H:%M:%S")
    (warning,) = two_loggers(tmp_path, rng, problem, local)
    assert warning.startswith("b: its times state no zone")
    assert not two_loggers(tmp_path, rng, problem, local, time="time", timezone="Europe/Paris")
    assert not two_loggers(tmp_path, rng, problem, stamps())


def test_rows_paired_by_position_must_have_about_the_same_times(tmp_path, rng):
    (later,) = two_loggers(tmp_path, rng, {}, stamps(3))
    assert later.startswith("b: its first row has the time 2025-03-14 03:00:00 and that on a 2025")
    assert "7200 s a row" in two_loggers(tmp_path, rng, {}, stamps(step_s=7200))[0]
    assert not two_loggers(tmp_path, rng, {}, stamps(0.01, form="%d/%m/%Y %H:%M:%S"))
