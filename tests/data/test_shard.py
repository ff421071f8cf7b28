import re

import numpy as np
import pytest
from scipy.sparse import csr_array

from agentd.config.topology import Format, Problem
from agentd.data.cells import is_time, normal_key
from agentd.data.shard import holdout_mask, load_shard, shard_from_arrays
from agentd.errors import InputError
from tests.support.shards import AIR, agreed, encoded, one_node, saved, shard_of


def test_air_quality_has_the_values_that_pandas_reads(real_data):
    import pandas as pd

    path = real_data / "AirQualityUCI.csv"
    frame = pd.read_csv(path, sep=";", decimal=",")[[*AIR, "CO(GT)"]]
    data = encoded(
        load_shard(one_node(path, target="CO(GT)", features=AIR, missing=("-200",)), "a")
    )
    assert np.array_equal(np.c_[data.matrix, data.target], frame[frame != -200].dropna())


def test_missing_values_drop_rows_only_in_columns_that_are_used(tmp_path):
    content = "x,z,y\n1,,2\n,1,3\n-200.0,1,4\n5,?,err\n6,1,7\n"
    shard = shard_of(tmp_path, content, ignore=("Z",), missing=("-200", "ERR"))
    assert (shard.rows, shard.dropped, shard.file_rows) == (2, 3, 5)
    assert shard.positions.tolist() == [0, 4]
    assert encoded(shard).matrix.tolist() == [[1], [6]]
    assert shard.notices == ["dropped 3 rows with a missing value: x (2), y (1)"]


def test_a_column_that_costs_most_rows_is_pointed_out(tmp_path):
    shard = shard_of(tmp_path, '{"x": 1, "y": 2}\n' * 3 + '{"x": 1, "y": 2, "rare": 5}\n')
    assert "dropped 3 rows" in shard.notices[0] and "'rare' is mostly empty" in shard.notices[0]


@pytest.mark.parametrize("slip", ["hall.", "ｈａｌｌ", "**hall**"])
def test_levels_that_look_alike_are_pointed_out(tmp_path, slip):
    (notice,) = shard_of(tmp_path, f"room,y\nhall,1\n{slip},2\n").notices
    assert repr(slip) in notice and "two levels" in notice
    assert not shard_of(tmp_path, "blood,y\nA+,1\nA-,2\nA,3\n").notices


@pytest.mark.parametrize(
    "cell",
    ["2024-01-05T10:00:00.5+01:00", "5/1/24 3:04 PM", "05.01.2024", "18.00.00", "5 Jan 2024",
     "Jan 5, 2024", "Fri Jan 5 2024", "2024-01", "20240105T100000Z", "7:05"],
)  # fmt: skip
def test_dates_and_times_are_recognised(cell):
    assert is_time(cell)


def test_clocks_are_left_out_and_durations_are_not(tmp_path):
    shard = shard_of(tmp_path, "when,timestamp,Date,time,y\n2024-01-05,1704448800,45296.5,12,1\n")
    assert agreed(shard).features == ["time"]
    assert sum("left out" in notice for notice in shard.notices) == 3


def test_a_long_column_of_times_is_left_out_yet_serves_as_a_key(tmp_path):
    times = (np.datetime64("2024-01-01T00:00:00") + np.arange(30_000)).astype(str)
    content = "t,x,y\n" + "".join(f"{time},1,2\n" for time in times)
    assert agreed(shard_of(tmp_path, content)).features == ["x"]
    assert shard_of(tmp_path, content, kind="columns", key="t").keys[-1] == "2024-01-01 08:19:59"


@pytest.mark.parametrize(
    ("content", "problem", "message"),
    [
        ("x,y\n1,2\nerr,3\n4,5\n", {}, "a, line 3, column 'x': 'err' is not a plain number"),
        ("x,y\n1,2\n1-May-24,3\n2-May-24,3\n", {}, "line 3, column 'x'"),
        ("x,y\n12%,2\n13,3\n", {}, "'12%' is not a plain number"),
        ("x,y\n1.5kg,2\n200g,3\n", {}, "'1.5kg' is not a plain number"),
        ("x;y\n1,5;2,5\n1.5;3\n", {}, "line 3.*format.decimal"),
        ("x,y\n1,2\ninf,3\n", {}, "line 3, column 'x': 'inf' is not finite"),
        ("x,y\n1,2\n1,-3\n", {"loss": "poisson"}, "line 3, column 'y': '-3' is negative"),
        ("x,y\n1,on\n", {}, "use logistic loss"),
        ("x,yy\n1,2\n", {}, "no column 'y'; did you mean 'yy'"),
        ("x,y\n1,2\n", {"features": ("z",)}, "no column 'z'"),
        ("x,y\n1,2\n", {"target": None}, "target is not set"),
        ("t,y\n10:30,2\n", {"features": ("t",)}, "out of `features`"),
        ("x,y\n" + "".join(f"id{n},1\n" for n in range(1001)), {}, "over 1,000.*`ignore`"),
        ("k,y\n7,1\n7.0,2\n", {"kind": "columns", "key": "k"}, "line 3.*'7' is also at line 2"),
        ("y\n1\n\n2\n", {"kind": "columns"}, "line 3: is empty.*problem.key"),
    ],
)
def test_values_that_cannot_be_fitted_are_refused(tmp_path, content, problem, message):
    with pytest.raises(InputError, match=message):
        shard_of(tmp_path, content, **problem)


def test_a_nodes_format_is_laid_over_the_problems(tmp_path):
    path = saved(tmp_path, "1 2 3\nx;y\n1,234;2\n")
    topology = one_node(path, own_format=Format(decimal=","), format=Format(decimal=".", skip=1))
    assert encoded(load_shard(topology, "a")).matrix.tolist() == [[1.234]]


def test_the_window_keeps_the_newest_rows_and_forgets_older_faults(tmp_path):
    shard = shard_of(tmp_path, "x,s,y\nerr,old,1\n2,p,2\n3,q,3\n", window=2)
    assert agreed(shard).levels == {"s": ["p", "q"]}
    assert encoded(shard).matrix.tolist() == [[2, 0], [3, 1]]


def test_the_digest_follows_the_usable_content(tmp_path):
    def digest(content):
        return shard_of(tmp_path, content).digest

    clean = digest("x,s,y\n1.5,p,2\n3,q,4\n")
    assert digest("x;s;y\r\n1,50;p;2\r\n\r\n3;q;4\r\n5;q;\r\n") == clean
    changed = ["1.6,p,2\n3,q,4", "1.5,q,2\n3,p,4", "1.5,p,2\n3,q,5"]
    assert len({clean, *(digest(f"x,s,y\n{rows}\n") for rows in changed)}) == 4


def test_a_row_keeps_its_side_as_the_window_slides(tmp_path):
    def held_out(rows):
        content = "x,y\n" + "".join(f"{n},1\n" for n in range(rows))
        data = encoded(shard_of(tmp_path, content, window=100, holdout=0.2))
        return {x for x in data.matrix[data.held_out, 0] if 50 <= x < 100}

    assert held_out(100) == held_out(150)
    assert 8 <= len(held_out(100)) <= 12


@pytest.mark.parametrize("fraction", [0, 0.01, 0.25, 0.9])
def test_the_holdout_is_close_to_its_fraction_and_follows_no_period(fraction):
    mask = holdout_mask(np.arange(24_000), fraction)
    assert abs(mask.sum() - 24_000 * fraction) <= 3
    assert np.allclose(mask.reshape(-1, 24).mean(axis=0), fraction, atol=0.01)


def test_keys_match_across_spellings_and_keep_every_digit():
    for spellings in (
        ["7", "7.0", " 7", "007", "+7", "0.7e1"],
        ["2024-01-05 10:00:00", "2024-01-05T10:00Z", "2024/01/05 11:00:00.000+01:00"],
    ):
        assert len(set(map(normal_key, spellings))) == 1
    for stem in ("1234567890123456789", "1704448800.12345678", "2024-01-05T10:00:00.12345678"):
        assert normal_key(f"{stem}1") != normal_key(f"{stem}2")


def test_nodes_that_split_columns_hold_out_the_same_keys(tmp_path):
    problem = {"kind": "columns", "key": "k", "holdout": 0.5, "features": ("x", "z")}
    rows = [f"{n},1\n" for n in range(50)]
    a = shard_of(tmp_path, "k,x\n" + "".join(rows), "a", **problem)
    b = shard_of(tmp_path, "K,y\n" + "".join(rows[::-1]), "b", **problem)
    assert (a.has_target, a.offer().found, encoded(a).target) == (False, ["x"], None)
    assert (b.has_target, b.offer().found, encoded(b).matrix.shape) == (True, [], (50, 0))
    assert a.keys == b.keys[::-1]
    assert np.array_equal(encoded(a).held_out, encoded(b).held_out[::-1])
    assert 10 < encoded(a).held_out.sum() < 40


@pytest.mark.parametrize(
    ("problem", "features", "matrix"),
    [
        ({}, "24", [[5, 6], [0, 7]]),
        ({"ignore": ("3",)}, "24", [[5, 6], [0, 7], [0, 0]]),
        ({"features": ("4", "9")}, "49", [[6, 0], [7, 0], [0, 0]]),
        ({"kind": "columns"}, "234", [[5, 0, 6], [0, 0, 7]]),
    ],
)
def test_libsvm_columns_are_chosen_by_index(tmp_path, problem, features, matrix):
    shard = shard_of(tmp_path, "1 2:5 4:6\n2 4:7\n3 3:nan\n", target=None, **problem)
    assert agreed(shard).features == list(features)
    assert isinstance(encoded(shard).matrix, csr_array)
    assert encoded(shard).matrix.toarray().tolist() == matrix


@pytest.mark.parametrize("form", [np.array, csr_array])
def test_arrays_become_a_shard_without_a_copy(form):
    matrix = form([[1.0, 0], [0, 2]])
    shard = shard_from_arrays("a", Problem(loss="logistic"), matrix, [0, 1])
    data = encoded(shard)
    assert agreed(shard).features == ["1", "2"]
    assert data.target.tolist() == [-1, 1]
    assert np.shares_memory(data.matrix.data, matrix.data)
    with pytest.raises(InputError, match="each of 2 rows"):
        shard_from_arrays("a", Problem(loss="squared"), matrix, [1])


def test_a_marker_may_have_a_decimal_comma(tmp_path):
    shard = shard_of(tmp_path, "x;y\n1,5;3\n-99,9;4\n3;6\n", missing=("-99,9",))
    assert shard.matrix.tolist() == [[1.5], [3]]


@pytest.mark.parametrize("cell", ["7.8 W/m2", "7.8 m3", "-60dBm"])
def test_a_reading_with_a_unit_is_a_number(tmp_path, cell):
    shard = shard_of(tmp_path, f"x,y\n{cell},1\n{cell},2\n")
    assert shard.matrix.tolist() == [[float(re.match(r"[-\d.]+", cell)[0])]] * 2


@pytest.mark.parametrize("cell", ["2024-01-05 10:30:00 +0000 UTC", "Jan  5 10:00:00"])
def test_the_times_of_logs_are_recognised(cell):
    assert is_time(cell)


def test_text_with_a_level_for_most_rows_is_pointed_out(tmp_path):
    shard = shard_of(tmp_path, "x,y\n" + "".join(f"EUR {i}.5,{i}\n" for i in range(12)))
    assert "a level for most rows" in shard.notices[0]


def test_giving_keys_their_zone_is_new_data_though_the_times_stay_the_same(tmp_path):
    bare, zoned = (
        shard_of(tmp_path, f"id,y\n2024-01-05T10:00{zone},1\n", kind="columns", key="id")
        for zone in ("", "Z")
    )
    assert bare.keys == zoned.keys and bare.digest != zoned.digest
