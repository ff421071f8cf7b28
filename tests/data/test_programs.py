"""LP and MPS files, as PuLP, Pyomo and HiGHS write them."""

import gzip
from pathlib import Path

import highspy
import numpy as np
import pulp
import pyomo.environ as pyomo
import pytest

from agentd.config.topology import Constraint, Problem
from agentd.data.formats import lp
from agentd.data.program import variables_from_program
from agentd.data.sources.text import NoDataYet
from agentd.errors import InputError

PROBLEM = Problem(kind="coupled", constraints={"feeder[0]": Constraint(None, 5.0)})
MODEL = (
    "Minimize\n cost: 2 x + 3 y\nSubject To\n feeder_0: x + 2 y <= 0\n need: x + y >= 1\n"
    "Bounds\n x <= 4\nEnd\n"
)


def read(path, problem=PROBLEM):
    return variables_from_program(problem, lp.read_program(path), "a", path)


@pytest.fixture
def written(tmp_path):
    def write(content, name="a.lp"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def by_pulp(path, sign):
    model = pulp.LpProblem("a", pulp.LpMinimize if sign > 0 else pulp.LpMaximize)
    x, y = model.add_variable("x", 0, 4), model.add_variable("y", 0)
    model += sign * (2 * x + 3 * y)
    model += x + 2 * y <= 0, "feeder[0]"
    model += x + y >= 1, "need"
    model += pulp.lpSum([]) <= 0, "empty"
    model.writeLP(path) if path.suffix == ".lp" else model.writeMPS(path)


def by_pyomo(path, sign, squares=0):
    model = pyomo.ConcreteModel()
    x, y = model.x, model.y = pyomo.Var(bounds=(0, 4)), pyomo.Var(bounds=(0, None))
    cost = 2 * x + 3 * y + 7 + (squares and x**2 + x * y + 2 * y**2)
    model.cost = pyomo.Objective(expr=sign * cost, sense=sign)
    model.feeder = pyomo.Constraint([0], rule=lambda *_: (-1, x + 2 * y, 0))
    model.need = pyomo.Constraint(expr=x + y >= 1)
    model.write(str(path), io_options={"symbolic_solver_labels": True})


def by_highs(path, sign):
    model = highspy.Highs()
    model.silent()
    x, y = model.addVariable(0, 4, 2 * sign, name="x"), model.addVariable(0, obj=3 * sign, name="y")
    # It writes a range as two rows of an LP file, and a free row as an objective of an MPS file.
    end = 1 if path.suffix == ".lp" else np.inf
    model.addConstr(-end <= x + 2 * y <= end, name="feeder_0")
    model.addConstr(x + y >= 1, name="need")
    model.changeObjectiveSense(highspy.ObjSense(sign))
    model.writeModel(str(path))


@pytest.mark.parametrize("sign", [1, -1], ids=["minimising", "maximising"])
@pytest.mark.parametrize("name", ["a.lp", "a.mps"])
@pytest.mark.parametrize("writer", [by_pulp, by_pyomo, by_highs])
def test_each_writer_gives_the_same_model(writer, name, sign, tmp_path):
    writer(tmp_path / name, sign)
    own = read(tmp_path / name)
    assert own.names == ["x", "y"]
    assert (own.lower.tolist(), own.upper.tolist()) == ([0, 0], [4, np.inf])
    assert (own.linear.tolist(), own.coupling.tolist()) == ([2, 3], [[1, 2]])
    assert own.constant.sum() == (7 if writer is by_pyomo else 0)
    assert own.private.rows.toarray().tolist() == [[1, 1]]
    assert (own.private.low.tolist(), own.private.high.tolist()) == ([1], [np.inf])
    assert any("maximises" in notice for notice in own.notices) == (sign < 0)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", ["a.lp", "a.mps"])
def test_a_quadratic_cost_with_products(name, sign, tmp_path):
    by_pyomo(tmp_path / name, sign, squares=1)
    assert read(tmp_path / name).private.hessian.toarray().tolist() == [[2, 1], [1, 4]]


@pytest.mark.parametrize("name", ["a.lp", "a.mps"])
def test_no_part_of_a_file_is_taken_for_the_whole(name, tmp_path, written):
    by_pulp(tmp_path / name, 1)
    whole = (tmp_path / name).read_bytes().rstrip()
    for size in range(len(whole)):
        with pytest.raises(NoDataYet, match="half written"):
            read(written(whole[:size], name))


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (MODEL.replace("\n", "\r\n").encode("utf-8-sig"), "A.LP"),
        (MODEL.encode("utf-16"), "a.lp"),
        (MODEL + "\\ a remark\n\n", "a.lp"),
        (gzip.compress(MODEL.encode()), "a.lp.gz"),
    ],
    ids=["Windows", "UTF-16", "a comment at the end", "gzip"],
)
def test_a_file_saved_in_another_way(content, name, written):
    assert read(written(content, name)).digest == read(written(MODEL, "plain.lp")).digest


def test_a_changed_private_limit_is_new_data(written):
    assert read(written(MODEL)).digest != read(written(MODEL.replace(">= 1", ">= 2"))).digest


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("End", "Generals\n y\nEnd", "integer or semi-continuous variables .*y"),
        ("3 y", "3 y + [ x^2 - y^2 ] / 2", "not convex in .y.;"),
        ("3 y", "3 y + [ x^2 + 4 x * y + y^2 ] / 2", "not convex in .x., .y.;"),
        ("x + y >=", "x + y + 3 >=", "move any constant"),
        ("x + y >=", "x + [ y^2 ] >=", "HiGHS cannot read it"),
        ("feeder_0", "c1", "no row is named after"),
        ("need", "feeder(0)", "two rows are named after"),
    ],
)
def test_what_cannot_be_used_is_refused_without_quoting_a_private_row(old, new, said, written):
    with pytest.raises(InputError, match=said) as refusal:
        read(written(MODEL.replace(old, new)))
    assert "need" not in str(refusal.value)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("<= 0", "<= 9", "right side of a shared row is ignored, and is not 0 in feeder_0"),
        ("need", "feeder_1", "private, as problem.constraints does not list them: feeder_1"),
        ("x <= 4", "x <= 0.5\n y <= 0.25", "cannot hold within the bounds: need"),
        ("x <= 4", "5 <= x <= 4", "cannot hold within the bounds: x"),
    ],
)
def test_notices(old, new, said, written):
    assert read(written(MODEL)).notices == []
    (notice,) = read(written(MODEL.replace(old, new))).notices
    assert said in notice


def test_a_missing_extra_gives_the_command(monkeypatch):
    monkeypatch.setattr(lp, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="pip install highspy piqp"):
        read(Path("a.lp"))
