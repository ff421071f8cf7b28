import re

import pytest
import yaml
from click.testing import CliRunner

from agentd.cli.check import command
from agentd.config.loader import load_topology
from agentd.daemon.keys import create_keys
from agentd.errors import InputError
from tests.support.shards import saved

ROWS = {"loss": "squared", "target": "y"}
COLUMNS = ROWS | {"kind": "columns"}


@pytest.fixture
def check(tmp_path):
    """Nodes a, b, ... on a line. A file given as None is named but absent."""

    def run(problem, *files, host="127.0.0.1", options=()):
        nodes = {}
        for port, (name, content) in enumerate(zip("abc", files, strict=False), 7401):
            nodes[name] = {"address": f"{host}:{port}", "data": f"{name}.csv"}
            if content is not None:
                saved(tmp_path, content, f"{name}.csv")
        text = yaml.safe_dump({"problem": problem, "nodes": nodes, "links": "line"})
        path = saved(tmp_path, text, "net.yaml")
        done = CliRunner().invoke(command, [str(path), *options], catch_exceptions=False)
        return re.sub(" +", " ", done.stdout)

    return run


def test_it_says_how_each_column_was_read(check):
    first = "when;room;t;y\n2024-01-05;hall;1,5;2\n2024-01-06;roof;;3\n2024-01-07;roof;4;3\n"
    output = check(ROWS, first, "y,T,room\n1,2,hall.\n")
    for line in (
        "graph 2 nodes, 1 link (line), 1 neighbour each, at most 1 hop apart",
        "separated by semicolons, utf-8, decimal comma, with a header; 2 rows used, 1 dropped",
        "when left out dates or times",
        "room indicators text, 2 distinct",
        "t feature numbers from 1.5 to 4, 1 missing",
        "y target numbers from 2 to 3",
        "'hall' and 'hall.' are two levels",
        "ok: 3 rows, 3 features",
    ):
        assert line in output


def test_columns_align_by_key(check):
    output = check(COLUMNS | {"key": "k"}, "k,a,y\n1,5,1\n2,6,0\n3,7,1\n", "k,b\n3,1\n02,4\n")
    assert "rows that not every node has: 1 on a" in output and "ok: 2 rows, 2 features" in output


def test_targets_are_compared_on_the_aligned_rows_alone(check):
    first, second = "k,a,y\n1,5,9\n2,6,0\n3,7,1\n", "k,b,y\n3,1,1\n2,4,-0\n"
    assert "ok: 2 rows" in check(COLUMNS | {"key": "k"}, first, second)


def test_a_constraint_that_no_variable_touches_is_pointed_out(check):
    problem = {"kind": "coupled", "constraints": {"power": 1, "heat": 0}}
    output = check(problem, "name,upper,power\ng,2,1\n", "name,linear,power\nh,3,1\n")
    assert "constraint 'heat'" in output and "ok: 2 variables" in output


@pytest.mark.parametrize(
    ("problem", "files", "message"),
    [
        (ROWS, ["x,y\n1,2\n", "z,y\n1,2\n"], "'x' is a feature on a but not on b"),
        (ROWS, ["x,y\n1,2\n", None], r"b\.csv: there is no such file.*nodes\.b\.data"),
        (ROWS | {"loss": "no_such_module:Loss"}, ["x,y\n1,2\n"], "no_such_module"),
        (COLUMNS, ["x,y\n1,2\n", "z\n1\n2\n"], "1 on a; 2 on b"),
        (COLUMNS, ["x,y\n1,2\n", "X\n1\n"], "on both a and b"),
        (COLUMNS, ["x\n1\n", "z\n1\n"], "no node that takes part has the target 'y'"),
        (COLUMNS, ["x,y\n1,2\n", "z,y\n1,3\n"], "target on b differs from that on a"),
        (ROWS | {"ignore": ["rom"]}, ["room,y\n1,2\n"], "'rom'; did you mean 'room'"),
        (COLUMNS | {"ignore": ["rom"]}, ["room,y\np,2\nq,3\n"], "'rom'; did you mean 'room'"),
    ],
)
def test_what_would_stop_the_nodes_is_an_error(check, problem, files, message):
    with pytest.raises(InputError, match=message):
        check(problem, *files)


def test_the_data_of_other_devices_may_be_absent(check):
    assert "the data of a, b is not here" in check(ROWS, None, None, host="sensor.invalid")
    with pytest.raises(InputError, match="copy the data of b here"):
        check(ROWS, None, None, host="sensor.invalid", options=["--node", "b"])


def test_the_columns_that_are_here_are_compared_without_the_rest(check):
    assert "read 2 data files" in check(COLUMNS, "x\n1\n", "z\n1\n", None, host="sensor.invalid")
    with pytest.raises(InputError, match="on both a and b"):
        check(COLUMNS, "x\n1\n", "x\n1\n", None, host="sensor.invalid")


def test_it_warns_of_missing_keys(check, tmp_path):
    def output():
        return check(ROWS, "x,y\n1,2\n", None, host="sensor.invalid", options=["--node", "a"])

    assert "no public key for a, b, monitor" in output() and "a.secret is missing" in output()
    create_keys(load_topology(tmp_path / "net.yaml"), ["a", "b", "monitor"])
    assert "security CURVE" in output() and "warning" not in output()


def test_a_name_cannot_drive_the_terminal(check):
    assert "\\x1b[2Jx feature" in check(ROWS, "\x1b[2Jx,y\n1,2\n")


def test_it_says_what_each_stage_did(check):
    log = "at,Temp,y\n" + "".join(
        f"2024-06-21 2:{k}0,{t}°C,1\n" for k, t in enumerate([20, 99, 85, 22])
    )
    keys = {"rename": {"Temp": "t"}, "missing": {"t": [99]}, "valid": {"t": [0, 60]}}
    keys |= {"time": "at", "every": "30min", "derive": {"cold": "max(21 - t, 0)"}}
    output = check(ROWS | keys, log)
    for line in (
        "4 read, 2 rows used, 0 dropped",
        "at time from 2024-06-21 02:00:00 to 2024-06-21 02:30:00 UTC",
        "(renamed from 'Temp'; read without its unit, °C; 1 marked as missing; 1 not valid; "
        "one value every 30min)",
        "cold feature numbers from 0 to 1\n (derived as max(21 - t, 0))",
    ):
        assert line in output
