import networkx as nx
import pytest

from agentd.config import graph as graphs
from agentd.config.graph import (
    SHAPES,
    diameter,
    distances,
    graph_from_links,
    links_of,
    named_graph,
    pieces,
)


@pytest.mark.parametrize("count", [3, 4, 9])
@pytest.mark.parametrize(
    ("shape", "build"),
    [
        ("ring", nx.cycle_graph),
        ("line", nx.path_graph),
        ("star", nx.star_graph),
        ("complete", nx.complete_graph),
    ],
)
def test_shapes_match_networkx(shape, build, count):
    names = [str(i) for i in range(count)]
    assert nx.utils.graphs_equal(nx.Graph(named_graph(shape, names)), build(names))


@pytest.mark.parametrize("shape", SHAPES)
def test_tiny_shapes_have_no_loop_and_no_double_link(shape):
    assert named_graph(shape, ["a"]) == {"a": ()}
    assert named_graph(shape, ["b", "a"]) == {"b": ("a",), "a": ("b",)}


def test_links_count_once_and_follow_the_order_of_nodes():
    graph = graph_from_links("zam", ["mz", "za", "az"])
    assert graph == {"z": ("a", "m"), "a": ("z",), "m": ("z",)}
    assert links_of(graph) == [("z", "a"), ("z", "m")]


@pytest.mark.parametrize("seed", range(10))
def test_measures_match_networkx(seed):
    reference = nx.relabel_nodes(nx.gnp_random_graph(25, 0.1, seed=seed), str)
    graph = graph_from_links(reference, reference.edges)
    parts = list(nx.connected_components(reference))
    assert distances(graph, "0") == nx.shortest_path_length(reference, "0")
    assert [set(piece) for piece in pieces(graph)] == parts
    assert diameter(graph) == max(nx.diameter(reference.subgraph(part)) for part in parts)


@pytest.mark.parametrize(
    ("reference", "exact"),
    [
        (nx.cycle_graph(4096), 2048),
        (nx.path_graph(4096), 4095),
        (nx.grid_2d_graph(64, 64), 126),
        (nx.circular_ladder_graph(2048), 1025),
    ],
    ids=["ring", "line", "grid", "ladder"],
)
def test_a_large_diameter_is_bounded_closely_by_few_searches(reference, exact, monkeypatch):
    reference, searches = nx.relabel_nodes(reference, str), []
    monkeypatch.setattr(graphs, "distances", lambda *a: searches.append(a) or distances(*a))
    assert exact <= diameter(graph_from_links(reference, reference.edges)) <= 1.05 * exact
    assert len(searches) < 70
