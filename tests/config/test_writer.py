from pathlib import Path

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from agentd.config.graph import graph_from_links
from agentd.config.loader import parse_topology
from agentd.config.names import names_fault
from agentd.config.topology import Address, NodeSpec, Problem
from agentd.config.writer import dump_topology

PATH = Path("/site/net.yaml")
ROWS = """\
version: 1
name: office
problem:
  loss: logistic
  target: '61'
  l1: 1
  bounds: [0, null]
  intercept: false
  missing: ['-200']
  format: {delimiter: "\\t", header: false, skip: 0}
nodes:
  'no': {address: '[::1]:7401', listen: '*:7401', data: shards/a.csv}
  b: {address: 'b:7402', data: /elsewhere/b.csv, format: {decimal: ','}}
  c: {address: 'c:7403'}
links: ring
solver:
  method: ic-admm
  c: 0.1
  tolerance: 1.0e-09
network:
  keys: /etc/keys
"""
COUPLED = """\
version: 1
problem:
  kind: coupled
  constraints:
    power: 189.2
    flow: 0
    emissions: {at_least: 0, at_most: 90}
nodes:
  a: {address: 'a:1', data: a.csv}
  b: {address: 'b:1'}
  c: {address: 'c:1'}
links:
  - [a, c]
  - [b, c]
"""


@pytest.mark.parametrize("text", [ROWS, COUPLED], ids=["rows", "coupled"])
def test_a_tidy_file_is_written_back_unchanged(text):
    assert dump_topology(parse_topology(text, PATH), PATH.parent) == text


def test_paths_still_lead_to_the_same_files_from_another_folder():
    topology = parse_topology(COUPLED, PATH)
    moved = Path("/other/net.yaml")
    text = dump_topology(topology, moved.parent)
    assert parse_topology(text, moved) == replace(topology, path=moved)


TEXT = st.text(min_size=1, max_size=12) | st.sampled_from(["null", "~", "010", "<<", "a: b", "#"])


@settings(derandomize=True, deadline=None, max_examples=150)
@given(TEXT.filter(lambda name: not names_fault([name, "b", "c"])), TEXT, st.floats(0, 1e300))
def test_any_text_and_number_loads_back_equal(name, column, l1):
    assume(column.strip())
    names = [name, "b", "c"]
    topology = replace(
        parse_topology(COUPLED, PATH),
        name=name,
        problem=Problem(loss="squared", target=column, missing=(column,), l1=l1),
        nodes={n: NodeSpec(Address("h", i), data=PATH.parent / n) for i, n in enumerate(names, 1)},
        graph=graph_from_links(names, [(name, "c"), ("b", "c")]),
    )
    assert parse_topology(dump_topology(topology, PATH.parent), PATH) == topology


def test_the_reading_keys_survive_being_written(tmp_path):
    keys = """
        format: {long: {name: id, value: v}, dates: dmy, query: "select a, b from t"},
        rename: {"T (S/N: 7)": t, "no": "010"}, missing: {t: [99, MM]}, valid: {t: [null, 60]},
        time: [day, clock], timezone: Europe/Berlin, every: 10min, window: 30d,
        derive: {z: "max(`a b`, 0)", a: z * 2}
    """
    text = f"problem: {{loss: squared, {keys}}}\nnodes: {{a: {{data: logs/*.csv, {keys}}}}}"
    topology = parse_topology(text, tmp_path / "net.yaml")
    again = parse_topology(dump_topology(topology, tmp_path), topology.path)
    assert again == topology and list(again.nodes["a"].derive) == ["z", "a"]
