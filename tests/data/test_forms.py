"""The same three synthetic rows, as each kind of logger or program saves them."""

import datetime
import io
import sqlite3
import sys

import pytest

from agentd.data.reader import NoDataYet
from agentd.data.shard import load_shard
from agentd.errors import InputError
from tests.support.shards import configured, saved, staged, values

ROWS = [(21.5, 40, 1.5), (-2.25, 55, 4), (19, 60, 0.5)]
TIDY = {"t": [21.5, -2.25, 19], "rh": [40, 55, 60], "y": [1.5, 4, 0.5]}
TIMES = [datetime.datetime(2024, 6, 1, 2, minute) for minute in (0, 10, 20)]


def each(line, head=""):
    return head + "".join(line.format(*row, m=10 * k) + "\n" for k, row in enumerate(ROWS))


def database(path, mode="delete"):
    store = sqlite3.connect(path, isolation_level=None)
    store.executescript(f"pragma journal_mode={mode}; create table air (t real, rh, y real)")
    store.executemany("insert into air values (?, ?, ?)", ROWS)
    return store


def workbook(*names):
    from openpyxl import Workbook

    book, file = Workbook(), io.BytesIO()
    for name in names:
        sheet = book.create_sheet(name)
        for row in [["Roof mast"], [], ["when", "t", "rh", "y"], ["", "°C", "%", "mm"]]:
            sheet.append(row)
        for when, row in zip(TIMES, ROWS, strict=True):
            sheet.append([when, *row])
    book.save(file)
    return file.getvalue()


def parquet():
    import pandas as pd

    when = pd.DatetimeIndex(TIMES, tz="UTC").tz_convert("Asia/Tokyo")
    return pd.DataFrame({"when": when, **TIDY}, index=[7, 3, 5]).to_parquet()


TOA5 = '"TOA5","Roof","CR6","1"\r\n"TIMESTAMP","t","rh","y"\r\n"TS","Deg C","%",""\r\n"","Avg","Smp","Tot"\r\n'  # noqa: E501
LONG = "format: {long: {name: what, value: v}}"
TIMED = {
    "TOA5": (each('"2024-06-01 02:{m:02}:00",{},{},{}', TOA5), "time: timestamp"),
    "NDBC": (
        each("2024 06 01 02 {m:02} {} {} {}", "#YY MM DD hh mm t rh y\n#yr mo dy hr mn degC % m\n"),
        "time: [YY, MM, DD, hh, mm]",
    ),
    "name=value": (each("[2024-06-01 02:{m:02}:00] t={}, rh = {}; y={}"), "time: time"),
    "line protocol": (
        "cpu load=1 1717207200\n"
        + "".join(
            f"my\\ air t={t},rh={rh}i,y={y} {1717207200 + 600 * k}\n"
            for k, (t, rh, y) in enumerate(ROWS)
        ),
        "time: time, format: {table: my air}",
    ),
    "long form": (
        each("t,{0} °C,2024-06-01T02:{m:02}Z\nrh,{1} %,2024-06-01T02:{m:02}Z", "what,v,at\n")
        + each("y,{2},2024-06-01T02:{m:02}Z"),
        LONG,
    ),
    "workbook": (lambda: workbook("air"), "time: when"),
    "one sheet of two": (lambda: workbook("old", "air"), "time: when, format: {table: air}"),
    "Parquet": (parquet, "time: when"),
}


@pytest.mark.parametrize("form", TIMED)
def test_each_form_gives_the_rows_and_their_times(tmp_path, form):
    content, keys = TIMED[form]
    shard = staged(tmp_path, content() if callable(content) else content, keys)
    assert values(shard) == TIDY
    assert shard.times.tolist() == TIMES
    assert shard.warnings == []


@pytest.mark.parametrize(
    "content",
    [
        each("{},{},{}", "t,rh,y\n[degC],[%],[mm]\n"),
        each("{}°C,{} %,${}", "t,rh,y\n"),
        each("{} °C;{}%;{} mm", "t;rh;y\n").replace(".", ","),
        each("t={}°C rh={} % y={}"),
    ],
)
def test_units_below_the_names_or_in_every_cell_are_left_out(tmp_path, content):
    assert values(staged(tmp_path, content)) == TIDY


def test_names_that_end_in_a_letter_stay_levels(tmp_path):
    assert staged(tmp_path, "net,y\n4G,1\n5G,2\n").text[0].words == ["4G", "5G"]


def test_line_protocol_has_escapes_strings_and_booleans(tmp_path):
    line = r'air,room=north\ wing\,2 note="say \"hi\", a=1",on=T,n=3u,y=-1e2' + "\n"
    shard = staged(tmp_path, 2 * line)
    words = {column.name: column.words for column in shard.text}
    assert words == {"room": ["north wing,2"], "note": ['say "hi", a=1'], "on": ["true"]}
    assert values(shard) == {"n": [3, 3], "y": [-100, -100]}


@pytest.mark.parametrize("data", ["logs", "logs/", "logs/*.csv", "*/day?*"])
def test_files_are_read_in_name_order_each_with_its_own_header(tmp_path, data):
    folder = tmp_path / "site [2]"
    (logs := folder / "logs").mkdir(parents=True)
    saved(logs, "Y;T;RH\n0,5;19;60\n", "day10.csv")
    saved(logs, "t,rh,y\n21.5,40,1.5\n-2.25,55,4", "day9.csv")
    saved(logs, "", "day11.csv")
    saved(logs, "\0", ".day9.csv.swp")
    assert values(load_shard(configured(folder, data=data), "a")) == TIDY


def test_a_folder_names_the_file_at_fault(tmp_path):
    (logs := tmp_path / "logs").mkdir()
    topology = configured(tmp_path, data="logs")
    with pytest.raises(NoDataYet):
        load_shard(topology, "a")
    saved(logs, "x,y\n1,2\n", "a.csv")
    saved(logs, "x,y\n1,2\noff,3\n", "b.csv")
    with pytest.raises(InputError, match=r"b\.csv, line 3, column 'x'"):
        load_shard(topology, "a")
    saved(logs, "Notes\nfrom the roof\n", "readme")
    with pytest.raises(InputError, match="readme: shares no column"):
        load_shard(topology, "a")


@pytest.mark.parametrize("mode", ["delete", "wal"])
def test_a_database_gives_what_its_writer_has_committed(tmp_path, mode):
    store = database(tmp_path / "data", mode)
    store.executescript("begin; insert into air values (1, 2, 3)")
    assert values(load_shard(configured(tmp_path), "a")) == TIDY
    store.execute("commit")
    assert load_shard(configured(tmp_path), "a").rows == 4
    store.close()


def test_an_idle_database_in_wal_mode_gets_no_files_beside_it(tmp_path):
    database(tmp_path / "data", "wal").close()
    assert values(load_shard(configured(tmp_path), "a")) == TIDY
    assert [path.name for path in tmp_path.iterdir()] == ["data"]


@pytest.mark.parametrize(
    ("format", "message"),
    [
        ("", "has the tables 'air', 'boots'; name one in format.table"),
        ("table: aire", "did you mean 'air'"),
        ("query: select z from air", "no such column: z"),
        ("query: delete from air", "one plain SELECT"),
        ("query: \"vacuum into 'COPY'\"", "one plain SELECT"),
        ("query: select 1; select 2", "one plain SELECT"),
    ],
)
def test_a_database_is_only_read_and_only_as_asked(tmp_path, format, message):
    with database(tmp_path / "data") as store:
        store.execute("create table boots (n)")
    store.close()
    keys = f"format: {{{format.replace('COPY', str(tmp_path / 'copy'))}}}"
    with pytest.raises(InputError, match=message):
        load_shard(configured(tmp_path, keys), "a")
    assert not (tmp_path / "copy").exists()
    topology = configured(tmp_path, keys, "format: {query: select * from air where t > 0}")
    assert values(load_shard(topology, "a"))["t"] == [21.5, 19]


@pytest.mark.parametrize("form", ["SQLite", "workbook", "Parquet"])
def test_a_binary_file_cut_short_is_an_error(tmp_path, form):
    database(tmp_path / "whole").close()
    content = (tmp_path / "whole").read_bytes() if form == "SQLite" else TIMED[form][0]()
    for size in (20, len(content) // 2, len(content) - 600):
        with pytest.raises(InputError, match="damaged"):
            staged(tmp_path, content[:size])


@pytest.mark.parametrize(
    ("form", "module", "package"),
    [("workbook", "python_calamine", "python-calamine"), ("Parquet", "pyarrow.parquet", "pyarrow")],
)
def test_a_missing_extra_gives_the_command(tmp_path, monkeypatch, form, module, package):
    content = TIMED[form][0]()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"pip install {package}"):
        staged(tmp_path, content)


@pytest.mark.parametrize(("form", "head"), [("TOA5", 4), ("NDBC", 2)])
def test_a_file_that_was_just_started_has_only_its_header(tmp_path, form, head):
    (logs := tmp_path / "logs").mkdir()
    content, keys = TIMED[form]
    lines = content.splitlines(keepends=True)
    for name, rows in (("1", lines[head:-1]), ("2", lines[-1:]), ("3", [])):
        saved(logs, "".join(lines[:head] + rows), name)
    shard = load_shard(configured(tmp_path, keys, data="logs"), "a")
    assert (values(shard), shard.warnings) == (TIDY, [])
