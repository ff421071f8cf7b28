"""Every section runs at tiny sizes and prints well-formed tables. No time is asserted."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def benchmarks(*arguments):
    command = [sys.executable, "-m", "benchmarks", "--quick", *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=300)


def tables_of(*arguments):
    done = benchmarks(*arguments)
    assert done.returncode == 0, done.stderr
    assert "cores" in done.stdout
    blocks = [block for block in done.stdout.split("\n\n") if block.startswith("|")]
    tables = [[line.split("|")[1:-1] for line in block.splitlines()] for block in blocks]
    return [
        [dict(zip(map(str.strip, head), map(str.strip, row), strict=True)) for row in rows]
        for head, _, *rows in tables
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("section", "rows"),
    [("speed", 9), ("memory", 6), ("loading", 1), ("growth", 1), ("streaming", 2), ("checks", 1)],
)
def test_each_measure_gets_a_figure(section, rows):
    (table,) = tables_of(section)
    assert [list(row.values())[-1][0].isdigit() for row in table] == [True] * rows


@pytest.mark.slow
def test_network_counts_idle_bytes_and_a_throttled_run_ends_right():
    idle, thin = tables_of("network")
    assert [float(row["Measured"].split()[0]) > 0 for row in idle] == [True, True]
    assert [float(row["True gap"]) <= 1e-6 for row in thin] == [True, True]


@pytest.mark.slow
def test_naps_gives_a_time_for_each_kind():
    (table,) = tables_of("naps")
    assert [float(row["Naps, asleep"].split()[0]) > 0 for row in table] == [True] * 5


@pytest.mark.slow
def test_real_and_simulated_networks_reach_the_central_optimum():
    (table,) = tables_of("scale")
    assert [row["Nodes"] for row in table] == ["5 processes", "6 simulated", "12 simulated"]
    assert all(float(row["True gap"]) <= 1e-6 for row in table)


@pytest.mark.slow
def test_methods_marks_runs_that_were_cut_short_and_does_without_absent_tables(tmp_path):
    traffic, delays, raw, wide, sparse = tables_of("methods", "--data", tmp_path)
    assert len(traffic) == len(delays) == 7
    assert all(row["ring (diameter 5)"].startswith("> ") for row in traffic)
    assert [row["Table"] for row in raw] == ["diabetes"]
    assert wide[0]["Rounds"].isdigit() and sparse[0]["Rounds"].isdigit()


@pytest.mark.slow
def test_an_absent_peer_gets_no_figure_and_is_not_installed(tmp_path):
    (iterations,), (seconds,) = tables_of("peers", "--peers", tmp_path)
    assert iterations["tvopt 0.2.7"].startswith("no figure")
    assert seconds["DISROPT 0.1.9"].startswith("no figure")
    assert seconds["Ratio"] == ""
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_paper_gives_no_ratio_for_unfinished_runs_and_draws_its_plots(tmp_path):
    runs, ratios, linear = tables_of("paper", "--plots", tmp_path)
    assert (len(runs), len(ratios), len(linear)) == (16, 4, 3)
    assert all(row["Measured"].startswith("none") for row in ratios)
    assert {path.name for path in tmp_path.iterdir()} == {"paper-methods.png", "paper-linear.png"}


def test_an_unknown_section_is_bad_usage():
    done = benchmarks("sped")
    assert done.returncode == 2
    assert "speed" in done.stderr
