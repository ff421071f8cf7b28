import base64
import codecs
import json
import re
import sys
from pathlib import Path
from xml.etree import ElementTree

import msgspec
import pytest
from click.testing import CliRunner

from agentd.cli import agentd
from agentd.errors import AgentdError, InputError
from agentd.monitor.collect.recording import read_recording, recorder
from agentd.monitor.report.curves import load_curves
from agentd.monitor.report.files import write_report
from agentd.monitor.view.summary import describe_result
from agentd.protocol.result import NodeFit
from agentd.text import printable
from tests.support.fake_nodes import (
    AWKWARD,
    finished,
    line_topology,
    result_of,
    sample_of,
    solving,
)


def record(path, names="ab", converge=True, runs=("r1",), **fields):
    topology = line_topology(names, name=names[0])
    end = result_of(names, objective=10.0, iterations=700)
    with recorder(topology, path) as append:
        for run in runs:
            for k in (100, 100, 200, 300):
                append(sample_of(topology, [solving(n, k, run, **fields) for n in names], k / 100))
        if converge:
            append(sample_of(topology, [finished(n, end, runs[-1], **fields) for n in names], 7))
    return path


def iterations(path):
    return [[[p.iteration for p in run.points] for run in runs] for runs in read_recording(path)]


def svg_text(svg):
    return "".join(ElementTree.fromstring(svg).itertext())


def test_a_recording_cut_anywhere_in_its_last_line_is_read_and_can_be_added_to(tmp_path):
    path = record(tmp_path / "run.jsonl", names=["é", "b"])
    whole = path.read_bytes()
    for cut in range(whole.rindex(b"\n", 0, -1) + 1, len(whole) - 1):
        path.write_bytes(whole[:cut])
        assert iterations(path) == [[[100, 200, 300]]]
    record(path)
    assert iterations(path) == [[[100, 200, 300]], [[100, 200, 300, 700]]]


def test_damage_in_the_middle_is_not_passed_over(tmp_path):
    path = record(tmp_path / "run.jsonl")
    lines = path.read_text().splitlines()
    path.write_text("\n".join([*lines[:2], "{oops", *lines[2:]]))
    with pytest.raises(InputError, match="line 3 of"):
        read_recording(path)


def test_a_damaged_last_line_is_left_out_with_a_warning(tmp_path, capsys):
    path = record(tmp_path / "run.jsonl")
    path.write_bytes(path.read_bytes()[:-2] + b",}\n")
    assert iterations(path) == [[[100, 200, 300]]]
    assert "warning: line 6 of" in capsys.readouterr().err


@pytest.mark.parametrize("line_end", [b"\r\n", b"\r", b"\n \n\n"])
def test_a_recording_that_an_editor_saved_reads_the_same(tmp_path, line_end):
    path = record(tmp_path / "run.jsonl", names=["é", "agentd_recording"])
    original = read_recording(path)
    path.write_bytes(codecs.BOM_UTF8 + path.read_bytes().replace(b"\n", line_end))
    assert read_recording(path) == original


def test_a_recording_in_format_1_stays_readable():
    path = Path(__file__).parent / "fixtures" / "recording-1.jsonl"
    header, *samples = map(json.loads, path.read_text().splitlines())
    ((run,),) = read_recording(path)
    assert msgspec.json.decode(msgspec.json.encode(run.header)).items() >= header.items()
    assert [point.gap for point in run.points] == [s["gap"] for s in samples if s["iteration"]]
    assert (run.last.state, run.last.objective) == ("converged", samples[-1]["objective"])
    assert [node.rows for node in run.last.nodes.values()] == [500] * 3


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "run.jsonl").write_text('{"agentd_recording":2}\n')
    with pytest.raises(InputError, match="upgrade agentd"):
        read_recording(tmp_path / "run.jsonl")


def test_another_file_is_neither_recorded_to_nor_read_nor_replaced(tmp_path):
    mine = tmp_path / "notes.html"
    mine.write_text("mine")
    with pytest.raises(InputError, match="not a recording"):
        record(mine)
    with pytest.raises(InputError, match="not a recording"):
        read_recording(mine)
    with pytest.raises(InputError, match="not a report"):
        write_report(load_curves([record(tmp_path / "run.jsonl")]), mine)
    assert mine.read_text() == "mine"


def test_two_monitors_cannot_share_a_recording(tmp_path):
    path = tmp_path / "run.jsonl"
    with recorder(line_topology("a"), path), pytest.raises(InputError, match="another monitor"):
        record(path)


def test_a_full_disk_stops_the_recording_and_not_the_monitor(capsys):
    record(Path("/dev/full"))
    assert capsys.readouterr().err.count("stopped recording") == 1


def test_a_recording_with_no_progress_says_so(tmp_path):
    path = record(tmp_path / "run.jsonl", runs=(), converge=False)
    with pytest.raises(InputError, match="no progress"):
        load_curves([path])


def test_an_unfinished_run_is_measured_from_a_converged_one_of_the_same_problem(tmp_path):
    slow = record(tmp_path / "slow.jsonl", converge=False, method="subgradient")
    other = record(tmp_path / "other.jsonl", converge=False, method="c-admm", rows=5)
    curves = load_curves([slow, record(tmp_path / "fast.jsonl", method="auto"), other])
    assert [curve.label for curve in curves] == ["subgradient", "auto", "c-admm"]
    assert [curve.optimum for curve in curves] == pytest.approx([10, 10, 10.01])
    assert [curves[0].accuracy(p) for p in curves[0].run.points] == pytest.approx([0.1, 0.01, 1e-3])
    assert [curve.is_guess for curve in curves] == [False, False, True]
    assert curves[1].accuracy(curves[1].run.last) == curves[1].run.last.gap == 3e-7
    assert load_curves([slow], optimum=9.0)[0].optimum == 9.0


def test_refits_are_plotted_on_request(tmp_path):
    path = record(tmp_path / "day.jsonl", runs=("r1", "r2"), method="auto")
    assert [curve.run.last.run for curve in load_curves([path])] == ["r2"]
    labels = [curve.label for curve in load_curves([path], all_runs=True)]
    assert labels == ["day: auto (1)", "day: auto (2)"]


@pytest.fixture
def report(tmp_path):
    def make(suffix):
        path = record(tmp_path / "run.jsonl", names=[AWKWARD, "$a^$"], method=AWKWARD)
        out = tmp_path / f"report.{suffix}"
        ran = CliRunner().invoke(agentd, ["report", str(path), "--out", str(out)])
        assert ran.exit_code == 0, ran.exception
        # A report is known as one, so that it can be made again.
        assert b"made by agentd report" in out.read_bytes()[:2048]
        return out.read_bytes()

    return make


def test_png(report):
    assert report("png").startswith(b"\x89PNG")


def test_svg_keeps_names_as_text(report):
    text = svg_text(report("svg"))
    for expected in (f"{printable(AWKWARD)}, converged", "$a^$", "Consensus error", "2 nodes"):
        assert expected in text


def test_html_stands_alone_and_keeps_names_as_text(report):
    page = report("html").decode()
    assert "<b>" not in page
    assert "&lt;b&gt;" in page
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    pictures = [base64.b64decode(s.removeprefix("data:image/svg+xml;base64,")) for s in sources]
    assert len(pictures) == 6
    assert "$a^$" in svg_text(pictures[-1])


def test_a_report_without_matplotlib_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(AgentdError, match="pip install matplotlib"):
        write_report(load_curves([record(tmp_path / "run.jsonl")]), tmp_path / "out.png")


def test_totals_are_recorded_once_plotted_and_summed_up(tmp_path):
    topology, path = line_topology("ab"), tmp_path / "run.jsonl"
    end = msgspec.structs.replace(
        result_of("ab", objective=10.0, iterations=700),
        totals={"$feeder$": 5.0, "reserve": 2.5},
        limits={"$feeder$": (None, 5.0), "reserve": (1.0, 4.0)},
        prices={"$feeder$": -0.25, "reserve": 0.0},
    )
    with recorder(topology, path) as append:
        for seconds in (7, 8):
            append(sample_of(topology, [finished(name, end, "r1") for name in "ab"], seconds))
    assert path.read_text().count("reserve") == 1
    write_report(load_curves([path]), tmp_path / "run.svg")
    assert "$feeder$" in svg_text((tmp_path / "run.svg").read_bytes())
    lines = [" ".join(line.split()) for line in describe_result(end).splitlines()]
    assert {"$feeder$ 5 at most 5 -0.25", "reserve 2.5 1 to 4 0"} <= set(lines)


def test_the_page_shows_the_model_with_intervals_biases_and_the_path(tmp_path):
    names, topology = ["a", "b", AWKWARD], line_topology(["a", "b", AWKWARD])
    path = {"key": "l1", "chosen": 1, "values": [9, 1], "held_out_loss": [5, 4], "nonzero": [0, 1]}
    model = {"fit": {"rows": 90, "r2": 0.75}, "coefficients": {AWKWARD: 2.0}, "penalty_path": path}
    model |= {"standard_errors": {AWKWARD: 0.1}, "clustered_errors": {AWKWARD: 0.5}}
    ends = [
        finished(name, result_of(names, by_node={name: NodeFit(30, -0.25, 1.0)}, **model))
        for name in names
    ]
    with recorder(topology, tmp_path / "run.jsonl") as append:
        for now in (1, 2):
            append(sample_of(topology, ends, now))
    assert (tmp_path / "run.jsonl").read_text().count("estimates") == 1
    write_report(load_curves([tmp_path / "run.jsonl"], None, all_runs=False), tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert "± 2.151" in page  # Student's t with two degrees of freedom is 4.303
    for expected in ("with 95% intervals", "Bias by node", "The choice of l1", "r2 0.75", "-0.25"):
        assert expected in page
    assert "<b>" not in page
