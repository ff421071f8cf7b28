"""What the benchmarks measure against is right."""

import cvxpy as cp
import numpy as np
import pytest
from PIL import Image

from agentd.errors import InputError
from benchmarks import central, datasets
from benchmarks.paper.experiment import Experiment
from benchmarks.paper.settings import ACC, TABLES
from benchmarks.textures import Textures


@pytest.mark.parametrize(
    "task",
    [
        datasets.diabetes(),
        datasets.breast_cancer(l2=0.5),
        datasets.breast_cancer(l1=1),
        Textures.read(None).task(rows=30, pixels=64, l1=0.1, bound=1),
    ],
    ids=lambda task: task.name,
)
def test_the_central_optimum_agrees_with_cvxpy(task):
    problem, w = task.problem, cp.Variable(task.matrix.shape[1])
    u, b = task.matrix @ w, task.target
    is_squared = problem.loss == "squared"
    loss = cp.sum_squares(u - b) if is_squared else cp.sum(cp.logistic(-cp.multiply(b, u)))
    cost = loss + problem.l1 * cp.norm1(w) + problem.l2 * cp.sum_squares(w)
    limits = [cp.abs(w) <= problem.bounds[1]] if problem.bounds[1] else []
    expected = cp.Problem(cp.Minimize(cost), limits).solve(cp.CLARABEL)
    assert np.abs(w.value).max() > 0.1
    assert central.optimum(task) == pytest.approx(expected, rel=1e-7)


def test_the_papers_methods_reach_that_optimum_from_above():
    setting = TABLES[0].shrunk()
    experiment = Experiment(setting, Textures.read(None))
    exact, inexact = (experiment.run(entry, 5000) for entry in (setting.exact, setting.inexact))
    assert exact.has_arrived and inexact.has_arrived
    assert -1e-9 < exact.last.acc < ACC and -1e-9 < inexact.last.acc < ACC
    assert exact.last.iteration < inexact.last.iteration


@pytest.mark.parametrize(("side", "cause"), [(0, "cannot be read"), (7, "too small"), (9, "blank")])
def test_an_unusable_image_is_named(tmp_path, side, cause):
    path = tmp_path / "wall.png"
    if side:
        Image.new("RGB", (side, side)).save(path)
    else:
        path.write_text("not a picture")
    with pytest.raises(InputError, match=f"wall.png.*{cause}"):
        Textures.read((path, path)).task(rows=4, pixels=64, l1=0.1, bound=1)
