import random
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from agentd.config import document
from agentd.config.loader import MAX_FILE_MIB, load_topology, node_spec, parse_topology
from agentd.config.names import MAX_NODES
from agentd.config.topology import Address, Constraint, Format, Network, NodeSpec, Problem, Solver
from agentd.errors import InputError

PATH = Path("/site/net.yaml")
OFFICE = """\
version: 1
problem:
  loss: logistic
  l1: 1
nodes:
  kitchen: {address: "127.0.0.1:7401", data: küche.csv}
  hall: {address: "127.0.0.1:7402", data: /data/hall.csv}
  roof: {address: "127.0.0.1:7403"}
links:
  - [kitchen, hall]
  - [hall, roof]
"""
LOSS_AND_L1 = "loss: logistic\n  l1: 1"


@pytest.fixture(params=[document._PARSER, yaml.SafeLoader], ids=["libyaml", "python"])
def either_parser(request, monkeypatch):
    monkeypatch.setattr(document, "_PARSER", request.param)


def edited(old, new):
    assert old in OFFICE
    return parse_topology(OFFICE.replace(old, new), PATH)


def many_nodes(count):
    nodes = "".join(f"  n{i}: {{address: 'n{i}:1', data: d.csv}}\n" for i in range(count))
    return f"problem: {{loss: squared}}\nlinks: ring\nnodes:\n{nodes}"


def test_defaults_are_filled_in_and_paths_start_from_the_file():
    topology = parse_topology(OFFICE, PATH)
    assert topology.problem == Problem(loss="logistic", l1=1.0)
    assert topology.solver == Solver()
    assert topology.network == Network(keys=Path("/site/keys"))
    assert topology.nodes == {
        "kitchen": NodeSpec(Address("127.0.0.1", 7401), data=Path("/site/küche.csv")),
        "hall": NodeSpec(Address("127.0.0.1", 7402), data=Path("/data/hall.csv")),
        "roof": NodeSpec(Address("127.0.0.1", 7403)),
    }
    assert topology.graph == {"kitchen": ("hall",), "hall": ("kitchen", "roof"), "roof": ("hall",)}


@pytest.mark.parametrize(
    "name", ["no", "010", "1.10", "22:22", "2026-01-02", "null", "1e-4", "屋根 2", "a&b's"]
)
def test_names_stay_text(name, either_parser):
    assert edited("roof", name).graph[name] == ("hall",)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("l1: 1e-4", 0.0001),
        ("l1: 010", 10),
        ("window: 1_000", 1000),
        ("window: 1e3", 1000),
        ("target: 61", "61"),
        ("positive: no", "no"),
        ("missing: [-200, null, 1.0]", ("-200", "null", "1.0")),
        ("ignore: date", ("date",)),
        ("bounds: [0, null]", (0, None)),
        ("bounds: [-.inf, 2]", (None, 2)),
        ("intercept: NO", False),
        ("kind: Columns", "columns"),
        ("target: null", None),
        ('format: {delimiter: "\\t", skip: 0}', Format(delimiter="\t", skip=0)),
        ("format: {delimiter: Tab, decimal: ','}", Format(delimiter="\t", decimal=",")),
    ],
)
def test_the_schema_types_each_scalar(line, expected, either_parser):
    assert getattr(edited("l1: 1", line).problem, line.partition(":")[0]) == expected


def test_a_users_loss_is_not_imported():
    assert edited("logistic", "no_such.module:Pinball").problem.loss == "no_such.module:Pinball"


def test_constraints():
    problem = edited(LOSS_AND_L1, "kind: coupled\n  constraints: {p: 2, e: {at_most: 9}}").problem
    assert problem.constraints == {"p": Constraint(2, 2), "e": Constraint(None, 9)}


def test_one_node_needs_no_links():
    text = "problem: {loss: huber}\nnodes: {a: {address: 'a:1', data: d}}\nsolver:\n"
    assert parse_topology(text, PATH).graph == {"a": ()}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version: 1", "version: 2\nnew: 1", ":1: version: this agentd reads version 1"),
        ("l1: 1", "traget: y", ":4: problem.traget: unknown key; did you mean 'target'"),
        ("l1: 1", "L1: 1", "did you mean 'l1'"),
        ("l1: 1", "l1: 1\n  l1: 2", ":5: problem.l1: repeats the key of line 4"),
        ("l1: 1", "l1: -1", "must be 0 or more"),
        ("l1: 1", "l1: .nan", "finite number"),
        ("l1: 1", "l1: 1e999", "finite number"),
        ("l1: 1", "l1: 0,5", "finite number"),
        ("l1: 1", "l1: 1:30", "finite number"),
        ("l1: 1", "l1:", "has no value"),
        ("l1: 1", "holdout: 1", "from 0 to below 1"),
        ("l1: 1", "bounds: [2, 1]", "swap them"),
        ("l1: 1", "huber_delta: 2", "applies to the huber loss"),
        ("l1: 1", "key: id", "applies to kind columns, not rows"),
        ("l1: 1", "window: 5\n  kind: columns", "applies to kind rows"),
        ("l1: 1", "kind: coupled", ":3: problem.loss: applies to kind rows or columns"),
        ("l1: 1", "target: y\n  features: [x, Y]", "already named in `target`"),
        ("l1: 1", "features: [x]\n  ignore: [y]", "cannot go with `features`"),
        ("l1: 1", "format: {encoding: hex}", "unknown encoding"),
        ("l1: 1", "l1: !!float 1", "tags are not supported"),
        ("l1: 1", "l1: &a [*a]", "aliases are not supported"),
        ("l1: 1", "l1: " + "[" * 1000 + "]" * 1000, "nest(ed|ing)"),
        ("l1: 1", "l1: \x07", ":4: holds a control character"),
        ("  l1", "\tl1", ":4: not valid YAML .* spaces, not tabs"),
        ("logistic", "logisitc", "did you mean 'logistic'"),
        ("  loss: logistic\n", "", "needs a `loss`"),
        (LOSS_AND_L1, "kind: coupled", "needs `constraints`"),
        (LOSS_AND_L1, "kind: coupled\n  constraints: {Upper: 1}", "name of its own"),
        ("version: 1", "solver: {c: 1}", "method auto; .* ic-admm or c-admm"),
        ("version: 1", "solver: {method: c-admm, beta: 1}", "set the method to ic-admm"),
        ("version: 1", "solver: {method: dc-admm}", "does not solve kind rows"),
        ("version: 1", "solver: {tolerance: 0}", "must be above 0"),
        ("version: 1", "solver: {max_iterations: 1.5}", "whole number"),
        ("version: 1", "network: {security: no}", "did you mean 'none'"),
        ("version: 1", "version: 1\n---", "a second YAML document"),
        ("127.0.0.1:7403", "localhost:7401", ":8: nodes.roof.address: 'kitchen' has"),
        ("127.0.0.1:7403", "0.0.0.0:7403", "move it to `listen`"),
        ('"127.0.0.1:7403"', "[::1]:7403", "address in quotes"),
        ('"127.0.0.1:7403"', "*:7403", "address in quotes"),
        (
            'address: "127.0.0.1:7402", data: /data/hall.csv}\n  roof: {address: "127.0.0.1:7403"',
            "data: hall.csv}\n  roof: {",
            "neither 'hall' nor 'roof' has an `address`",
        ),
        ('address: "127.0.0.1:7403"', "listen: '*:7403'", "needs an `address`"),
        ("data:", "data: null}  #", "no node has `data`"),
        ("roof", "a/b", "would be a path"),
        ("roof", "..", "would be a path"),
        ("roof", '"a\\e"', "control"),
        ("roof", "Monitor", "reserved"),
        ("roof", "HALL", "same as 'hall'"),
        ("roof", "é" * 31, "longer than 60 bytes"),
        ("[hall, roof]", "[hall, rof]", ":11: links: 'rof' is not in `nodes`; did you mean 'roof'"),
        ("[hall, roof]", "[hall, hall]", "linked to itself"),
        ("[hall, roof]", "[hall, roof, kitchen]", "a pair of nodes"),
        ("  - [hall, roof]\n", "", r"2 pieces: \[kitchen, hall\], \[roof\]"),
        (OFFICE[OFFICE.index("links") :], "", "`links` is missing"),
        (OFFICE, "# nothing", "is empty"),
    ],
    ids=lambda text: ascii(text[:24]),
)
def test_a_fault_is_named_with_its_place_and_fix(old, new, message, either_parser):
    with pytest.raises(InputError, match=f"^/site/net.yaml.*{message}"):
        edited(old, new)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_files_as_editors_save_them(tmp_path, encoding, newline):
    path = tmp_path / "net.yaml"
    path.write_text(OFFICE, encoding=encoding, newline=newline)
    assert load_topology(path) == parse_topology(OFFICE, path)


def test_unreadable_files(tmp_path):
    (tmp_path / "legacy").write_text(OFFICE, encoding="cp1252")
    (tmp_path / "huge").write_bytes(b"#" * ((MAX_FILE_MIB << 20) + 1))
    faults = {".": "is a folder", "gone": "No such", "legacy": ":6: .* UTF-8", "huge": "limit"}
    for name, message in faults.items():
        with pytest.raises(InputError, match=message):
            load_topology(tmp_path / name)


def test_the_limit_on_nodes():
    assert len(parse_topology(many_nodes(MAX_NODES), PATH).graph) == MAX_NODES
    with pytest.raises(InputError, match="over the limit"):
        parse_topology(many_nodes(MAX_NODES + 1), PATH)


def test_an_unknown_node_suggests_the_nearest():
    with pytest.raises(InputError, match="no node 'Kitchn'; did you mean 'kitchen'"):
        node_spec(parse_topology(OFFICE, PATH), "Kitchn")


KEYS = [
    key
    for struct in (Problem, Solver, Network, NodeSpec, Format, Constraint)
    for key in struct.__struct_fields__
]
WORDS = st.sampled_from([*KEYS, "coupled", "ring", "hall", "a:1", "1e400", "-1", "0.5", "\ud800"])
TREES = st.recursive(
    WORDS | st.none() | st.floats() | st.integers() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=5,
)


def assert_loads_or_is_refused(text):
    try:
        topology = parse_topology(text, PATH)
    except InputError as error:
        assert str(error).startswith(str(PATH))
    else:
        assert list(topology.graph) == list(topology.nodes)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.integers(0, len(OFFICE)), st.integers(0, 20), st.text() | st.text("[]{}:,-&*!?|'\"\n "))
def test_arbitrary_text_raises_only_input_errors(start, length, junk):
    assert_loads_or_is_refused(OFFICE[:start] + junk + OFFICE[start + length :])


def test_arbitrary_bytes_raise_only_input_errors(tmp_path):
    generator, path, refused = random.Random(0), tmp_path / "net.yaml", 0
    for _ in range(300):
        content = bytearray(OFFICE.encode(generator.choice(["utf-8", "utf-16", "utf-32"])))
        start = generator.randrange(len(content))
        content[start : start + generator.randrange(9)] = generator.randbytes(
            generator.randrange(9)
        )
        path.write_bytes(content)
        try:
            load_topology(path)
        except InputError as error:
            assert str(error).startswith(str(path))
            refused += 1
    assert 0 < refused < 300


@settings(derandomize=True, deadline=None, max_examples=40)
@given(TREES)
def test_arbitrary_values_raise_only_input_errors(tree):
    value = yaml.safe_dump([tree], default_flow_style=True).strip()[1:-1]
    for key in KEYS:
        assert_loads_or_is_refused(OFFICE.replace("l1: 1", f"{key}: {value}"))
        for wrapper in ("problem: {format: {%s}}", "solver: {%s}", "network: {%s}"):
            section = wrapper % f"{key}: {value}"
            rest = OFFICE[OFFICE.index("nodes") :] if "problem" in section else OFFICE
            assert_loads_or_is_refused(f"{rest}{section}")
        assert_loads_or_is_refused(OFFICE.replace("data: küche.csv", f"{key}: {value}"))
    assert_loads_or_is_refused(OFFICE.replace("[hall, roof]", value))
