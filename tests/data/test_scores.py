import numpy as np
import pytest
from sklearn import metrics

from agentd.data.scores import score_sums, summarise

RNG = np.random.default_rng(0)
U = RNG.normal(size=50)
COUNTS = RNG.poisson(np.exp(U)).astype(float)
SIGNS = np.sign(U + RNG.normal(size=50))
EXPECTED = {
    "squared": {
        "rmse": metrics.root_mean_squared_error(COUNTS, U),
        "mae": metrics.mean_absolute_error(COUNTS, U),
    },
    "logistic": {
        "accuracy": metrics.accuracy_score(SIGNS, np.sign(U)),
        "log_loss": metrics.log_loss(SIGNS, 1 / (1 + np.exp(-U))),
    },
    "poisson": {
        "mean_deviance": metrics.mean_poisson_deviance(COUNTS, np.exp(U)),
        "rmse": metrics.root_mean_squared_error(COUNTS, np.exp(U)),
    },
}


@pytest.mark.parametrize("loss", EXPECTED)
def test_sums_over_nodes_give_the_pooled_score(loss):
    target = SIGNS if loss == "logistic" else COUNTS
    parts = [slice(0, 0), slice(0, 7), slice(7, 50)]
    sums = sum(score_sums(loss, U[part], target[part]) for part in parts)
    assert summarise(loss, sums) == pytest.approx({"rows": 50, **EXPECTED[loss]})


def test_no_rows_have_no_score():
    sums = score_sums("huber", U[:0], U[:0])
    assert summarise("huber", sums) == {"rows": 0, "rmse": None, "mae": None}
