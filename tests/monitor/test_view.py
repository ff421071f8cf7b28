import io
import json

import pytest
from msgspec.structs import replace
from rich.cells import cell_len
from rich.console import Console

from agentd.config.topology import Solver
from agentd.monitor.collect.board import Board
from agentd.monitor.collect.sample import take_sample
from agentd.monitor.pace import Paced
from agentd.monitor.view.lines import holdup, line_printer
from agentd.monitor.view.live import draw
from agentd.monitor.view.model import node_table
from agentd.monitor.view.summary import describe_result
from agentd.monitor.view.trend import Trend
from agentd.protocol.result import NodeFit
from tests.support.fake_nodes import AWKWARD, line_topology, result_of, sample_of, solving

FIFTY = [f"n{index:02}" for index in range(50)]


def screen(topology, reports_at, width=80, height=24, encoding="utf-8"):
    """The view after four seconds at 100 iterations a second."""
    trend = Trend()
    for second in range(5):
        sample = sample_of(topology, reports_at(100 * second), now=second)
        trend.add(sample)
    file = io.TextIOWrapper(io.BytesIO(), encoding=encoding)
    console = Console(file=file, width=width, height=height, color_system=None)
    console.print(draw(topology, sample, trend, console))
    file.seek(0)
    return file.read().splitlines()


@pytest.mark.parametrize("kind", ["rows", "coupled"])
@pytest.mark.parametrize(("width", "height"), [(80, 24), (40, 12), (10, 3), (200, 80)])
def test_the_view_fits_its_terminal(kind, width, height):
    names = [*FIFTY, "温度計" * 6]
    lines = screen(
        line_topology(names, kind),
        lambda k: [solving(name, k, detail="long " * 60) for name in names],
        width,
        height,
    )
    assert len(lines) < height
    assert max(map(cell_len, lines)) <= width


def test_a_terminal_without_unicode_gets_a_view_too():
    names = ["a-very-long-name-for-a-node", "küche"]
    lines = screen(line_topology(names), lambda k: [solving(n, k) for n in names], encoding="ascii")
    assert any("##" in line or "::" in line for line in lines)
    assert [line.split()[0] for line in lines[-2:]] == ["a-very-long-nam~", "k?che"]


def test_stragglers_come_first_and_the_rest_are_counted():
    special = {"n20": {"missing": ["n40"]}, "n30": {"warnings": ["disk full"]}}

    def reports(k):
        busy = solving("n45", k, busy_s=k / 110)
        return [*(solving(n, k, **special.get(n, {})) for n in FIFTY if n != "n40"), busy]

    lines = screen(line_topology(FIFTY), reports)
    rows = [line.split()[0] for line in lines if line[:3] in FIFTY]
    assert rows[:5] == ["n40", "n20", "n30", "n45", "n00"]
    assert lines[2] == "waiting for n40"
    assert lines[-1] == f"and {50 - len(rows)} more: {50 - len(rows)} solving"


def test_a_node_that_stops_is_named_before_it_counts_as_silent():
    topology, trend = line_topology("ab"), Trend()
    board = Board(topology, 0.0)
    board.post(solving("b", 7), 0)
    for now in (4, 5):
        board.post(solving("a", 8), now)
        trend.add(sample := take_sample(board, now, now, lambda name: ""))
    lines = draw(topology, sample, trend, Console(width=80, height=24)).plain.splitlines()
    assert lines[1].endswith("no answer from b")
    board.post(solving("a", 8), 20)
    assert holdup(take_sample(board, 20, 20, lambda name: "")) == "waiting for b"


def test_a_node_is_not_called_silent_before_it_could_answer():
    assert screen(line_topology("a", peer_timeout=10), lambda k: [])[1].startswith(" calling")
    assert screen(line_topology("a", peer_timeout=2), lambda k: [])[1].startswith(" silent")


def test_a_warning_of_every_node_is_said_once_and_in_full(capsys):
    topology, advice = line_topology("ab"), "slow " * 20 + "try auto"

    def reports(k):
        return [solving("a", k, warnings=[advice]), solving("b", k, warnings=[advice, "disk full"])]

    lines = screen(topology, reports)
    assert " ".join(lines[2:4]).split() == advice.split()
    assert [line.partition("%")[2].strip() for line in lines[-2:]] == ["", "warning: disk full"]
    show = line_printer()
    for k in (1, 2):
        show(sample_of(topology, reports(k)))
    printed = capsys.readouterr().err
    assert (printed.count(advice), printed.count("warning: b: disk full")) == (1, 1)


def test_warnings_that_do_not_fit_point_to_where_they_are_in_full():
    many = [f"warning {number} " * 8 for number in range(9)]
    lines = screen(line_topology("ab"), lambda k: [solving(n, k, warnings=many) for n in "ab"])
    assert lines[5] == "… `agentd status` shows the rest"


def test_time_left_extends_the_trend_to_the_tolerance():
    topology = line_topology("a")  # the gap is 1e-4 now, and falls by a decade a second
    assert screen(topology, lambda k: [solving("a", k)])[1].endswith("about 2.0 s left")
    capped = replace(topology, solver=Solver(max_iterations=450))
    assert screen(capped, lambda k: [solving("a", k)])[1].endswith("max_iterations in 0.5 s")
    assert screen(topology, lambda k: [solving("a", 7)])[1].endswith("time left unknown")


def test_names_stay_text_in_the_view():
    topology = line_topology(["[red]a"], name=AWKWARD)
    text = "\n".join(screen(topology, lambda k: [solving("[red]a", k, detail=AWKWARD)], width=120))
    assert "\x1b" not in text
    assert text.count("[bold]<b>") == 2
    assert "[red]a" in text


def test_a_still_network_is_written_seldom_and_the_last_change_always():
    topology, written = line_topology("a"), []
    paced = Paced(lambda s: written.append(s.elapsed_s), fastest_s=1, slowest_s=1, idle_s=10)
    for now, iteration in [(0, 1), (0.5, 2), (1, 3), (2, 3), (10, 3), (11, 3)]:
        paced.offer(sample_of(topology, [solving("a", iteration)], now))
    paced.offer(sample_of(topology, [solving("a", 4)], 11.1), last=True)
    assert written == [0, 1, 11, 11.1]


def test_a_wide_model_is_cut_to_its_largest_coefficients():
    coefficients = {f"x{i}": float(-i if i % 100 == 0 else 0) for i in range(10_000)}
    lines = describe_result(result_of("ab", coefficients=coefficients, intercept=1.5)).splitlines()
    assert len(lines) < 35
    table = [line.split() for line in lines]
    assert table[table.index(["(intercept)", "1.5"]) + 1] == ["x9900", "-9900"]
    assert "9,980 smaller, 9,901 of them zero" in lines[-3]
    assert lines[-1] == lines[0] == "converged: 2 nodes, 83 iterations of auto"


def test_a_summary_tells_all_that_the_result_holds():
    result = result_of(
        "ab",
        status="partial",
        missing=["c"],
        message="try again",
        coefficients={AWKWARD: None},
        variables={"a": {"output": 44.73}},
        prices={"power": 3.789},
        violation=2e-8,
        holdout={"rows": 20, "accuracy": 0.95},
    )
    text = " ".join(describe_result(result).split())
    for expected in ("without c", "try again", "a: output 44.73", "power 3.789", "accuracy 0.95"):
        assert expected in text
    assert "violation 2.0e-08" in text
    assert "\x1b" not in text


def test_a_bias_that_is_only_rounding_error_shows_as_zero():
    nodes = {"a": NodeFit(10, -3e-16, 2.0), "b": NodeFit(10, 3e-16, 2e-15)}
    assert [row[2].strip() for row in node_table(nodes, {}, ["a", "b"])] == ["bias", "0", "3e-16"]


def test_json_lines_leave_warnings_on_stderr_too(capsys):
    sample = sample_of(line_topology("a"), [solving("a", 1, warnings=["a.csv is bad"])])
    line_printer(as_json=True)(sample)
    printed = capsys.readouterr()
    assert json.loads(printed.out)["state"] == "solving"
    assert printed.err.endswith("warning: a: a.csv is bad\n") and printed.err.count("\n") == 1


def test_the_reason_why_an_absent_node_cannot_be_spared_is_shown():
    detail = "waiting for b: only one class is left"
    report = replace(solving("a", 1), state="waiting", detail=detail, missing=["b"])
    assert "only one class is left" in holdup(sample_of(line_topology("ab"), [report]))


def test_a_warning_that_came_back_with_the_run_is_not_repeated():
    report = solving("a", 1, warnings=["a: its rows fell", "its rows fell"])
    assert sample_of(line_topology("a"), [report]).nodes["a"].warnings == ["a: its rows fell"]
