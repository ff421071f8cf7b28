"""Data that misleads gets a warning, and data that only varies gets none. All is synthetic."""

import json
import re

import msgspec
import numpy as np
import pytest
from click.testing import CliRunner

from agentd.cli import agentd
from agentd.config.topology import Problem
from agentd.data.shard import shard_from_arrays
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
