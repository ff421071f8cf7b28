"""Lines that are answered as they come get the answers that their file would."""

import io
import os
import subprocess
import tracemalloc
from pathlib import Path

import pytest

from agentd.config.topology import Format
from agentd.errors import InputError
from agentd.model import Model
from agentd.prediction import lines as source
from agentd.prediction.output import Output
from agentd.prediction.refits import ModelFile
from agentd.prediction.stream import Stream
from agentd.prediction.whole_file import answer_file
from tests.prediction.models import RESULT, save_model
from tests.support.processes import Processes

LAGGED = {
    "coefficients": {"x": 2.0, "before": 100.0},
    "stages": {"time": ["at"], "derive": [["before", "lag(x, 1)"]]},
}
EVERY = LAGGED | {"stages": LAGGED["stages"] | {"every": "1h"}}
LONG = {
    "coefficients": {"x": 2.0, "z": 1.0},
    "stages": {"time": ["at"], "every": "1h", "format": {"long": {"name": "n", "value": "v"}}},
}
LOGISTIC = {"loss": "logistic", "labels": ["no", "=yes"]}
TIMED = "at,x\n" + "".join(f"2024-01-01 0{n // 2}:{n % 2}5,{n}\n" for n in (0, 1, 2, 3, 6, 7, 8))
READINGS = "at,n,v\n" + "".join(f"2024-01-01 0{n // 2}:05,{'xz'[n % 2]},{n}\n" for n in range(6))


def opened(model, keep=(), residual=False, file=None):
    text, notes = file or io.StringIO(), []
    output = Output(text, keep, with_residual=residual)
    return Stream(model, Path("pipe"), Format(), output, notes.append), text, notes


def streamed(fields, content, step=1, **options):
    stream, text, notes = opened(Model.load(RESULT | fields), **options)
    lines = content.splitlines()
    for start in range(0, len(lines), step):
        stream.add(lines[start : start + step])
    stream.add([], at_end=True)
    return text.getvalue().splitlines(), notes


@pytest.mark.parametrize("step", [1, 3, 100])
@pytest.mark.parametrize(
    ("fields", "content", "keep"),
    [
        ({}, "id,x,y\n007,1.50,4\n=A1,,5\n,,\nid,x,y\nb,3,\n", ["id", "x"]),
        ({}, "Logger 7\n\nx;y\n1,5;4\n2,5;5\n", []),
        ({}, '{"x": 1, "y": 2}\n{"y": 3}\n{"x": 4, "id": 5}\n', []),
        ({}, "x=1 y=2\nx=3 y=4\n", []),
        ({"coefficients": {"1": 2.0, "3": 1.0}}, "0 1:1 3:2\n5 1:4\n", []),
        ({"coefficients": {"1": 2.0}}, "1.5,7\n2.5,9\n", []),
        (LOGISTIC, "x,y\n1,no\n-3,=yes\n2,?\n", []),
        (LAGGED, TIMED, ["at"]),
        (EVERY, TIMED, ["at", "x"]),
        (LONG, READINGS, ["z"]),
    ],
)
def test_a_stream_is_answered_as_its_file(fields, content, keep, step, tmp_path):
    (tmp_path / "data").write_text(content)
    output = Output(text := io.StringIO(), keep, with_residual=True)
    answer_file(Model.load(RESULT | fields), tmp_path / "data", Format(), output)
    answers, _ = streamed(fields, content, step, keep=keep, residual=True)
    assert answers == text.getvalue().splitlines()
    assert len(answers) > 2


def test_kept_columns_lags_and_residuals():
    content = "id,at,x,y\n007,2024-01-01 00:00,1.50,4\n=A1,2024-01-01 00:01,2,160\n"
    assert streamed(LAGGED, content, keep=["at", "id"], residual=True) == (
        ["at,id,prediction,residual", "2024-01-01 00:00,007,,", "2024-01-01 00:01,'=A1,155,5"],
        [],
    )


def test_a_node_has_its_own_keys_and_intercept():
    own = {"node_stages": {"a": {"rename": {"raw": "x"}}}, "node_intercepts": {"a": 0.5}}
    stream, text, _ = opened(Model.load(RESULT | own, "a"), keep=["raw"])
    stream.add(["raw,y", "3,0"])
    assert text.getvalue() == "raw,prediction\n3,7.5\n"


@pytest.mark.parametrize("step", [1, 100])
@pytest.mark.parametrize(
    "bad", ["ERR,hall", "inf,hall", "1,cellar", "1", "1,hall,3", "1\0\0", '1,"ha', "1.2.3,hall"]
)
def test_a_bad_line_gets_an_empty_answer_and_a_notice(bad, step):
    fields = {"coefficients": {"x": 2.0, "room=roof": 10.0}, "levels": {"room": ["hall", "roof"]}}
    answers, notes = streamed(fields, f"x,room\n1,hall\n{bad}\n2,roof\n3,hall\n", step)
    assert answers == ["prediction", "3", '""', "15", "7"]
    assert len(notes) == 1
    assert "line 3" in notes[0]


@pytest.mark.parametrize("step", [1, 100])
@pytest.mark.parametrize("bad", ['{"x": 1', '{"x": "1,234"}', '{"x": "ERR"}'])
def test_a_bad_json_line(bad, step):
    answers, notes = streamed({}, f'{{"x": 1}}\n{bad}\n{{"x": 2}}\n', step)
    assert answers == ["prediction", "3", '""', "5"]
    assert len(notes) == 1


def test_a_bad_value_also_costs_the_row_that_lags_it():
    answers, notes = streamed(LAGGED, "x,y\n1,0\nERR,0\n2,0\n3,0\n")
    assert answers == ["prediction", '""', '""', '""', "207"]
    assert [note.split(", ")[1] for note in notes] == ["line 3", "line 4"]


def test_a_row_out_of_order_gets_no_wrong_lag():
    content = "at,x\n" + "".join(f"2024-01-01 00:0{n},{n}\n" for n in (1, 3, 2, 4))
    answers, notes = streamed(LAGGED, content)
    assert answers == ["prediction", '""', "107", '""', "309"]
    assert "line 4: comes after a later row" in notes[0]


def test_a_lacking_column_is_told_at_once_and_ends_the_stream():
    stream, _, notes = opened(Model.load(RESULT))
    stream.add(["a,b", "1,2"])
    assert "no column 'x'" in notes[0]
    with pytest.raises(InputError, match="no column 'x'"):
        stream.add(["1,2"] * 400)


def test_no_rows_give_only_the_header():
    assert streamed({}, "")[0] == streamed({}, "x,y\n")[0] == ["prediction"]


def test_a_refit_is_used_and_a_broken_one_is_not(tmp_path):
    models = ModelFile(save_model(tmp_path, **LAGGED), None)
    stream, text, notes = opened(models.first)
    stream.add(["x,y", "1,0"])
    for change in ({"intercept": 2.0}, {"status": "diverged"}, LOGISTIC):
        save_model(tmp_path, **LAGGED | change)
        models.offer_refit(stream.use, notes.append)
        stream.add(["1,0"])
    assert text.getvalue().split() == ["prediction", '""', "104", "104", "104"]
    assert ["stays in use" in note for note in notes] == [False, True, True]


def test_a_followed_file_may_grow_rotate_and_be_cut(tmp_path, monkeypatch):
    log, old, copy = (tmp_path / name for name in ("log", "log.1", "copy"))

    def append(path, text):
        with path.open("a", newline="") as file:
            file.write(text)

    changes = [
        lambda: append(log, "a\r"),
        lambda: append(log, "\nb"),
        lambda: append(log, "c\n"),
        lambda: (log.rename(old), log.touch()),
        lambda: (append(old, "d\n"), append(log, "e\n")),
        lambda: log.write_text("longer\n"),
        lambda: (copy.write_text("longer\nf\n"), copy.replace(log)),
        lambda: log.write_text("g\n"),
    ]
    monkeypatch.setattr(source.time, "sleep", lambda _: changes.pop(0)())
    lines = source.arriving_lines(log, None, print)
    assert [next(lines) for _ in range(7)] == [
        [w] for w in ["a", "bc", "d", "e", "longer", "f", "g"]
    ]
    lines.close()


@pytest.mark.parametrize("data", ["-", "fifo"])
def test_a_line_is_answered_while_the_pipe_is_open(data, tmp_path):
    os.mkfifo(tmp_path / "fifo")
    pipe = os.open(tmp_path / "fifo", os.O_RDWR)
    with Processes() as agentd, (tmp_path / "fifo").open() as reader:
        stdin = reader if data == "-" else subprocess.DEVNULL
        run = agentd("predict", save_model(tmp_path), data, "--follow", cwd=tmp_path, stdin=stdin)
        os.write(pipe, b"x,y\n20,0\n")
        run.wait_to_print("41")
        save_model(tmp_path, intercept=3.0)
        os.write(pipe, b"20,0\n")
        run.wait_to_print("43")
        os.close(pipe)
        assert run.wait() == 0


@pytest.mark.slow
@pytest.mark.parametrize("fields", [LAGGED, EVERY])
def test_memory_does_not_grow_with_the_lines(fields):
    with Path(os.devnull).open("w") as nowhere:
        stream, _, notes = opened(Model.load(RESULT | fields), keep=["id"], file=nowhere)
        stream.add(["at,id,x"])
        held = []
        tracemalloc.start()
        try:
            for start in range(0, 30_000, 500):
                rows = range(start, start + 500)
                stream.add([*(f"{1_700_000_000 + 600 * n},r{n},{n % 97}" for n in rows), "torn"])
                notes.clear()
                held.append(tracemalloc.get_traced_memory()[0])
        finally:
            tracemalloc.stop()
    assert held[-1] - held[19] < 20_000 * 4  # half of one number for each line
