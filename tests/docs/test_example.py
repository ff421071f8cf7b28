"""The worked example's commands print what its page says, and its prose is true of the data."""

import json
import os
import re

import numpy as np
import pandas as pd
import pytest

from tests.docs.test_manual import ROOT, blocks
from tests.support.processes import AGENTD, Processes

pytestmark = pytest.mark.slow

PAGE = "docs/example.md"
NUMBER = re.compile(r"(-?\d+\.\d+(?:e-?\d+)?)")


def steps():
    """Each command, with the lines shown below it."""
    for block in blocks(PAGE, "console"):
        for step in re.split(r"^\$ ", block.replace("\\\n", ""), flags=re.M)[1:]:
            command, *shown = step.splitlines()
            yield command, [line for line in shown if line.strip() not in ("", "…")]


def is_same(shown, printed):
    """Apart from spacing, the last digits, and the number of iterations."""
    lines = (re.sub(r"\d+ iterations", "", " ".join(line.split())) for line in (shown, printed))
    ours, theirs = map(NUMBER.split, lines)
    numbers = [[float(word) for word in parts[1::2]] for parts in (ours, theirs)]
    return ours[::2] == theirs[::2] and numbers[0] == pytest.approx(numbers[1], rel=1e-4)


@pytest.fixture(scope="module")
def readings(real_data):
    return pd.read_csv(real_data / "purpleair_daily.csv")


def test_the_commands_print_what_the_page_shows(real_data, readings, tmp_path):
    (tmp_path / "purpleair.csv").symlink_to(real_data / "purpleair_daily.csv")
    path = {"PATH": f"{AGENTD.parent}{os.pathsep}{os.environ['PATH']}"}
    with Processes() as run:
        for command, shown in steps():
            done = run.succeed("-c", command, program="bash", cwd=tmp_path, env=path)
            printed = iter(done.stdout + done.stderr)
            for line in shown:
                assert any(is_same(line, each) for each in printed), (line, done.stdout)

    # From statsmodels, on the pooled rows.
    model = json.loads((tmp_path / "model.json").read_text())
    expected = {"A_B_Avg": 0.435701, "humidity_a": -0.0386237}
    assert model["coefficients"] == pytest.approx(expected, rel=1e-5)
    assert model["intercept"] == pytest.approx(5.43753, rel=1e-5)
    assert model["fit"]["r2"] == pytest.approx(0.765456, rel=1e-5)
    assert model["standard_errors"]["A_B_Avg"] == pytest.approx(0.00322306, rel=1e-5)
    assert model["clustered_errors"]["A_B_Avg"] == pytest.approx(0.0243358, rel=1e-5)
    biases = {int(name): entry["bias"] for name, entry in model["by_node"].items()}
    assert [min(biases.values()), max(biases.values())] == pytest.approx([-3.07, 1.95], abs=0.005)
    pooled = errors(readings, fitted_on=readings).groupby(readings.sensor_index).mean()
    assert biases == pytest.approx(pooled.to_dict(), abs=1e-5)


def errors(rows, fitted_on):
    def design(table):
        return np.column_stack([np.ones(len(table)), table.A_B_Avg, table.humidity_a])

    return design(rows) @ np.linalg.lstsq(design(fitted_on), fitted_on.conc)[0] - rows.conc


def rmse(values):
    return float(np.sqrt(np.mean(values**2)))


def test_the_figures_in_the_prose(readings):
    raw, left_out = {}, {}
    for name, rows in readings.groupby("sensor_index"):
        raw[name] = rmse(rows.A_B_Avg - rows.conc)
        left_out[name] = rmse(errors(rows, fitted_on=readings.drop(rows.index)))
    worse = [name for name in raw if left_out[name] > raw[name]]
    assert worse == [166421]
    text = " ".join((ROOT / PAGE).read_text().split())
    for phrase in (
        f"an RMSE of {rmse(readings.A_B_Avg - readings.conc):.2f}",
        f"from {raw[101259]:.2f} uncorrected",
        f"{len(raw) - 1} of the {len(raw)} gain",
        f"median RMSE falls from {np.median([*raw.values()]):.2f} to "
        f"{np.median([*left_out.values()]):.2f}",
        f"from {raw[166421]:.2f} to {left_out[166421]:.2f}",
    ):
        assert phrase in text
