import gzip
import io
import os
import re
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from agentd.config.topology import Format
from agentd.data import limits
from agentd.data.formats.delimited import parser as delimited
from agentd.data.reader import NoDataYet, read_table, write_table
from agentd.data.sources import text as source
from agentd.errors import InputError
from tests.support.shards import saved

CLEAN = "temp,room,y\n21.5,Küche,1250.5\n-2.25,roof top,4\n19,Küche,0.5\n"
CELLS = {
    "temp": ["21.5", "-2.25", "19"],
    "room": ["Küche", "roof top", "Küche"],
    "y": ["1250.5", "4", "0.5"],
}
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
HEADER, BODY = CLEAN.split("\n", 1)
SEEDED = settings(derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))


def cells(table):
    return {column.name: column.cells() for column in table.columns}


def npz(**arrays):
    file = io.BytesIO()
    np.savez_compressed(file, **arrays)
    return file.getvalue()


def prefixed(header, starts):
    rows = [f"{start},{row}" for start, row in zip(starts, BODY.splitlines(), strict=True)]
    return "\n".join([header, *rows])


SAME_TABLE = {
    "no last line end": CLEAN.strip(),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(EUROPEAN.encode("utf-16")),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "whitespace": CLEAN.replace("roof top", '"roof top"').replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', EUROPEAN).replace(";", ","),
    "thousands": CLEAN.replace("1250.5", '"1,250.5"'),
    "European thousands": EUROPEAN.replace("1250,5", "1.250,5"),
    "Unicode minus": CLEAN.replace("-", "−"),
    "sep line": "sep=;\n" + EUROPEAN,
    "titles": "Site 4, north wing\n\nExported 2024\n" + CLEAN,
    "padded title": "Readings;;\n;;\n" + EUROPEAN,
    "comments": f"# logger v2\n# {HEADER}\n{BODY}# 20,hall,3\n",
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "empty columns": re.sub(r"(?m)^(.+)$", r",\1,,", CLEAN),
    "delimiter after the rows": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "index": prefixed("," + HEADER, "012"),
    "row numbers under #": prefixed("#," + HEADER, "123"),
    "row names": prefixed(HEADER, "abc"),
    "header again": CLEAN.replace("\n19", f"\n{HEADER}\n19"),
    "JSON Lines": '{"temp":21.5,"room":"Küche","y":1250.5}\n\n'
    '{"Y":4,"room":"roof top","temp":"-2.25"}\n{"temp":19,"room":"K\\u00fcche","y":5e-1}',
    "npz": npz(temp=[21.5, -2.25, 19], room=CELLS["room"], y=[1250.5, 4, 0.5]),
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_every_way_of_saving_gives_the_same_table(tmp_path, form):
    assert cells(read_table(saved(tmp_path, SAME_TABLE[form]))) == CELLS


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1.5,2\n3,4\n", {"1": ["1.5", "3"], "2": ["2", "4"]}),
        ("1,5;2,5\n3,5;4,5\n", {"1": ["1.5", "3.5"], "2": ["2.5", "4.5"]}),
        ("1,5 2,5\n3,5 4,5\n", {"1": ["1.5", "3.5"], "2": ["2.5", "4.5"]}),
        ("1,R\n2,M\n", {"1": ["1", "2"], "2": ["R", "M"]}),
        ("NA,2\n3,4\n5,6\n", {"1": ["", "3", "5"], "2": ["2", "4", "6"]}),
        ("#N/A,2\n3,4\n", {"1": ["", "3"], "2": ["2", "4"]}),
        ("0,1,y\n.5,.25,3\n", {"0": ["0.5"], "1": ["0.25"], "y": ["3"]}),
        ("y\n1.5\n2\n", {"y": ["1.5", "2"]}),
        ("Site 4, north\n\nx,y\n1,2\n", {"x": ["1"], "y": ["2"]}),
        ('t,y\n"2024-01-05 10:30",5\n', {"t": ["2024-01-05 10:30"], "y": ["5"]}),
        ('"y"\n"9" 1.5\n"4" 2\n', {"y": ["1.5", "2"]}),
        ("p;q;1,5\np;q;2,5\n", {"1": ["p", "p"], "2": ["q", "q"], "3": ["1.5", "2.5"]}),
        ("t,y\n2024-01-05,1\n########,2\n", {"t": ["2024-01-05", "########"], "y": ["1", "2"]}),
        (
            "t,a,b,c,y\n2024-01-05 10:30,p,q,r,1\n",
            {"t": ["2024-01-05 10:30"], "a": ["p"], "b": ["q"], "c": ["r"], "y": ["1"]},
        ),
        ("who y\nLee,J 1\nKim,S 2\n", {"who": ["Lee,J", "Kim,S"], "y": ["1", "2"]}),
        ("x,y\n1,1\n1,1\n2,2\n4,4\n", {"x": list("1124"), "y": list("1124")}),
        ("x,y\n", {"x": [], "y": []}),
        ('"a\nb",y\n1,"p\nq"\n', {"a b": ["1"], "y": ["p q"]}),
        ("id,y\n2024_01,1\n", {"id": ["2024_01"], "y": ["1"]}),
        ("id,y\n#1,1\n#2,3\n", {"id": ["#1", "#2"], "y": ["1", "3"]}),
        ("t,y\n2024-01-05,1\n#2024-01-06,2\n", {"t": ["2024-01-05"], "y": ["1"]}),
        ("2024-01-05 10:30,5\n", {"1": ["2024-01-05 10:30"], "2": ["5"]}),
        ("r,y\ngood,1\npoor,2\naverage,9\n", {"r": ["good", "poor", "average"], "y": list("129")}),
        ('{"a":{"b":1}}\n{"c":true}\n', {"a.b": ["1", ""], "c": ["", "true"]}),
        ("[1,2]\n[3,null]\n", {"1": ["1", "3"], "2": ["2", ""]}),
        (npz(X=[[1, 2]], y=[[3]]), {"1": ["1"], "2": ["2"], "y": ["3"]}),
        (npz(X=[[1, 2]], names=["p", "q"]), {"p": ["1"], "q": ["2"]}),
    ],
)
def test_layouts(tmp_path, content, expected):
    assert cells(read_table(saved(tmp_path, content))) == expected


@pytest.mark.parametrize(
    ("content", "key", "value", "last_row"),
    [
        ("x;y\n1,234;2,500\n", "decimal", ",", ["1.234", "2.5"]),
        ("x;y\n1.234;2.500\n", "decimal", ",", ["1234", "2500"]),
        ('x,y\n"1,234",2\n', "decimal", ".", ["1234", "2"]),
        ('{"x":"1,250","y":2.5}\n', "decimal", ",", ["1.25", "2.5"]),
        ("y\n1,5\n2,25\n", "decimal", ",", ["2.25"]),
        ("0,1,2\n.5,.25,.75\n", "header", True, ["0.5", "0.25", "0.75"]),
        ("id,2019,2021\n1,2,3\n", "header", True, ["1", "2", "3"]),
        ("1 2\n1 2 3 4\n5 6 7 8\n", "skip", 1, ["5", "6", "7", "8"]),
        ("x,y\n1,кухня\n".encode("cp1251"), "encoding", "cp1251", ["1", "кухня"]),
    ],
)
def test_an_ambiguous_file_names_the_key_that_settles_it(tmp_path, content, key, value, last_row):
    path = saved(tmp_path, content)
    with pytest.raises(InputError, match=f"format.{key}"):
        read_table(path)
    table = read_table(path, Format(**{key: value}))
    assert [column.cells()[-1] for column in table.columns] == last_row


def zipped(name, content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(name, content)
    return file.getvalue()


def npy_claiming(shape):
    file = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    return file.getvalue()


REFUSED = {
    "line 5: has 2 cells": CLEAN + "1,hall\n",
    "line 5: has 4 cells": CLEAN + "1,hall,2,3\n",
    "line 5: a quote opens": CLEAN + '1,"hall,2\n3,hall,4\n',
    "line 5: holds NUL": CLEAN + "\0\0\0\n",
    "line 5: 'Total' marks a summary": CLEAN + "38.25,Total,1255\n",
    "line 5: 'Sum' marks a summary": CLEAN + "38.25,Sum,1255\n,Exported today,\n",
    "line 5: holds the totals": CLEAN + "38.25,Gesamtergebnis,1255\n",
    "line 6: holds the totals": "t,x,y\n" + "2024-01-05,1,2\n" * 4 + ",4,8\n",
    "line 7: holds the totals": "x,y\n" + "1,2\n" * 5 + "5,10\n",
    "line 1: the header has 3 names": 'date,x,y\n"2024-01-05",1,2,0\n"2024-01-06",2,4,1\n',
    "line 2: holds NUL bytes, or bytes that are no text": b"x,y\n1,\xff\n2,K\xc3\xbcche\n",
    "header has 2 names and the rows have 3": "x,y\n21,5,3\n24,7,4\n",
    "header has 3 names and the rows have 4": "t,x,y\n2024-01-05,21,5,3\n",
    "two columns are named 'x'": "x, X\n1,2\n",
    "column 2 has values and no name": "x,,y\n1,2,3\n",
    "cut short": gzip.compress(CLEAN.encode())[:-9],
    "line 2: is not one whole JSON row": '{"x":1}\n{"x":\n',
    "line 1: is not one whole JSON row": '[{"x":1},{"x":2}]\n',
    "has 'x' twice": '{"x":1,"X":2}\n',
    "line 2: has the same index twice": "1 1:2\n1 3:1 3:2\n",
    "line 3: '2:x' is not index:number": "1 1:2\n1 1:2\n1 2:x\n",
    "line 2: a value is not finite": "1 1:2\n1 2:inf\n",
    "over the limit of 2,000,000": "1 99999999999:1\n",
    "never unpickled": npz(x=np.array([{}], dtype=object)),
    "shorter than its header says": zipped("x.npy", npy_claiming((10**12,))),
    "must be a vector of 2": npz(x=[1, 2], y=[1]),
    "spreadsheet": zipped("xl/workbook.xml", ""),
    "Parquet": b"PAR1\x15\x04",
    "the limit is 100,000": "1," * 100_001,
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(tmp_path, REFUSED[message]))


@pytest.mark.parametrize(
    "content", [gzip.compress(b"1\n" * 10**6), npz(x=np.zeros(10**6))], ids=len
)
def test_a_file_that_unpacks_out_of_all_proportion_is_refused(tmp_path, monkeypatch, content):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED_BYTES", 10**6)
    with pytest.raises(InputError, match="unpacks to over"):
        read_table(saved(tmp_path, content))


def test_a_huge_file_and_a_pipe_are_refused_unread(tmp_path):
    os.truncate(saved(tmp_path, ""), limits.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="4 GiB"):
        read_table(tmp_path / "data")
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="not a regular file"):
        read_table(tmp_path / "pipe")


def test_an_absent_or_blank_file_is_no_data_yet(tmp_path):
    for path in (tmp_path / "absent", saved(tmp_path, ""), saved(tmp_path, "\ufeff\n \n", "blank")):
        with pytest.raises(NoDataYet):
            read_table(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_cut_anywhere_gives_only_its_whole_lines(tmp_path, encoding):
    content = CLEAN.encode(encoding)
    for size in range(len(f"{HEADER}\n".encode(encoding)), len(content) + 1):
        table = read_table(saved(tmp_path, content[:size]), whole_lines_only=True)
        rows = content[:size].decode(encoding, "ignore").count("\n") - 1
        assert cells(table) == {name: values[:rows] for name, values in CELLS.items()}


def test_libsvm_agrees_with_scikit_learn(tmp_path):
    from sklearn.datasets import load_svmlight_file

    path = saved(tmp_path, "# note\n+1 qid:3 1:.5 4:-2e3 # why\n-1\n\n1 2:7\t3:1\n")
    table = read_table(path)
    matrix, labels = load_svmlight_file(str(path), zero_based=True)
    assert np.array_equal(table.sparse.toarray(), matrix.toarray())
    assert np.array_equal(table.column("label").numbers, labels)
    assert table.lines.tolist() == [2, 3, 5]


@SEEDED
@given(st.lists(st.floats(-9e15, 9e15), min_size=2), st.sampled_from(["{!r}", "{:.25e}", "{:+f}"]))
def test_numbers_are_read_exactly_as_python_reads_them(tmp_path, values, style):
    texts = [style.format(value) for value in values]
    table = read_table(saved(tmp_path, "\n".join(["y", *texts])))
    assert table.column("y").numbers.tolist() == [float(text) for text in texts]


ODD_CELLS = [
    "1",
    "2.5",
    "2,5",
    "+3",
    "",
    " ",
    "NA",
    "x",
    '"x"',
    '"4"',
    '"',
    "1_0",
    "[1]",
    "#",
    "1e99",
]


@settings(SEEDED, max_examples=400)
@given(
    st.lists(st.lists(st.sampled_from(ODD_CELLS + ["7"] * 30), min_size=3, max_size=4), max_size=3),
    st.sampled_from(",;\t "),
    st.sampled_from(".,"),
    st.sampled_from(["1 2 3", "x 2 3", "1 2 x", "x 2 x"]),
)
def test_the_quick_path_changes_nothing(tmp_path, monkeypatch, rows, delimiter, decimal, first):
    path = saved(tmp_path, "".join(f"{delimiter.join(r)}\n" for r in ["abc", first.split(), *rows]))

    def outcome():
        try:
            table = read_table(path, Format(delimiter, decimal, header=True, skip=0))
        except InputError as error:
            return str(error)
        return cells(table), table.lines.tolist(), table.empty_lines

    monkeypatch.setattr(source, "_BLOCK_BYTES", 3)
    monkeypatch.setattr(delimited, "_LEAST_BLOCK_LINES", 1)
    quick = outcome()
    with monkeypatch.context() as patch:
        patch.setattr(delimited, "parse_block", lambda *_: None)
        assert outcome() == quick
        patch.setattr(delimited, "split_block", lambda *_: None)
        assert outcome() == quick


@SEEDED
@given(st.text('12.,;:"#ab \t\n\n{}[]-é\r', max_size=40))
def test_any_text_is_read_or_refused_in_one_line(tmp_path, text):
    try:
        table = read_table(saved(tmp_path, text))
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert all(len(column.numbers) == table.rows for column in table.columns)


def test_what_first_appears_deep_in_a_file_is_still_seen(tmp_path):
    table = read_table(saved(tmp_path, "x;y\n" + "1;2\n" * 100_000 + "0,5;oops\n"))
    assert table.column("x").numbers[-1] == 0.5
    with pytest.raises(InputError, match="line 100002, column 'y': 'oops'"):
        table.numbers(table.column("y"))


@pytest.mark.parametrize("names", [["id", "7", "9", "site"], ["9", "7"], ["7"], ["site"], ["id"]])
def test_a_written_table_reads_back_the_same(tmp_path, names):
    content = (
        "id;7;9;site\n12345678901234567891;0,1;;Room 1\n"
        '2;1e-300;3;"a;""b"", c"\n3;;0,30000000000000004;Room 2\n'
    )
    table = read_table(saved(tmp_path, content), Format(header=True)).select(names)
    assert names[0] != "id" or table.column("id").cell(0) == "12345678901234567891"
    for number, rows in enumerate([[0, 1, 2], [0, 2], [2], []]):
        part = table.take(np.array(rows, dtype=int))
        write_table(part, tmp_path / f"{number}.csv")
        assert cells(read_table(tmp_path / f"{number}.csv")) == cells(part)
    with pytest.raises(FileExistsError):
        write_table(table, tmp_path / "data")


def test_written_libsvm_keeps_its_indices(tmp_path):
    table = read_table(saved(tmp_path, "1 1:2\n-1 1:3 5:0.1\n"))
    write_table(table.select(["5"]), tmp_path / "out")
    back = read_table(tmp_path / "out")
    assert back.names == ["label", "5"]
    assert back.sparse.toarray()[:, 5].tolist() == [0, 0.1]


def test_the_reading_is_described(tmp_path):
    table = read_table(saved(tmp_path, EUROPEAN + "NA;hall;1\n"))
    assert table.describe() == "separated by semicolons, utf-8, decimal comma, with a header"
    assert [column.describe() for column in table.columns[:2]] == [
        "numbers from -2.25 to 21.5, 1 missing",
        "text, 3 distinct",
    ]


def test_a_dense_table_needs_no_heavy_import(tmp_path):
    script = (
        "import sys, pathlib, agentd.model, agentd.data.shard as s, agentd.data.reader as r\n"
        "problem = s.Problem(loss='squared', target='y')\n"
        "s.shard_from_table('a', problem, r.read_table(pathlib.Path(sys.argv[1]))).digest\n"
        "print({'scipy', 'pandas'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, saved(tmp_path, CLEAN)]
    assert subprocess.check_output(command, text=True) == "set()\n"
