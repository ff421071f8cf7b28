"""How `up` and `simulate` hand over a result."""

from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from agentd.cli import simulate
from agentd.errors import AgentdError, InputError
from tests.support.processes import parse_result

TABLE = "x,y\n1,2\n2,4\n3,7\n"
TOPOLOGY = """
problem: {loss: squared, target: y}
nodes: {a: {address: "127.0.0.1:7400", data: a.csv}}
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(simulate, "enforce_stop_signals", lambda: None)
    Path("a.csv").write_text(TABLE)
    Path("net.yaml").write_text(TOPOLOGY)
    return lambda *options: CliRunner().invoke(simulate.command, ["net.yaml", *options])


@pytest.mark.parametrize("name", ["a.csv", "net.yaml", "link"])
def test_out_never_replaces_an_input(run, name):
    Path("link").symlink_to("a.csv")
    assert isinstance(run("--out", name).exception, InputError)
    assert (Path("a.csv").read_text(), Path("net.yaml").read_text()) == (TABLE, TOPOLOGY)


def test_a_full_disk_still_leaves_the_printed_result(run):
    Path(".model.json.part").symlink_to("/dev/full")
    ended = run("--json", "--out", "model.json")
    assert isinstance(ended.exception, AgentdError)
    assert "cannot write model.json: No space left" in str(ended.exception)
    assert parse_result(ended.stdout).coefficients["x"] == pytest.approx(2.5, rel=1e-3)


def test_a_closed_pipe_still_leaves_the_written_result(run, monkeypatch):
    def echo(text, err=False):
        if not err:
            raise BrokenPipeError

    monkeypatch.setattr(click, "echo", echo)
    run("--out", "model.json")
    assert parse_result(Path("model.json").read_text()).status == "converged"


def test_a_delay_that_is_not_a_number_is_refused(run):
    ended = run("--delay", "nan")
    assert ended.exit_code == 2 and "not a number" in ended.stderr
