import re

import networkx as nx
import pytest

from agentd.config.graph import links_of
from agentd.errors import InputError
from agentd.prepare.graph_files import read_graph, read_positions
from agentd.prepare.graphs import geometric_graph, grid_graph, radio_graph, squarest_grid

PATH_OF_THREE = {"Köln": ("010",), "010": ("Köln", "no"), "no": ("010",)}


def names(count):
    return [str(i) for i in range(count)]


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "file").write_text(text, encoding=encoding)
        return tmp_path / "file"

    return save


def test_a_grid_matches_networkx():
    expected = nx.relabel_nodes(nx.grid_2d_graph(6, 9), lambda cell: str(9 * cell[0] + cell[1]))
    assert nx.utils.graphs_equal(nx.Graph(grid_graph(names(54), *squarest_grid(54))), expected)


@pytest.mark.parametrize("count", [1, 2, 3, 7, 13, 50])
def test_grids_and_geometric_graphs_are_connected(count):
    assert nx.is_connected(nx.Graph(grid_graph(names(count), *squarest_grid(count))))
    assert all(nx.is_connected(nx.Graph(geometric_graph(names(count), s))) for s in range(10))


def test_the_seed_decides_a_geometric_graph():
    first, again, other = (geometric_graph(names(20), seed) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(("far", "needed"), [((1, 1), "1.415"), ((0.1 + 0.2, 0.4), "0.5")])
def test_the_advised_range_connects(far, needed):
    positions = {"a": (0, -0.1), "b": (0, 0), "c": far}
    with pytest.raises(InputError, match=re.escape(f"[a, b], [c]; a range of {needed} would")):
        radio_graph(positions, 0.1)
    assert "c" in radio_graph(positions, float(needed))["b"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "# links\nKöln  010\n\n010 no  # uphill\nno 010\nno no\n",
        "Köln 010 {'weight': 1, 'up': 2}\n010 no {}\n",
        "Köln;010;1,5\r\n010;no;2\r\n;;\r\n",
        'Kind,Source,Target\nradio,"Köln", 010\nwire,010,no\n',
        "\n".join(nx.generate_graphml(nx.DiGraph(PATH_OF_THREE))),
        'graph [ node [ id 0 label "Köln" ] node [ id 1 label "010" ] node [ id 2 label "no" ]\n'
        "edge [ source 0 target 1 ] edge [ source 0 target 1 ] edge [ source 2 target 1 ] ]",
    ],
    ids=["plain", "networkx", "semicolons", "header", "graphml", "gml"],
)
def test_graph_files(saved, text, encoding):
    assert read_graph(saved(text, encoding)) == PATH_OF_THREE


def test_graphml_may_declare_a_code_page(saved):
    body = "".join(nx.generate_graphml(nx.Graph(PATH_OF_THREE))).replace("&#246;", "ö")
    path = saved(f'<?xml version="1.0" encoding="ISO-8859-1"?>{body}', "latin-1")
    assert read_graph(path) == PATH_OF_THREE


def test_repeated_labels_give_way_to_ids(saved):
    text = 'graph [ node [ id 4 label "x" ] node [ id 5 label "x" ] edge [ source 4 target 5 ] ]'
    assert read_graph(saved(text)) == {"4": ("5",), "5": ("4",)}


@pytest.mark.parametrize(
    "text",
    [
        "a 1.5 2\nb 3 -4\n",
        "a 1,5 2\nb 3 -4,0\n",
        "a,1.5,2\nb,3,-4\n",
        "Survey of the site\n\nfloor,name,x,y\nup,a,1.5,2\nup,b,3,-4\n",
        "Y;X;id;floor\n2;1,5;a;up\n-4;3;b;up\n",
        "mote\teast\tnorth\na\t1.5\t2\nb\t3\t-4\n",
    ],
)
def test_position_files(saved, text):
    assert read_positions(saved(text)) == {"a": [1.5, 2], "b": [3, -4]}


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_graph, "", "0 nodes"),
        (read_graph, "a b\nc d\n", r"\[a, b\], \[c, d\]"),
        (read_graph, "a b c\n", ":1: expected two node names"),
        (read_graph, "1 2\n2 3\n3 4 5\n", ":3: expected 2 values"),
        (read_graph, "a ../b\n", "would be a path"),
        (read_graph, "<graphml><node", "not valid GraphML"),
        (read_graph, "graph [ node [ ", "not valid GML"),
        (read_positions, "a 1 2\nb 1 nan\n", "line 2, column '3': .* unknown"),
        (read_positions, "a 1\nb 2\n", "a name and 2 or 3 numbers"),
        (read_positions, 'a,"1,200",2\nb,3,4\n', "thousands separator; correct it"),
        (read_positions, "a 1 2\na 3 4\n", "line 2: 'a' has a position already"),
        (read_positions, "a 1 2\nTotal 1 2\n", "line 2: 'Total' marks a summary"),
        (read_positions, "id,lat,lon\na,1,2\n", "degrees are not distances"),
    ],
)
def test_faulty_files_are_refused(saved, read, text, message):
    with pytest.raises(InputError, match=message):
        read(saved(text))


def test_a_name_has_one_spelling_and_keeps_its_zeros(saved):
    graph = read_graph(saved("1.0 Ko\u0308ln\nKöln 007\n007 1\n"))
    assert graph == {"1": ("Köln", "007"), "Köln": ("1", "007"), "007": ("1", "Köln")}
    assert list(read_positions(saved("007 0 0\n8.0 1 1\n"))) == ["007", "8"]


def test_public_networks(real_data):
    abilene = read_graph(real_data / "Abilene.graphml")
    assert (len(abilene), len(links_of(abilene))) == (11, 14)
    assert abilene["New York"] == ("Chicago", "Washington DC")
    motes = read_positions(real_data / "mote_locs.txt")
    expected = nx.random_geometric_graph(list(motes), 7, pos=motes)
    assert nx.utils.edges_equal(links_of(radio_graph(motes, 7)), expected.edges)


@pytest.mark.parametrize(
    "preamble", ["# a graph [ of rooms ]", '# 19" racks, multigraph 1', 'Creator "graph [ #1"']
)
def test_words_in_a_gml_comment_or_string_are_not_syntax(saved, preamble):
    nodes = "".join(f'node [ id {i} label "{name}" ]\n' for i, name in enumerate(PATH_OF_THREE))
    edges = "".join(f"edge [ source {a} target {b} ]\n" for a, b in [(0, 1), (1, 2), (1, 2)])
    assert read_graph(saved(f"{preamble}\ngraph [\n{nodes}{edges}]\n")) == PATH_OF_THREE


@pytest.mark.parametrize("mark", "#%")
def test_a_comment_does_not_make_an_edge_list_gml(saved, mark):
    assert read_graph(saved(f"{mark} the graph [v2]\na b\n")) == {"a": ("b",), "b": ("a",)}
