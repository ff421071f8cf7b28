"""Charts of every iteration, from the history that one node reports."""

import json
import math
from itertools import pairwise

import pytest
from matplotlib.figure import Figure
from msgspec.structs import replace
from rich.console import Console

from agentd.monitor.collect.recording import read_recording, recorder
from agentd.monitor.pace import Paced
from agentd.monitor.report.curves import load_curves
from agentd.monitor.report.panels import draw_panel, panels_for
from agentd.monitor.view.charts import BLOCKS, CAPTION_CELLS, gap_series
from agentd.monitor.view.live import draw
from agentd.monitor.view.trend import MOST_POINTS, Trend
from agentd.protocol.report import Progress, Report
from tests.support.fake_nodes import finished, line_topology, result_of, sample_of, solving

TOPOLOGY = line_topology("ab")
# The optimum is 10, and only the last iteration has a gap.
RUN = [Progress(k, 10 + 10.0 ** (1 - k), None, 10.0**-k) for k in range(8)]
RUN.append(Progress(8, 10.0, 1e-8, 1e-8))
REFIT = [Progress(k, 10 + k % 2 * 2e-15, None, 10.0 ** (k - 33)) for k in range(3)]
REFIT.append(Progress(3, 10.0, 1e-9, 1e-30))


def under_way(history, now=0.0, run="r1"):
    root = Report(node="a", state="solving", run=run, history=history)
    return sample_of(TOPOLOGY, [root, Report(node="b", state="solving", run=run)], now)


def ended(history, now=0.0):
    last = history[-1]
    figures = {"objective": last.objective, "gap": last.gap, "iterations": last.iteration}
    result = result_of("ab", consensus_error=last.consensus_error, **figures)
    return sample_of(TOPOLOGY, [finished("a", result, history=history), finished("b", result)], now)


def record(path, *samples):
    with recorder(TOPOLOGY, path) as append:
        paced = Paced(append, fastest_s=0, slowest_s=0, idle_s=60)
        for sample in samples:
            paced.offer(sample)
    return path


def plots(path):
    curves, drawn = load_curves([path]), {}
    for panel in panels_for(curves):
        drawn[panel.title] = Figure().subplots()
        draw_panel(drawn[panel.title], panel, curves)
    return drawn


def charts(*samples):
    """The line of each chart in a low terminal, by its label."""
    trend = Trend()
    for sample in samples:
        trend.add(sample)
    view = draw(TOPOLOGY, samples[-1], trend, Console(width=80, height=15)).plain
    return {line.split()[0]: line[CAPTION_CELLS:] for line in view.splitlines()[3:7]}


def test_a_run_that_was_over_before_the_first_poll_is_plotted_at_every_iteration(tmp_path):
    drawn = plots(record(tmp_path / "run.jsonl", ended(RUN)))
    assert list(drawn["Objective"].lines[0].get_ydata()) == [p.objective for p in RUN]
    assert list(drawn["Consensus error"].lines[0].get_ydata()) == [p.consensus_error for p in RUN]
    accuracy, gaps, _ = drawn["Accuracy and gap"].lines
    assert accuracy.get_ydata() == pytest.approx([10.0**-k for k in range(9)], rel=1e-6)
    assert gaps.get_xydata().tolist() == [[8, 1e-8]]
    assert "Accuracy by time" not in drawn


def test_the_live_view_fills_each_chart_of_such_a_run():
    lines = charts(ended(RUN))
    for label in ("objective", "gap", "consensus"):
        heights = [BLOCKS.index(block) for block in lines[label]]
        assert len(heights) == 80 - CAPTION_CELLS
        assert heights == sorted(heights, reverse=True)
        assert heights[0] > heights[-1] > 0
    assert lines["bars"].split() == ["iteration", "0", "8"]
    assert [gap for _, gap in gap_series(RUN)] == pytest.approx([10.0**-k for k in range(9)], 0.2)
    assert charts(under_way(RUN[:4]))["gap"] == "not measured yet"


def test_each_point_is_recorded_once_and_again_only_if_it_gains_a_gap(tmp_path):
    checked = [*RUN[:2], replace(RUN[2], gap=0.5), *RUN[3:]]
    lost = sample_of(TOPOLOGY, [Report(node="a", state="waiting")], 2)
    samples = [under_way(RUN[:3]), under_way(RUN[:3], 1), lost, under_way(checked[:5], 3)]
    path = record(tmp_path / "run.jsonl", *samples, ended(checked, 4), under_way(RUN[:2], 5, "r2"))
    lines = map(json.loads, path.read_text().splitlines()[1:])
    written = [[point["iteration"] for point in line["history"]] for line in lines]
    assert written == [[0, 1, 2], [], [2, 3, 4], [5, 6, 7, 8], [0, 1]]
    assert [run.history.points for run in read_recording(path)[0]] == [checked, RUN[:2]]


def test_a_check_that_a_poll_happens_to_see_leaves_no_spike():
    check = Report(node="b", state="solving", run="r1", progress=Progress(3, 10.0, None, 1e-3))
    seen = sample_of(
        TOPOLOGY, [Report(node="a", state="solving", run="r1", history=RUN[:4]), check]
    )
    assert charts(seen, replace(ended(RUN, 1), history=RUN[4:])) == charts(ended(RUN))


def test_a_restart_blanks_no_chart():
    before = under_way(RUN[:6])
    starting = sample_of(TOPOLOGY, [Report(node=name, state="waiting") for name in "ab"], 1)
    assert charts(before, starting, under_way([], 2)) == charts(before)
    assert charts(before, starting, ended(RUN[5:], 3)) == charts(ended(RUN))


def test_a_run_that_resumes_from_a_checkpoint_shows_nothing_beyond_it():
    assert charts(under_way(RUN[:7]), under_way(RUN[:4], 1)) == charts(under_way(RUN[:4]))


def test_rounding_is_not_drawn_as_a_trend(tmp_path):
    lines = charts(ended(REFIT))
    assert not set("".join(lines.values())) & set(BLOCKS[1:])
    assert "rounding" in lines["objective"] and "rounding" in lines["consensus"]
    drawn = plots(record(tmp_path / "run.jsonl", ended(REFIT)))
    assert set(drawn["Accuracy and gap"].lines[0].get_ydata()) == {1e-9}
    assert drawn["Objective"].get_ylim() == pytest.approx((9.999, 10.001))
    assert not drawn["Consensus error"].lines


@pytest.mark.parametrize("history", [RUN[-1:], RUN[-2:], RUN[-4:]])
def test_ticks_fall_on_whole_iterations(tmp_path, history):
    axes = plots(record(tmp_path / "run.jsonl", ended(history)))["Objective"]
    low, high = axes.get_xlim()
    assert [t for t in axes.get_xticks() if low <= t <= high] == [p.iteration for p in history]


def test_a_diverged_run_is_drawn_up_to_where_its_figures_are_finite(tmp_path):
    history = [*RUN[:2], Progress(2, -1e308, None, 1e308), Progress(3, math.nan, None, math.inf)]
    path = record(tmp_path / "run.jsonl", under_way(history), under_way(history, 1))
    assert len(path.read_text().splitlines()) == 2
    assert list(plots(path)["Objective"].lines[0].get_xdata()) == [0, 1]
    assert set(charts(under_way(history))["objective"]) <= set(BLOCKS)


def test_a_long_run_keeps_its_whole_shape_and_a_new_run_none_of_it():
    trend, length = Trend(), 5 * MOST_POINTS
    for k in range(length + 1):
        trend.add(sample_of(TOPOLOGY, [solving("a", k)], now=k))
    kept = [point.iteration for point in trend.history.points]
    assert (kept[0], kept[-1]) == (0, length)
    assert len(kept) <= MOST_POINTS
    assert max(b - a for a, b in pairwise(kept)) < length / 50
    trend.add(sample_of(TOPOLOGY, [solving("a", 900, run="r2")], now=length))
    assert [point.iteration for point in trend.history.points] == [900]


def test_a_short_run_on_a_network_that_was_long_idle_is_not_passed_over():
    written = []
    paced = Paced(lambda sample: written.append(sample.run), fastest_s=0, slowest_s=5, idle_s=60)
    for now in (0, 1000):
        paced.offer(ended(RUN, now))
    paced.offer(under_way(RUN, 1001, "r2"), changed_s=1000.9)
    assert written == ["r1", "r1", "r2"]
