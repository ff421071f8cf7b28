"""A loss with only a value and a derivative, for which the gap is an estimate."""

import numpy as np
import pytest
from msgspec.structs import replace

from agentd.errors import InputError
from agentd.optim.objectives.named_loss import loss_of
from tests.support.central import true_gap
from tests.support.problems import fit_columns, fit_rows, rows_problem, synthetic

MODULE = """
import numpy as np

class squared:
    def value(self, u, b): return (u - b) ** 2
    def derivative(self, u, b): return 2 * (u - b)

class logistic:
    def value(self, u, b): return np.logaddexp(0, -b * u)
    def derivative(self, u, b): return -b / (1 + np.exp(b * u))

class huber:
    def value(self, u, b): return np.where(abs(u - b) < 1, (u - b) ** 2, 2 * abs(u - b) - 1)
    def derivative(self, u, b): return 2 * np.clip(u - b, -1, 1)

class halved(squared):
    def derivative(self, u, b): return u - b
"""


@pytest.fixture(autouse=True)
def _module(tmp_path, monkeypatch):
    (tmp_path / "own_losses.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.parametrize("l1", [0.0, 3.0])
@pytest.mark.parametrize("loss", ["squared", "logistic", "huber"])
@pytest.mark.parametrize(
    ("fit", "method"),
    [(fit_rows, "auto"), (fit_rows, "ic-admm"), (fit_columns, "auto"), (fit_columns, "idc-admm")],
)
def test_it_gives_the_answer_of_the_built_in_loss(fit, method, loss, l1):
    problem, data = rows_problem(loss, l1=l1), synthetic(loss)
    own = replace(problem, loss=f"own_losses:{loss}")
    result = fit(own, *data, 3, method=method, max_iterations=2000)
    assert result.status == "converged"
    assert true_gap(result, problem, *data) <= 1e-6


@pytest.mark.parametrize(
    ("loss", "cause"),
    [("own_losses:halved", "not the derivative"), ("absent:Loss", "beside the topology file")],
)
def test_a_broken_one_is_refused(loss, cause):
    with pytest.raises(InputError, match=cause):
        fit_rows(rows_problem(loss), np.eye(3), np.ones(3), 1)


def test_one_that_was_refused_is_read_again_once_it_is_corrected(tmp_path):
    file, problem = tmp_path / "corrected.py", rows_problem("corrected:squared")
    file.write_text(MODULE.replace("return 2 * (u - b)", "return u - b"))
    with pytest.raises(InputError, match="not the derivative"):
        loss_of(problem)
    file.write_text(MODULE)
    assert loss_of(problem).derivative(3.0, 1.0) == 4
