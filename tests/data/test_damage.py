"""Synthetic logs with bad lines. Row k holds k, k + 0.25 and k + 0.5, so a mixed row would show."""

import json
import random

import pytest

from agentd.data.loading import load_variables
from agentd.errors import InputError
from tests.support.shards import one_node, saved, staged, values

ROWS = range(100, 160)
FORMS = {
    "CSV": ("p,q,y\n", "{0},{1},{2}\n"),
    "quoted": ('"time","p","q","y"\n', '"2024-06-01 00:00:00",{0},{1},{2}\n'),
    "whitespace": ("p q y\n", "{0} {1} {2}\n"),
    "JSON Lines": ("", '{{"p": {0}, "q": {1}, "y": {2}}}\n'),
    "name=value": ("", "p={0} q={1} y={2}\n"),
    "line protocol": ("", "air p={0},q={1},y={2} 1717200000000000000\n"),
    "LIBSVM": ("", "{2} 1:{0} 2:{1}\n"),
}
TIMED = {
    "TOA5": (
        '"TOA5","Roof"\n"at","x","y"\n"TS","Deg C","%"\n"","Avg","Smp"\n'
        + "".join(f'"2024-10-27 {k // 6}:{k % 6}0:00",{k}.5,{k}\n' for k in range(40)),
        "time: at, timezone: Europe/Berlin, derive: {z: 'lag(x, 1) + hour(time)'}",
    ),
    "NDBC": (
        "#YY MM DD hh mm x y\n#yr mo dy hr mn degC m\n"
        + "".join(f"2024 06 21 02 {k:02} {k}.5 MM\n".replace("MM", str(k)) for k in range(40)),
        "time: [YY, MM, DD, hh, mm], missing: {x: [MM]}, window: 20min",
    ),
    "long form": (
        "what,v,at\n" + "".join(f"{'xy'[k % 2]},{k} °C,{1717200000 + 30 * k}\n" for k in range(40)),
        "format: {long: {name: what, value: v}}, time: at, every: 1min, valid: {x: [0, 30]}",
    ),
}
NAMED = [form for form in FORMS if form != "LIBSVM"]


def log(form, **replaced):
    """`at130=lambda line: ...` replaces the line of row 130."""
    head, row = FORMS[form]
    lines = (replaced.get(f"at{k}", str)(row.format(k, k + 0.25, k + 0.5)) for k in ROWS)
    return (head + "".join(lines)).encode("latin-1")


def lost(shard):
    found = values(shard)
    assert found["q"] == [k + 0.25 for k in found["p"]]
    assert found["y"] == [k + 0.5 for k in found["p"]]
    assert set(found) == {"p", "q", "y"} and set(found["p"]) <= set(ROWS)
    return sorted(set(ROWS) - set(found["p"]))


JUNK = {
    "zeros": "\0" * 700,
    "erased flash": "\xff" * 64,
    "noise": "\x9f\x03\xe2(\x8d\x01\xfe\x90",
    "boot message": "ets Jan 8 2013,rst cause:2, boot mode:(3,6)",
    "three words": "starting up now",
    "debug values": "heap=30112 retries=2",
}


@pytest.mark.parametrize("form", NAMED)
@pytest.mark.parametrize("junk", JUNK)
def test_a_line_of_junk_is_skipped_and_named(tmp_path, form, junk):
    shard = staged(tmp_path, log(form, at130=lambda line: f"{JUNK[junk]}\n{line}"))
    assert lost(shard) == []
    assert f"line {31 + bool(FORMS[form][0])} " in shard.warnings[0]


@pytest.mark.parametrize("form", NAMED)
@pytest.mark.parametrize("junk", ["zeros", "erased flash", "noise"])
def test_a_whole_row_after_junk_is_kept(tmp_path, form, junk):
    torn = log(form, at130=lambda line: line[:7] + JUNK[junk])
    assert lost(staged(tmp_path, torn)) == [130]


@pytest.mark.parametrize("form", NAMED)
def test_no_row_is_made_of_two(tmp_path, form):
    """Nothing can show a cut within the first number, where its digits join the next row's."""
    whole = FORMS[form][1].format(130, 130.25, 130.5)
    for size in range(4 if whole[0].isdigit() else 1, len(whole)):
        shard = staged(tmp_path, log(form, at130=lambda line, size=size: line[:size]))
        assert lost(shard) in ([130], [130, 131]), whole[:size]


@pytest.mark.parametrize("form", NAMED)
def test_a_line_cut_before_its_last_value_gives_no_row(tmp_path, form):
    whole = FORMS[form][1].format(130, 130.25, 130.5)
    for size in range(1, whole.index("130.5")):
        shard = staged(tmp_path, log(form, at130=lambda line, size=size: line[:size] + "\n"))
        assert lost(shard) == [130], whole[:size]


def test_a_garbled_digit_does_not_leave_a_shorter_number(tmp_path):
    assert lost(staged(tmp_path, log("CSV", at130=lambda line: "1\0" + line[2:]))) == [130]


def test_an_inner_object_of_a_cut_record_is_no_row(tmp_path):
    lines = [json.dumps({"y": k, "air": {"t": k}}) for k in range(30)]
    lines[9] = lines[9][:-1]
    shard = staged(tmp_path, "\n".join(lines))
    assert (shard.columns, shard.rows) == (["air.t"], 29)


def test_a_message_in_json_is_no_row(tmp_path):
    content = log("JSON Lines", at130=lambda line: '{"event": "boot"}\n' + line)
    assert lost(staged(tmp_path, content)) == []


@pytest.mark.parametrize(("bad", "is_read"), [(9, True), (10, False)])
def test_more_than_15_bad_lines_in_100_are_an_error(tmp_path, bad, is_read):
    content = log("CSV", **{f"at{110 + 2 * k}": lambda line: "1,2\n" for k in range(bad)})
    if is_read:
        assert "9 damaged lines" in staged(tmp_path, content).warnings[0]
    else:
        with pytest.raises(InputError, match=r"line 12: has 2 cells.*10 of 60 lines.*15%"):
            staged(tmp_path, content)


def test_variables_and_rows_paired_by_position_are_never_read_in_part(tmp_path):
    path = saved(tmp_path, "linear,y\n" + "1,2\n" * 50 + "3\n" + "1,2\n" * 50)
    with pytest.raises(InputError, match="line 52"):
        load_variables(one_node(path, kind="coupled", constraints={"y": None}), "a")
    with pytest.raises(InputError, match="line 52"):
        staged(tmp_path, path.read_text(), "kind: columns")


@pytest.mark.parametrize("mark", ["", "# "])
def test_rows_follow_a_header_that_changes(tmp_path, mark):
    later = "".join(f"{k + 0.25},{k},3.3,{k + 0.5}\n" for k in range(160, 170))
    content = mark.encode() + log("CSV") + f"{mark}q,p,volts,y\n{later}".encode()
    found = values(staged(tmp_path, content, "features: [p, q]"))
    assert found["p"] == list(range(100, 170)) and found["q"][-1] == 169.25


def test_a_header_that_drops_a_column_is_an_error(tmp_path):
    with pytest.raises(InputError, match="line 62: is another header, without 'q'"):
        staged(tmp_path, log("CSV") + b"p,r,y\n1,2,3\n")


@pytest.mark.parametrize("form", [*FORMS, *TIMED])
@pytest.mark.parametrize("tries", [8, pytest.param(150, marks=pytest.mark.slow)])
def test_any_cut_or_corruption_gives_rows_or_one_line_of_error(tmp_path, form, tries):
    rng = random.Random(form)
    content, keys = (log(form), "") if form in FORMS else TIMED[form]
    content = content.encode() if isinstance(content, str) else content
    for _ in range(tries):
        broken = bytearray(content[: rng.choice([len(content), rng.randrange(len(content))])])
        for _ in range(rng.randint(1, 3)):
            at, size = rng.randint(0, len(broken)), rng.choice([1, 1, 5, 60])
            sign = bytes([rng.choice(b'\0\n\r",#= {\\:-')])
            broken[at : at + rng.choice([0, size])] = rng.choice([rng.randbytes(size), sign, b""])
        try:
            shard = staged(tmp_path, bytes(broken), keys)
        except InputError as error:
            assert "\n" not in str(error) and str(tmp_path) in str(error)
        else:
            assert shard.matrix.shape[0] == len(shard.target.numbers) <= len(ROWS) + 3


@pytest.mark.parametrize("keys", ["ignore: [id, note]", "features: [x]"])
def test_words_in_columns_that_are_not_used_are_no_damage(tmp_path, keys):
    content = "id,x,y,note\n" + "1,2,3,4\n" * 30 + "ABCD12,2,3,changed probe 2\n"
    shard = staged(tmp_path, content, keys)
    assert (shard.rows, shard.warnings) == (31, [])


def test_a_variable_is_not_taken_for_a_row_of_units(tmp_path):
    path = saved(tmp_path, "name,linear,y\ncoal,free,lots\ngas,1,2\nwind,3,4\n")
    with pytest.raises(InputError, match="line 2"):
        load_variables(one_node(path, kind="coupled", constraints={"y": None}), "a")


def test_a_sensor_that_logs_seldom_on_its_own_lines_is_no_damage(tmp_path):
    lines = [f"2024-06-01T02:{m:02}:00 " + ("p=1 q=2" if m % 10 else "y=3") for m in range(60)]
    shard = staged(tmp_path, "\n".join(lines), "time: time, every: 10min")
    assert (shard.rows, shard.warnings) == (6, [])
