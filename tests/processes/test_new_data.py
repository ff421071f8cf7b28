"""A standing daemon keeps its model current as its file changes."""

from datetime import datetime

import pytest

from tests.support.problems import own_part
from tests.support.processes import wait_for


def test_appended_replaced_and_rotated_files_are_refitted(rooms):
    net = rooms()
    net.start()
    result = net.wait_until_right()
    net.append("a", 7)
    result = net.wait_until_right(result)
    net.write("b", 40)
    result = net.wait_until_right(result)
    net.path("a").rename(net.folder / "a.csv.1")
    net.wait_for_report("a", lambda report: "keeping the last good data" in str(report.warnings))
    net.write("a", 25)
    assert net.wait_until_right(result).version == 4


def test_a_half_written_line_is_not_read_even_after_a_restart(rooms):
    net = rooms("a")
    net.start()
    first = net.wait_until_right()
    whole = net.next_lines("a", 3)
    rows = net.rows["a"]
    last = net.next_lines("a", 1)
    net.rows["a"], later = rows, net.rows["a"]
    net.append_text("a", whole + last[:-12])  # the digits so far are a number too
    second = net.wait_until_right(first)
    net.daemons["a"].kill()
    net.start()
    net.wait_until_right(first)
    net.rows["a"] = later
    net.append_text("a", last[-12:])
    net.wait_until_right(second)


def test_a_bad_file_keeps_the_last_good_model_and_shows_in_status(agentd, rooms):
    net = rooms()
    net.start()
    good = net.wait_until_right()
    net.append_text("a", "1,2,oops,4,5\n")
    net.daemons["a"].wait_to_say("keeping the last good data")
    status = "\n".join(agentd.succeed("status", net.file, "--timeout", 60).stdout)
    assert "line 42" in status and "oops" in status
    assert net.model("a") == own_part(good, "a")
    net.append("b", 5)
    newer = net.wait_until_right(good)
    net.write("a", 30)
    net.wait_until_right(newer)
    assert net.wait_for_report("a").warnings == []


def test_a_node_may_start_before_its_file_exists(rooms):
    net = rooms()
    net.path("a").unlink()
    net.start()
    net.wait_for_report("a", lambda report: "waiting for its data file" in report.detail)
    net.wait_for_report("b", lambda report: report.detail == "waiting for a")
    net.write("a", 40)
    net.wait_until_right()


def test_each_warning_of_the_result_is_logged_once(rooms):
    net = rooms(problem={"min_rows": 10})
    net.write("a", 5)
    net.append_text("b", "1,2\n")
    net.append("b", 5)
    net.start()
    first = net.wait_for_result()
    assert len(first.warnings) == 2
    net.append("b", 5)
    net.wait_for_result(lambda result: result.rows > first.rows)
    for daemon in net.daemons.values():
        daemon.wait_to_say("model version 2")
        assert len(daemon.said("warning: a: it has fewer than 10 usable rows")) == 1
        assert len(daemon.said("warning: b")) == 1


@pytest.mark.slow
def test_a_window_keeps_the_newest_rows(rooms):
    net = rooms("a", problem={"window": 25})
    net.start()
    first = net.wait_until_right()
    net.append("a", 10)
    assert net.wait_until_right(first).rows == first.rows == 25


@pytest.mark.slow
def test_constant_appends_on_every_node_give_a_steady_series_of_models(rooms):
    net = rooms("abc")
    net.start()
    net.wait_until_right()
    seen = {}

    def append_and_look():
        for name in net.names:
            net.append(name, 1)
        model = net.model("a")
        seen[model.version] = model
        return len(seen) > 4

    wait_for(append_and_look)
    models = list(seen.values())
    assert {model.status for model in models} == {"converged"}
    for figure in (lambda m: m.version, lambda m: m.rows, lambda m: datetime.fromisoformat(m.time)):
        assert list(map(figure, models)) == sorted(map(figure, models))
    assert len({model.rows for model in models}) == len(models)
    net.wait_until_right()


@pytest.mark.parametrize(
    "method", ["auto", *(pytest.param(m, marks=pytest.mark.slow) for m in ("ic-admm", "c-admm"))]
)
def test_one_percent_more_rows_take_at_most_half_the_iterations_of_a_cold_start(
    agentd, rooms, method
):
    net = rooms("abc", rows=400, columns=10, model="logistic", solver={"method": method})
    net.start()
    first = net.wait_until_right()
    net.append("b", 12)
    warm = net.wait_until_right(first)
    cold = agentd("simulate", net.file, "--json").result()
    print(f"{method}: {warm.iterations} iterations warm, and {cold.iterations} cold")
    assert warm.iterations <= cold.iterations / 2
