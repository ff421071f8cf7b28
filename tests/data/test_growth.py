"""A shard that grows is the shard that a fresh start would read."""

import random

import pytest

from agentd.data import growth
from agentd.data.formats.delimited.parser import DelimitedParser
from agentd.data.growth import GrowingShard
from agentd.data.reader import node_reader
from agentd.data.shard import node_shard
from tests.support.shards import configured, saved, shard_of

HEADER = "at,room,x,y\n"
KEYS = [
    "holdout: 0.2",
    "derive: {z: 'lag(x, 2)'}",
    "time: at, derive: {z: 'lag(x, 2)'}",
    "kind: columns, key: at",
    "time: at, every: 3min",
    "window: 50",
    "derive: {w: 'max(x - 0.2, 0)', o: '2 * x'}, weights: w, offset: o",
    "time: at, window: 1h, derive: {z: 'lag(x, 2)'}",
]


def lines(start, count, rooms=("hall", "roof")):
    rng = random.Random(start)
    return "".join(
        f"{1717200000 + 60 * k},{rng.choice(rooms)},{'' if k % 13 == 5 else rng.random()},{k}\n"
        for k in range(start, start + count)
    )


def append(path, text):
    with path.open("a") as file:
        file.write(text)


def fresh(topology):
    table = node_reader(topology, "a").read(whole_lines_only=True, is_growing=True)
    return node_shard(topology, "a", table)


@pytest.fixture(autouse=True)
def parsed(monkeypatch):
    """How many lines went to the parser, call by call."""
    counts, add = [], DelimitedParser.add

    def counting(parser, first, block):
        counts.append(len(block))
        add(parser, first, block)

    monkeypatch.setattr(DelimitedParser, "add", counting)
    monkeypatch.setattr(growth, "FEWEST_ROWS", 100)
    return counts


@pytest.mark.parametrize("keys", KEYS)
def test_only_appended_lines_are_parsed(tmp_path, parsed, keys):
    path, topology = saved(tmp_path, HEADER + lines(0, 700)), configured(tmp_path, keys)
    growing = GrowingShard(topology, "a")
    first = growing.load(whole_lines_only=True)
    expected, more = fresh(topology).digest, lines(700, 30)
    for piece in (more[:100], more[100:101], more[101:]):
        append(path, piece)
        parsed.clear()
        shard = growing.load(whole_lines_only=True)
        assert sum(parsed) == piece.count("\n")
        anew = fresh(topology)
        assert (shard.digest, shard.dropped) == (anew.digest, anew.dropped)
    assert first.digest == expected


CHANGES = {
    "a new level": lambda path: append(path, lines(700, 5, ["yard"])),
    "a late row": lambda path: append(path, "1717200030,hall,1,2\n"),
    "a dead sensor": lambda path: append(
        path, "".join(f"{1717300000 + k},hall,,1\n" for k in range(300))
    ),
    "more than there is room for": lambda path: append(path, lines(700, 200)),
    "damage": lambda path: append(path, "\0\0\0\0" + lines(700, 5)),
    "an edit": lambda path: path.write_text(path.read_text().replace(",300\n", ",301\n")),
    "an edit and a row": lambda path: path.write_text(
        path.read_text().replace(",300\n", ",301\n") + lines(700, 1)
    ),
    "a shorter file": lambda path: path.write_text(HEADER + lines(5, 650)),
}


@pytest.mark.parametrize("keys", KEYS[1:3])
@pytest.mark.parametrize("change", CHANGES)
def test_any_other_change_gives_what_a_fresh_start_would(tmp_path, keys, change):
    path, topology = saved(tmp_path, HEADER + lines(0, 700)), configured(tmp_path, keys)
    growing = GrowingShard(topology, "a")
    growing.load(whole_lines_only=True)
    for step in (CHANGES[change], lambda path: append(path, lines(5000, 4))):
        step(path)
        shard, anew = growing.load(whole_lines_only=True), fresh(topology)
        assert (shard.digest, shard.warnings) == (anew.digest, anew.warnings)


def test_a_new_file_in_a_folder_is_the_only_one_parsed(tmp_path, parsed):
    (logs := tmp_path / "logs").mkdir()
    saved(logs, HEADER + lines(0, 700), "1.csv")
    growing = GrowingShard(topology := configured(tmp_path, data="logs"), "a")
    growing.load(whole_lines_only=True)
    saved(logs, HEADER + lines(700, 10), "2.csv")
    parsed.clear()
    shard = growing.load(whole_lines_only=True)
    assert sum(parsed) == 10 and shard.digest == fresh(topology).digest


def test_a_daemon_leaves_out_the_interval_that_is_filling(tmp_path):
    saved(tmp_path, HEADER + lines(0, 25))
    growing = GrowingShard(configured(tmp_path, "time: at, every: 10min"), "a")
    assert growing.load(whole_lines_only=True).target.numbers.tolist() == [4.5, 14.5]


@pytest.mark.parametrize(
    ("before", "after", "problem"),
    [
        (HEADER + lines(0, 20), lines(20, 9, ["attic"]), {"holdout": 0.2}),
        (HEADER + lines(0, 20), lines(20, 9), {"kind": "columns", "key": "at"}),
        ("x,y\n1,on\n2,on\n", "3,off\n", {"loss": "logistic"}),
        ("1 1:2\n2 2:3\n", "3 7:1\n", {"target": None}),
    ],
)
def test_the_head_has_the_digest_from_before_the_append(tmp_path, before, after, problem):
    earlier = shard_of(tmp_path, before, **problem)
    later = shard_of(tmp_path, before + after, **problem)
    assert later.head(earlier.rows).digest == earlier.digest != later.digest
