import errno
import logging
import os
import sqlite3
from contextlib import closing

import pytest

from agentd.config.loader import load_topology
from agentd.daemon.feed import Feed
from agentd.daemon.state import StateFolder
from agentd.errors import InputError

TOPOLOGY = """
problem: {loss: squared, target: y}
nodes: {a: {address: "127.0.0.1:7400", data: a.csv}}
"""


@pytest.fixture
def file(tmp_path):
    return tmp_path / "a.csv"


@pytest.fixture
def follow(tmp_path, file, caplog):
    caplog.set_level(logging.INFO)
    (tmp_path / "topology.yaml").write_text(TOPOLOGY)
    state = StateFolder(tmp_path / "state", "a")

    def follow(text, follows=True):
        file.write_text(text)
        feed = Feed(load_topology(tmp_path / "topology.yaml"), "a", state, follows=follows)
        feed.open()
        return feed

    yield follow
    state.close()


def append(file, text):
    with file.open("a") as end:
        end.write(text)


def test_a_file_saved_with_no_last_line_end_is_read_whole(follow):
    assert follow("x,y\n1,2\n3,4").data.rows == 2


def test_a_last_line_that_cannot_be_whole_is_left_for_later(follow):
    assert follow("x,y\n1,2\n3,4\n5,-").data.rows == 2


def test_a_last_value_that_is_shorter_than_all_before_it_is_left_for_later(follow):
    assert follow("x,y\n" + "1,20.25\n" * 30 + "5,2").data.rows == 30


def test_a_bad_file_is_an_error_when_there_is_no_good_data_to_keep(follow):
    with pytest.raises(InputError, match="line 4"):
        follow("x,y\n1,2\n3,4\n5,oops\n7,8\n")


def test_saving_the_same_rows_again_is_no_new_data(follow, file):
    feed = follow("x,y\n1,2\n3,4\n")
    file.write_text("x,y\r\n1.0,2\r\n3,4\r\n")
    assert feed.has_changed(float("inf")) and not feed.refresh()


def test_a_file_that_is_emptied_in_place_keeps_its_data_until_rows_return(follow, file):
    feed = follow("x,y\n1,2\n3,4\n")
    file.write_text("")
    assert not feed.refresh() and feed.data.rows == 2 and feed.warning
    file.write_text("x,y\n5,6\n")
    assert feed.refresh() and feed.data.rows == 1 and not feed.warning


def test_a_remark_that_arises_later_is_logged_once(follow, file, caplog):
    feed = follow("x,y\n1,2\n3,4\n")
    for _ in range(3):
        append(file, "5,\n6,7\n8,9")
        feed.refresh()
        append(file, "\n")
    assert sum("has no line end" in line for line in caplog.messages) == 1
    assert sum("miss" in line for line in caplog.messages) == 1


def test_a_read_error_keeps_the_data_and_is_tried_again(follow, file, monkeypatch):
    def fail(*arguments, **options):
        raise OSError(errno.EIO, "Input/output error")

    feed = follow("x,y\n1,2\n3,4\n")
    append(file, "5,6\n")
    with monkeypatch.context() as broken:
        broken.setattr(os, "pread", fail)
        assert not feed.refresh() and "Input/output error" in feed.warning
    assert feed.has_changed(float("inf")) and feed.refresh() and feed.data.rows == 3


def test_a_table_of_variables_is_never_read_in_part(follow, file, tmp_path):
    coupled = TOPOLOGY.replace("loss: squared, target: y", "kind: coupled, constraints: {power: 1}")
    (tmp_path / "topology.yaml").write_text(coupled)
    feed = follow("linear,power\n1,1\n2,1\n")
    file.write_text("linear,power\n1,1\n2,5")
    assert not feed.refresh()
    assert feed.data.rows == 2
    assert "no line end" in feed.warning


def test_a_change_shows_before_it_is_loaded_unless_changes_have_brought_nothing(follow, file):
    feed = follow("x,y\n1,2\n3,4\n")
    assert not feed.is_behind
    append(file, "5,6\n")
    assert feed.is_behind and feed.refresh() and not feed.is_behind
    append(file, "7,oops\n")
    assert not feed.refresh()
    append(file, "8,9\n")
    assert not feed.is_behind


def test_a_single_run_leaves_half_a_line_of_a_file_that_a_daemon_has_followed(follow, file):
    follow("x,y\n1,2\n3,4\n")
    assert follow("x,y\n1,2\n3,4\n5,6", follows=False).data.rows == 2


def test_a_single_run_reads_a_last_line_that_only_looks_cut_and_says_so(follow, caplog):
    assert follow("x,y\n" + "1,20.25\n" * 30 + "5,2", follows=False).data.rows == 31
    assert "looks cut short" in caplog.text


def test_rows_that_fall_sharply_are_a_warning_until_half_are_back(follow, file):
    feed = follow("x,y\n" + "1,2\n" * 40)
    file.write_text("x,y\n")
    assert feed.refresh() and "fallen from 40" in feed.warning
    append(file, "3,4\n" * 19)
    assert feed.refresh() and feed.data.warnings == [feed.warning]
    append(file, "3,4\n")
    assert feed.refresh() and not feed.warning and not feed.data.warnings


def test_a_database_is_followed_through_its_log(tmp_path, file, follow):
    feed = follow("")
    file.unlink()
    with closing(sqlite3.connect(file, isolation_level=None)) as store:
        store.executescript("pragma journal_mode=wal; create table air (x, y)")
        for rows in (1, 2):
            store.execute("insert into air values (?, 1)", [rows])
            assert feed.has_changed(float("inf")) and feed.refresh() and feed.data.rows == rows
            assert not feed.is_behind


def test_a_folder_is_followed_through_a_rotation(tmp_path, follow):
    (tmp_path / "topology.yaml").write_text(TOPOLOGY.replace("a.csv", "logs"))
    feed = follow("")
    (logs := tmp_path / "logs").mkdir()
    (logs / "now.csv").write_text("x,y\n1,2\n3,4\n")
    assert feed.refresh() and feed.data.rows == 2
    (logs / "now.csv").rename(logs / "now.csv.1")
    (logs / "now.csv").write_text("x,y\n5,6\n7,8")
    assert feed.has_changed(float("inf")) and feed.refresh() and feed.data.rows == 3


def test_a_half_written_lp_model_is_not_used(tmp_path):
    (tmp_path / "topology.yaml").write_text(
        "problem: {kind: coupled, constraints: {feeder: 5}}\n"
        'nodes: {a: {address: "127.0.0.1:7400", data: a.lp}}\n'
    )
    file, start = tmp_path / "a.lp", "min\n cost: x\nst\n feeder: x <= 0\n need: x >= 1"
    file.write_text(f"{start}\nend\n")
    with closing(StateFolder(tmp_path / "state", "a")) as state:
        feed = Feed(load_topology(tmp_path / "topology.yaml"), "a", state, follows=True)
        feed.open()
        file.write_text(f"{start}2")
        assert not feed.refresh() and "half written" in feed.warning
        append(file, "5\nend")
        assert feed.refresh() and not feed.warning
        assert feed.data.private.low.tolist() == [125]
