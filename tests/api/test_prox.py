import cvxpy as cp
import numpy as np
import pytest

from agentd import InputError, prox

SIZE = 6
CASES = {
    "zero": (prox.Zero(), lambda x: 0, None),
    "1-norm": (prox.L1Norm(0.7), lambda x: 0.7 * cp.norm1(x), None),
    "1-norm in a box": (
        prox.L1Norm(0.7, prox.Box(-0.5, 1)),
        lambda x: 0.7 * cp.norm1(x),
        (-0.5, 1),
    ),
    "2-norm": (prox.L2Norm(0.7), lambda x: 0.7 * cp.norm2(x), None),
    "max-norm": (prox.MaxNorm(0.7), lambda x: 0.7 * cp.norm_inf(x), None),
    "nuclear norm": (
        prox.NuclearNorm(0.7, shape=(2, 3)),
        lambda x: 0.7 * cp.normNuc(cp.reshape(x, (2, 3), order="C")),
        None,
    ),
    "box": (prox.Box(-0.5, 1), lambda x: 0, (-0.5, 1)),
}


@pytest.mark.parametrize("step", [0.1, 1.5, 30])
@pytest.mark.parametrize("name", CASES)
def test_prox_and_value_agree_with_cvxpy(name, step):
    g, expression, box = CASES[name]
    v, x = 2 * np.random.default_rng(1).normal(size=SIZE), cp.Variable(SIZE)
    limits = [x >= box[0], x <= box[1]] if box else []
    central = cp.Problem(cp.Minimize(expression(x) + cp.sum_squares(x - v) / (2 * step)), limits)
    central.solve("CLARABEL")
    found = g.prox(v, step)
    assert found == pytest.approx(x.value, abs=2e-3)
    assert g.value(found) + (found - v) @ (found - v) / (2 * step) == pytest.approx(
        central.value, abs=1e-6
    )


def test_a_box_is_infinite_outside():
    assert prox.Box(0, 1).value(np.array([0.5, 1.1])) == np.inf


def test_regularisers_that_are_not_convex_are_refused():
    with pytest.raises(InputError, match="weight"):
        prox.L2Norm(-1)
    with pytest.raises(InputError, match="low"):
        prox.Box(1, 0)
