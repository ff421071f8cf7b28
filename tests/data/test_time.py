import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from agentd.data import file_reader
from agentd.data.sources import text
from agentd.errors import InputError
from tests.support.shards import staged, values

MOMENT = datetime(2024, 6, 21, 2, 0, 18)


def timed(folder, stamps, keys=""):
    rows = "".join(f"{stamp};{k}\n" for k, stamp in enumerate(stamps))
    return staged(folder, f"at;y\n{rows}", f"time: at, {keys}")


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_BYTES", 200)
    monkeypatch.setattr(file_reader, "_BLOCKS_IN_A_PART", 1)


@pytest.mark.parametrize(
    "stamp",
    [
        *(str(1718935218 * 1000**k) for k in range(4)),
        "45464.083542",
        "2024-06-21T02:00:18Z",
        "2024-06-21 04:00:18.000+02:00",
        "2024-06-20T21:30:18-0430",
        "2024-06-21 02:00:18 UTC",
        "2024/6/21 2:0:18",
        "20240621_020018",
        "20240621020018",
        "20240621T020018Z",
        "2024-06-21_02-00-18",
        "6/21/2024 2:00:18 AM",
        "06/21/24 02:00:18",
        "21/06/2024 02.00.18",
        "21.06.24, 02:00:18",
        "21-Jun-2024 02:00:18",
        "June 21st, 2024 2:00:18 a.m.",
        "Fri Jun 21 02:00:18 2024",
        "Fri, 21 Jun 2024 02:00:18 GMT",
    ],
)
def test_spellings(tmp_path, stamp):
    assert timed(tmp_path, [stamp] * 2).times.tolist() == [MOMENT] * 2


def test_twelve_is_the_first_hour_of_each_half_day(tmp_path):
    shard = timed(
        tmp_path, [f"2024-06-21 {c}" for c in ("12:05 AM", "12:05 PM", "1:05 pm", "24:00")]
    )
    assert [moment.hour for moment in shard.times.tolist()] == [0, 12, 13, 0]


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("d,c", "21/06/2024,02:00:18"),
        ("d,c", "20240621,20018"),
        ("d,c,half", "6/21/2024,2:00:18,AM"),
        ("yr,mo,d,h,m,s", "24,6,21,2,0,18"),
    ],
)
def test_several_columns_spell_one_time_and_are_no_features(tmp_path, names, cells):
    shard = staged(tmp_path, f"{names},x,y\n" + f"{cells},1,2\n" * 2, f"time: [{names}]")
    assert (shard.times.tolist(), shard.columns) == ([MOMENT] * 2, ["x"])


def test_day_and_month_are_never_guessed(tmp_path):
    stamps = ["01/06/2024 10:00", "02/06/2024 10:00"]
    with pytest.raises(
        InputError, match=r"line 2.*either way round; set format.dates to dmy or mdy"
    ):
        timed(tmp_path, stamps)
    assert timed(tmp_path, stamps, "format: {dates: mdy}").times[1].item().month == 2


def test_one_late_date_settles_the_order_for_all(tmp_path, small_parts):
    shard = timed(tmp_path, ["01/06/2024 10:00"] * 80 + ["13/06/2024 10:00"])
    assert {moment.month for moment in shard.times.tolist()} == {6}


@pytest.mark.parametrize("form", ["%y/%m/%d", "%d/%m/%y"])
def test_a_short_year_is_the_field_that_stays_put(tmp_path, form):
    days = [datetime(2024, 6, day) for day in range(13, 20)]
    assert timed(tmp_path, [day.strftime(form) for day in days]).times.tolist() == days


@pytest.mark.parametrize("day", [(3, 31), (10, 27)])
@pytest.mark.parametrize("minutes", [10, 60])
@pytest.mark.parametrize("order", [1, -1])
def test_both_changes_of_the_clocks(tmp_path, small_parts, day, minutes, order):
    start = datetime(2024, *day, tzinfo=UTC) - timedelta(hours=5)
    moments = [start + timedelta(minutes=minutes * k) for k in range(60)]
    stamps = [f"{m.astimezone(ZoneInfo('Europe/Berlin')):%Y-%m-%d %H:%M}" for m in moments]
    shard = timed(tmp_path, stamps[::order], "timezone: Europe/Berlin")
    assert shard.times.tolist() == [moment.replace(tzinfo=None) for moment in moments]
    assert values(shard)["y"] == list(range(60))[::order]


@pytest.mark.parametrize(
    ("day", "clocks", "why"),
    [
        ("2024-03-31", ["2:30"], "never showed"),
        ("2024-10-27", ["2:50", "2:10", "2:40", "2:20", "2:30", "2:00"], "came twice"),
    ],
)
def test_a_local_time_that_names_no_one_moment_is_left_out(tmp_path, day, clocks, why):
    shard = timed(tmp_path, [f"{day} {c}" for c in ["0:10", *clocks]], "timezone: Europe/Berlin")
    assert shard.rows == 1 and why in shard.warnings[0]


@pytest.mark.parametrize(
    "unset", ["1970-01-01 00:00:07", "2000-01-01 00:03:00", "2106-02-07 06:28"]
)
@pytest.mark.parametrize("keys", ["window: 1d", "every: 1min"])
def test_rows_of_a_clock_that_was_not_set_are_left_out(tmp_path, small_parts, unset, keys):
    stamps = [unset] * 30 + [f"2024-06-21 02:{minute:02}" for minute in range(40)] + [unset]
    shard = timed(tmp_path, stamps, keys)
    assert values(shard)["y"] == list(range(30, 70))
    assert "31 rows" in shard.warnings[0] and "clock was not set" in shard.warnings[0]


@pytest.mark.parametrize("stamps", [[f"{year}-01-01" for year in range(1968, 2003)], range(50)])
def test_old_dates_and_seconds_since_the_start_are_kept(tmp_path, stamps):
    assert timed(tmp_path, stamps).rows == len(stamps)


def test_a_few_unreadable_times_are_named_and_many_are_an_error(tmp_path):
    shard = timed(tmp_path, ["2024-06-21 02:00"] * 20 + ["2165-165-165 165:165"])
    assert shard.rows == 20 and "line 22" in shard.warnings[0]
    with pytest.raises(InputError, match="'02:00' is not a date and time"):
        timed(tmp_path, ["02:00"] * 3)


def test_intervals_agree_with_pandas_in_any_order_of_rows(tmp_path, small_parts):
    import pandas as pd

    rng = np.random.default_rng(0)
    seconds = 1718935218 + rng.choice(20_000, 150, replace=False)
    frame = pd.DataFrame({"x": rng.normal(size=150), "door": rng.choice(["open", "shut"], 150)})
    frame = frame.assign(y=rng.normal(size=150)).set_index(pd.to_datetime(seconds, unit="s"))
    frame.loc[frame.index[::7], "x"] = np.nan
    shard = staged(tmp_path, frame.to_csv(index_label="at"), "time: at, every: 7min")
    rules = {"x": "mean", "door": "last", "y": "mean"}
    expected = frame.sort_index().resample("7min", origin="epoch").agg(rules).dropna()
    assert shard.times.tolist() == expected.index.tolist()
    assert values(shard) == {name: pytest.approx(expected[name].tolist()) for name in "xy"}
    assert shard.text[0].cells() == expected["door"].tolist()


@pytest.mark.parametrize(("window", "rows"), [("10min", 10), ("25", 25), ("1d", 60)])
def test_a_window_holds_the_newest_rows_wherever_they_stand(tmp_path, small_parts, window, rows):
    minutes = random.Random(0).sample(range(60), 60)
    content = "at,y\n" + "".join(f"2024-06-21 02:{minute:02},{minute}\n" for minute in minutes)
    shard = staged(tmp_path, content, f"time: at, window: {window}")
    assert values(shard)["y"] == list(range(60 - rows, 60))


def test_split_by_columns_the_interval_is_the_key(tmp_path):
    stamps = ["2024-06-21 02:00:18", "2024-06-21 02:09:59", "2024-06-21 02:10:00"]
    shard = timed(tmp_path, stamps, "kind: columns, every: 10min")
    assert shard.keys == ["2024-06-21 02:00:00", "2024-06-21 02:10:00"]
    with pytest.raises(InputError, match="set `every`"):
        timed(tmp_path, stamps[:1] * 2, "kind: columns")
