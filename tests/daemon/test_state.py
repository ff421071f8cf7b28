import os
import time
from contextlib import closing
from functools import partial

import pytest
from msgspec.structs import replace

from agentd.daemon.state import CHECKPOINT, MODEL, StateFolder
from agentd.protocol.checkpoint import encode_checkpoint
from agentd.protocol.memory import Edition, Memory
from agentd.protocol.result import Result

RESULT = Result(
    status="converged",
    method="auto",
    iterations=1,
    rounds=1,
    objective=1.0,
    gap=0.0,
    consensus_error=0.0,
    bytes_sent=0,
    nodes=["a"],
)
MEMORY = Memory(Edition(3, "digest"))
WHOLE = encode_checkpoint("a", MEMORY)


@pytest.fixture
def state(tmp_path):
    folder = StateFolder(tmp_path, "a")
    yield folder
    folder.close()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "torn"),
        (bytes(len(WHOLE)), "torn"),
        (WHOLE[:-1] + b"?", "torn"),
        (WHOLE.replace(b"checkpoint 1", b"checkpoint 9"), "has format 9"),
        (encode_checkpoint("b", MEMORY), "belongs to node b"),
    ],
    ids=["empty", "zeroed", "one byte wrong", "another format", "another node"],
)
def test_an_unusable_checkpoint_is_named_and_ignored(state, caplog, content, words):
    (state.path / CHECKPOINT).write_bytes(content)
    assert state.recall() == Memory()
    assert words in caplog.text


def test_versions_never_go_back_although_the_checkpoint_is_older_than_the_model(state):
    state.save(MEMORY)
    state.publish(replace(RESULT, version=4))
    assert (state.path / CHECKPOINT).read_bytes() == WHOLE
    assert state.recall().edition.version == 4
    state.save(Memory(Edition(4, "newer")), is_last=True)
    assert state.recall().edition == Edition(4, "newer")


def test_a_disk_that_is_full_is_warned_of_once_and_repaired(state, caplog):
    state.publish(RESULT)
    assert not state.needs_repair(time.monotonic())
    newer = replace(RESULT, version=2)
    for attempt in (lambda: state.publish(newer), state.repair):
        (state.path / f".{MODEL}.part").symlink_to("/dev/full")
        attempt()
        assert "No space left" in state.warnings[0] and b'"version": 1' in state.read(MODEL)
    assert len(caplog.messages) == 1 and state.needs_repair(float("inf"))
    state.repair()
    assert b'"version": 2' in state.read(MODEL) and not state.warnings


def test_a_deeply_nested_model_is_passed_over(state):
    (state.path / MODEL).write_bytes(b'{"x":' + b"[" * 100_000)
    (state.path / CHECKPOINT).write_bytes(WHOLE)
    assert state.recall() == MEMORY


def test_the_models_copy_is_open_to_all_follows_refits_and_is_made_good_at_start(tmp_path, request):
    request.addfinalizer(partial(os.umask, os.umask(0o077)))
    copy = tmp_path / "copy.json"
    with closing(StateFolder(tmp_path / "state", "a", copy)) as state:
        for version in (1, 2):
            state.publish(replace(RESULT, version=version))
            assert copy.read_bytes() == state.read(MODEL)
        modes = [path.stat().st_mode & 0o777 for path in (copy, state.path / MODEL)]
    assert modes == [0o644, 0o600]
    copy.write_text("outdated")
    with closing(StateFolder(tmp_path / "state", "a", copy)) as state:
        state.recall()
        assert b'"version": 2' in copy.read_bytes()
