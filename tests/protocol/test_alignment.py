"""How split columns find their common rows."""

import numpy as np
import pytest
from msgspec.structs import replace

from agentd.data.holdout import holdout_mask, holdout_mask_by_key
from agentd.data.shard import shard_from_arrays
from agentd.errors import InputError
from agentd.monitor.collect.merge import merge_results
from tests.support.central import coefficients, true_gap
from tests.support.problems import row_shards, rows_problem, synthetic, world_of
from tests.support.shards import shard_of

BY_POSITION = rows_problem("squared", kind="columns", l1=1.0)
BY_KEY = replace(BY_POSITION, key="id")
MATRIX, TARGET = synthetic("squared", columns=4)
EVERY_ROW = np.arange(len(TARGET))


def shard(node, problem, columns, rows=EVERY_ROW, target=None, names=None):
    keys = [f"event {row}" for row in rows] if problem.key else None
    names = names or [str(column + 1) for column in columns]
    target = None if target is None else target[rows]
    return shard_from_arrays(node, problem, MATRIX[np.ix_(rows, columns)], target, names, keys)


def solve(*shards):
    return merge_results(world_of(shards[0].problem, {s.node: s for s in shards}).solve())


def test_keys_align_shuffled_rows_and_the_rest_are_counted():
    shuffled = np.random.default_rng(0).permutation(110)
    result = solve(
        shard("a", BY_KEY, [0], shuffled),
        shard("b", BY_KEY, [1, 2], EVERY_ROW[5:], TARGET),
        shard("c", BY_KEY, [3], EVERY_ROW[5:110][::-1], TARGET),
    )
    assert (result.rows, result.unmatched_rows) == (105, {"a": 5, "b": 10})
    assert true_gap(result, BY_KEY, MATRIX[5:110], TARGET[5:110]) <= 1e-6


@pytest.mark.parametrize(
    ("problem", "second", "cause"),
    [
        (BY_POSITION, {"rows": EVERY_ROW[1:]}, "120 on a; 119 on b"),
        (BY_POSITION, {"names": ["1", "9"]}, "'1' is a feature on both a and b"),
        (BY_POSITION, {"target": TARGET[::-1]}, "target on b differs from that on a"),
    ],
)
def test_a_mismatch_names_the_nodes(problem, second, cause):
    with pytest.raises(InputError, match=cause):
        solve(shard("a", problem, [0, 1], target=TARGET), shard("b", problem, [2, 3], **second))


def test_no_target_and_no_common_key_are_named():
    with pytest.raises(InputError, match="has the target 'y'"):
        solve(shard("a", BY_KEY, [0]), shard("b", BY_KEY, [1]))
    with pytest.raises(InputError, match="keys are written alike"):
        solve(
            shard("a", BY_KEY, [0], EVERY_ROW[:50], TARGET), shard("b", BY_KEY, [1], EVERY_ROW[50:])
        )


def assert_scored(result, left):
    assert true_gap(result, BY_KEY, MATRIX[~left], TARGET[~left]) <= 1e-6
    errors = MATRIX[left] @ coefficients(result) + result.intercept - TARGET[left]
    assert (result.rows, result.holdout["rows"]) == ((~left).sum(), left.sum())
    assert result.holdout["rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))


def test_held_out_rows_are_scored_and_not_fitted_when_columns_are_split():
    problem = replace(BY_KEY, holdout=0.25)
    result = solve(shard("a", problem, [0, 1]), shard("b", problem, [2, 3], target=TARGET))
    assert_scored(result, holdout_mask_by_key([f"event {row}" for row in EVERY_ROW], 0.25))


def test_held_out_rows_are_scored_and_not_fitted_when_rows_are_split():
    problem = rows_problem("squared", l1=1.0, holdout=0.25)
    result = solve(*row_shards(problem, MATRIX, TARGET, 3).values())
    assert_scored(result, np.tile(holdout_mask(np.arange(40), 0.25), 3))


def test_keys_with_no_zone_match_utc_and_are_refused_beside_an_offset(tmp_path):
    def hourly(node, names, zone):
        rows = "".join(f"2024-01-05T0{hour}:00:00{zone},{hour**2}\n" for hour in range(9))
        return shard_of(tmp_path, f"id,{names}\n{rows}", node, kind="columns", key="id")

    assert solve(hourly("a", "y", ""), hourly("b", "x", "Z")).rows == 9
    with pytest.raises(InputError, match="a time zone on b and none on a"):
        solve(hourly("a", "y", ""), hourly("b", "x", "+02:00"))
