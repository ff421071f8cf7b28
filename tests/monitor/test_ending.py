import math

import pytest
from msgspec import UNSET

from agentd.errors import AgentdError, InputError
from agentd.monitor.collect.board import Board
from agentd.monitor.collect.ending import final_result
from agentd.monitor.collect.merge import merge_results
from agentd.protocol.report import Report
from agentd.protocol.settings import settings_of
from tests.support.fake_nodes import finished, line_topology, result_of, solving

WHOLE = result_of("abc")
WITHOUT_C = result_of("ab", status="partial", missing=["c"])
ONLY_C = result_of("c", status="partial", missing=["a", "b"])


@pytest.fixture
def board():
    return Board(line_topology("abc", peer_timeout=10), 0.0)


def after(board, now, *reports, **options):
    for report in reports:
        board.post(report, now)
    return final_result(board, now, **options)


def all_of(result, run="r1", **fields):
    return [finished(name, result, run, **fields) for name in result.nodes]


def test_every_node_must_hand_over_a_result_of_the_same_run(board):
    assert after(board, 5, finished("a", WHOLE), finished("b", WHOLE)) is None
    assert after(board, 5, finished("c", WHOLE, "r0")) is None
    assert after(board, 5, finished("c", WHOLE)) == WHOLE


def test_a_result_outlives_a_node_that_exits(board):
    after(board, 1, finished("a", WHOLE))
    assert after(board, 100, finished("b", WHOLE), finished("c", WHOLE)) == WHOLE


def test_a_result_is_void_once_its_node_has_begun_another_run(board):
    after(board, 1, finished("a", WHOLE), solving("a", run="r2"))
    assert after(board, 2, finished("b", WHOLE), finished("c", WHOLE)) is None


def test_a_due_refit_is_waited_for(board):
    assert after(board, 1, *all_of(WHOLE), finished("b", WHOLE, refit_due=True)) is None
    newer = result_of("abc", version=2)
    assert after(board, 2, *all_of(newer, "r2")) == newer


def test_a_network_that_refits_for_ever_ends_with_its_second_model(board):
    assert after(board, 1, *all_of(WHOLE, refit_due=True)) is None
    assert after(board, 2, solving("a", run="r2", refit_due=True)) is None
    newer = result_of("abc", version=2)
    assert after(board, 3, *all_of(newer, "r2", refit_due=True), solving("a", run="r3")) == newer


def test_a_partial_result_counts_once_the_missing_have_had_time_to_answer(board):
    assert after(board, 0.1, *all_of(WITHOUT_C)) is None
    assert after(board, 2) == WITHOUT_C
    assert after(board, 2, accept_partial=False) is None


def test_a_partial_result_waits_while_a_missing_node_works(board):
    assert after(board, 2, *all_of(WITHOUT_C), solving("c", run="r2")) is None
    assert after(board, 50, solving("c", run="r2")) is None
    assert after(board, 61) == WITHOUT_C


def test_a_missing_node_that_only_ever_waits_does_not_hold_the_result_for_ever(board):
    waiting = Report(node="c", state="waiting")
    assert after(board, 2, *all_of(WITHOUT_C), waiting) is None
    assert after(board, 8, waiting) is None
    assert after(board, 13, waiting) == WITHOUT_C


def test_the_larger_side_of_a_partition_wins_even_if_it_ends_later(board):
    assert after(board, 2, finished("c", ONLY_C, "r2"), solving("a"), solving("b")) is None
    assert after(board, 3, finished("a", WITHOUT_C), Report(node="b", state="partial")) is None
    assert after(board, 4, finished("b", WITHOUT_C)) == WITHOUT_C


def test_sides_that_hear_each_other_again_are_given_time_to_unite(board):
    healed = finished("c", ONLY_C, "r2", heard_s_ago={"b": 0.1})
    assert after(board, 2, *all_of(WITHOUT_C), healed) is None


@pytest.mark.parametrize(("bad_input", "status"), [(True, 2), (False, 1)])
def test_a_failed_node_ends_the_watch_with_its_reason(board, bad_input, status):
    with pytest.raises(AgentdError, match="b has no column y") as caught:
        after(
            board,
            1,
            Report(node="b", state="failed", detail="b has no column y", bad_input=bad_input),
        )
    assert caught.value.exit_status == status


def test_a_monitor_with_another_file_is_told_so(board):
    with pytest.raises(InputError, match=r"differ in their nodes \(d\)"):
        after(board, 1, finished("a", result_of("abcd")))


def test_a_result_is_fetched_again_only_from_a_node_that_restarted(board):
    done = {"node": "a", "state": "converged", "run": "r1"}
    after(board, 1, finished("a", WHOLE, bytes_sent=900), Report(**done, bytes_sent=950))
    assert not board.entries["a"].owes_result
    after(board, 2, Report(**done, bytes_sent=10))
    assert board.entries["a"].owes_result


def test_columns_are_united_in_node_order():
    def part(node, **fields):
        return result_of("abc", kind="columns", part_of=node, **fields)

    whole = merge_results(
        [
            part("a", coefficients={"z": 1.0}, levels={}, intercept=None, target=None),
            part("b", coefficients={}, intercept=0.0, labels=["no", "yes"], target="y"),
            part("c", coefficients={"k=on": 3.0}, levels={"k": ["off", "on"]}),
        ]
    )
    assert list(whole.coefficients.items()) == [("z", 1.0), ("k=on", 3.0)]
    assert (whole.intercept, whole.labels, whole.target) == (0.0, ["no", "yes"], "y")
    assert (whole.levels, whole.part_of, whole.variables) == ({"k": ["off", "on"]}, UNSET, UNSET)


def test_variables_are_united():
    parts = [result_of("ab", kind="coupled", variables={n: {"x": 1.0}}) for n in "ab"]
    assert merge_results(parts).variables == {"a": {"x": 1.0}, "b": {"x": 1.0}}


def test_rows_that_disagree_are_never_passed_off_as_one_model():
    with pytest.raises(AgentdError, match="different models"):
        merge_results([WHOLE, result_of("abc", coefficients={"x": 2.1})])
    diverged = [result_of("ab", status="diverged", coefficients={"x": math.nan}) for _ in "ab"]
    assert merge_results(diverged).status == "diverged"


def test_the_result_of_other_settings_is_refused_once_a_reload_would_have_shown(board):
    theirs = settings_of(board.topology) | {"problem.l1": "500.0"}
    assert after(board, 1, *all_of(WHOLE, settings=theirs)) is None
    with pytest.raises(InputError, match=r"problem.l1 is 500.0 on the network"):
        after(board, 4)
    assert after(board, 5, *all_of(WHOLE, settings=settings_of(board.topology))) == WHOLE


@pytest.mark.parametrize("fields", [{"nodes": "abc"}, {"nodes": "ab", "missing": ["c"]}])
def test_a_provisional_result_is_complete_without_the_remembered_node(board, fields):
    result = result_of(status="provisional", remembered={"c": "2026-01-01T00:00:00Z"}, **fields)
    assert after(board, 0.1, finished("a", result), finished("b", result)) is None
    assert after(board, 2) == result
    assert after(board, 2, accept_partial=False) is None
    assert (result.exit_status, WITHOUT_C.exit_status) == (0, 3)
