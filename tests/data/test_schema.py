from itertools import permutations

import msgspec
import pytest

from agentd.data.schema import Offer, Schema, merge_offers
from agentd.errors import InputError
from tests.support.shards import agreed, shard_of


def shards_of(folder, *contents, **problem):
    return [shard_of(folder, text, "abcd"[n], **problem) for n, text in enumerate(contents)]


def test_columns_levels_and_labels_match_whatever_their_spelling(tmp_path):
    contents = "x,Room,y\n1,roof,+1\n2,Hall,1.0\n", " Y ;ROOM;X\n-1; hall ;3\n-1;attic;4\n"
    a, b = shards_of(tmp_path, *contents, loss="logistic")
    schema = agreed(a, b)
    assert schema.features == ["x", "Room=Hall", "Room=roof"]
    assert (schema.labels, schema.target, schema.rows) == (["-1", "1"], "y", 4)
    assert a.encode(schema).matrix.tolist() == [[1, 0, 1], [2, 1, 0]]
    assert b.encode(schema).matrix.tolist() == [[3, 1, 0], [4, 0, 0]]
    assert (a.encode(schema).target.tolist(), b.encode(schema).target.tolist()) == (
        [1, 1],
        [-1, -1],
    )


def test_the_merge_does_not_depend_on_the_tree(tmp_path):
    contents = "s,x,z,y\n", "x,s,y\n,p,1\n", "X,S,y\n1,q,2\n", "s,z,x,y\nQ,,2,3\nr,,2,3\n"
    offers = [shard.offer() for shard in shards_of(tmp_path, *contents)]
    merged = []
    for p, q, r, s in permutations(offers):
        merged.append(merge_offers(merge_offers(p, q), merge_offers(r, s)))
        merged.append(merge_offers(p, merge_offers(Offer(), merge_offers(q, merge_offers(r, s)))))
    assert all(offer == merged[0] for offer in merged)
    assert (merged[0].rows, merged[0].columns, merged[0].levels) == (
        3,
        ["s", "x"],
        {"s": ["Q", "r"]},
    )


def test_a_column_that_is_empty_on_one_node_drops_its_rows_as_pooling_would(tmp_path):
    a, b = shards_of(tmp_path, "x,z,y\n1,,2\n", "x,z,y\n3,4,5\n")
    assert agreed(a).features == ["x"]
    schema = agreed(a, b)
    assert (schema.features, schema.rows) == (["x", "z"], 1)
    assert a.encode(schema).matrix.shape == (0, 2)
    assert "no row here is used" in a.notices[0]


def test_libsvm_widths_may_differ_and_stay_small_on_the_wire(tmp_path):
    a, b = shards_of(tmp_path, "1 2:5\n", "2 0:3 100000:4\n", target=None)
    wire = msgspec.msgpack.encode(agreed(a, b))
    assert len(wire) + len(msgspec.msgpack.encode(b.offer())) < 200
    schema = msgspec.msgpack.decode(wire, type=Schema)
    for shard, expected in ((a, {"2": 5}), (b, {"0": 3, "100000": 4})):
        matrix = shard.encode(schema).matrix
        assert matrix.shape == (1, 3)
        assert {schema.features[j]: matrix[0, j] for j in matrix.indices} == expected


@pytest.mark.parametrize(
    ("first", "second", "positive", "labels"),
    [
        ("10", "9", None, ["9", "10"]),
        ("Yes", "no", None, ["no", "Yes"]),
        ("Yes", "no", "NO", ["Yes", "no"]),
        ("0", "1", "0.0", ["1", "0"]),
    ],
)
def test_the_positive_class(tmp_path, first, second, positive, labels):
    contents = f"x,y\n1,{first}\n", f"x,y\n1,{second}\n"
    shards = shards_of(tmp_path, *contents, loss="logistic", positive=positive)
    assert agreed(*shards).labels == labels


def many_levels(prefix):
    return "x,y\n" + "".join(f"{prefix}{n},1\n" for n in range(60))


@pytest.mark.parametrize(
    ("contents", "problem", "message"),
    [
        (["x,y\n1,2\n", "z,y\n1,2\n"], {}, "'x' is a feature on a but not on b, which has 'z'"),
        (["x,y\n1,2\n", "x,y\nerr,2\n"], {}, r"'x' is text on b \('err'\) and numbers on a"),
        (["x,y\n1,2\n", "1 1:2\n"], {}, "LIBSVM on b and a table of named columns on a"),
        (["x,y\n", "x,y\n1,\n"], {}, "no usable row on a, b"),
        (["x,y\n1,2\n"], {"ignore": ("w",)}, "problem.ignore: no node has a column 'w'"),
        (["x,y\n1,1\n", "x,y\n2,+1\n"], {"loss": "logistic"}, "only the class '1'"),
        (["x,y\n1,1\n1,2\n", "x,y\n2,3\n"], {"loss": "logistic"}, "classes '1', '2', '3'"),
        (["x,y\n1,0\n1,1\n"], {"loss": "logistic", "positive": "on"}, "'on' is not a class"),
        ([many_levels("p"), many_levels("q")], {}, "over 100"),
        (["s,s=q,y\np,1,1\nq,2,2\n"], {}, "name of an indicator"),
    ],
)
def test_a_disagreement_is_named(tmp_path, contents, problem, message):
    with pytest.raises(InputError, match=message):
        agreed(*shards_of(tmp_path, *contents, **problem))
