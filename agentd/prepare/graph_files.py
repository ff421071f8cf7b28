"""Reading a network from GraphML, GML, an edge list or a list of positions."""

import csv
import io
import re
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from agentd.config.graph import graph_from_links, pieces
from agentd.config.loader import describe_pieces
from agentd.config.names import fold, names_fault, plain_name
from agentd.config.textfile import read_limited, read_text
from agentd.config.topology import Graph
from agentd.data.formats.delimited.marks import is_value
from agentd.data.reader import read_table
from agentd.data.table import Table
from agentd.errors import InputError
from agentd.prepare.graphs import Positions

MAX_FILE_MIB = 16
_GML_START = re.compile(r"\bgraph\s*\[")
_STRING_OR_COMMENT = re.compile(r'"[^"]*"|#.*|^[ \t]*%.*', re.MULTILINE)
_LEGACY_XML = re.compile(rb"<\?xml[^>]*encoding=.(?!utf)", re.IGNORECASE)
_ADVICE_ON_SETTINGS = re.compile(r"; [^;]*(?:format\.|`missing`).*")
_NAME_HEADINGS = ("name", "node", "id", "label")
_END_HEADINGS = (
    ("source", "target"),
    ("source", "destination"),
    ("from", "to"),
    ("src", "dst"),
    ("node1", "node2"),
)


class _Record(NamedTuple):
    where: str
    cells: list[str]


def read_graph(path: Path) -> Graph:
    """The format is told from the content. Directions, weights and self-links are dropped."""
    content = read_limited(path, MAX_FILE_MIB)
    text = "" if _LEGACY_XML.match(content) else read_text(path, MAX_FILE_MIB).rstrip()
    if _LEGACY_XML.match(content) or text.lstrip().startswith("<"):
        names, links = _labelled(_parse_graphml(text or content, path))
    elif _GML_START.search(_syntax_of(text)):
        names, links = _labelled(_parse_gml(text, path))
    else:
        links = _edge_list(_records(text, path))
        names = list(dict.fromkeys(end for link in links for end in link))
    _check_names(names, path)
    graph = graph_from_links(names, (link for link in links if link[0] != link[1]))
    if len(parts := pieces(graph)) > 1:
        has_header = any(set(part) == set(links[0]) for part in parts) if links else False
        hint = ", or if the first is a header, write it as source,target" if has_header else ""
        raise InputError(f"{path}: {describe_pieces(parts)}; add links that join them{hint}")
    return graph


def read_positions(path: Path) -> Positions:
    """A table of `name x y` or `name x y z`. A header may put those columns in any order."""
    try:
        return _read_positions(path)
    except InputError as error:
        # The table reader's advice may name settings, which apply to the data alone.
        advice = "; correct it, or save the file as plain UTF-8 lines such as: hall 1.5 20"
        raise InputError(_ADVICE_ON_SETTINGS.sub(advice, str(error))) from None


def _read_positions(path: Path) -> Positions:
    label, *axes = _position_columns(read_table(path))
    # Read again, now that it is known where 007 is a name and not a number.
    table = read_table(path, verbatim=[label])
    for column in map(table.column, (label, *axes)):
        table.refuse(column, column.missing, "leaves the position unknown; fill it in")
    points = zip(*(table.numbers(table.column(axis)).tolist() for axis in axes), strict=True)
    positions: dict[str, list[float]] = {}
    for row, (cell, point) in enumerate(zip(table.column(label).cells(), points, strict=True)):
        if (name := plain_name(cell)) in positions:
            raise InputError(f"{table.place(row)}: {name!r} has a position already; keep one")
        positions[name] = list(point)
    _check_names(list(positions), path)
    return positions


def _position_columns(table: Table) -> list[str]:
    """The column of names, then the axes."""
    names = [fold(column.name) for column in table.columns if column.kind != "empty"]
    if {"lat", "latitude"} & set(names):
        raise InputError(f"{table.path}: degrees are not distances; convert them to x and y")
    if {"x", "y"} <= set(names):
        axes = [axis for axis in "xyz" if axis in names]
        others = [name for name in names if name not in axes]
        labels = [name for name in others if name in _NAME_HEADINGS] or others
        names = [labels[0], *axes] if labels else []
    if len(names) not in (3, 4):
        raise InputError(
            f"{table.path}: expected a name and 2 or 3 numbers on each line; "
            "keep only those, or head them name, x, y and perhaps z"
        )
    return names


def _check_names(names: list[str], path: Path) -> None:
    if fault := names_fault(names):
        raise InputError(f"{path}: {fault}")


def _parse_graphml(source: str | bytes, path: Path) -> Any:
    import networkx

    try:
        if isinstance(source, bytes):
            return networkx.read_graphml(io.BytesIO(source))
        return networkx.parse_graphml(source.lstrip())
    except Exception as error:  # networkx lets all kinds of error escape on a malformed file
        raise InputError(f"{path} is not valid GraphML ({error}); export it again") from None


def _syntax_of(text: str) -> str:
    """The text with blanks in place of strings and comments, where any words may stand."""
    return _STRING_OR_COMMENT.sub(lambda found: " " * len(found[0]), text)


def _parse_gml(text: str, path: Path) -> Any:
    import networkx

    # networkx takes a quotation mark in a comment for the start of a string.
    text = _STRING_OR_COMMENT.sub(lambda found: found[0] if found[0][0] == '"' else "", text)
    syntax = _syntax_of(text)
    if (start := _GML_START.search(syntax)) and not re.search(r"\bmultigraph\s+1", syntax):
        # Maps of real networks list parallel links without declaring them.
        text = f"{text[: start.end()]} multigraph 1 {text[start.end() :]}"
    try:
        return networkx.parse_gml(text, label=None)
    except Exception as error:  # as for GraphML
        raise InputError(f"{path} is not valid GML ({error}); export it again") from None


def _labelled(network: Any) -> tuple[list[str], list[tuple[str, str]]]:
    """Nodes go by their labels if all of these can be names, and else by their ids."""
    names = {
        node: plain_name(str(label)) for node, label in network.nodes(data="label", default="")
    }
    if names_fault(list(names.values())):
        names = {node: str(node) for node in network}
    return list(names.values()), [(names[a], names[b]) for a, b in network.edges()]


def _records(text: str, path: Path) -> list[_Record]:
    """The cells of each line, without comments, empty lines and empty cells at the end."""
    lines = {
        f"{path}:{number}": line.strip()
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip(" \t,;") and not line.lstrip().startswith(("#", "%", "sep="))
    }
    # networkx writes a link's attributes after it, as a dictionary.
    lines = {where: re.split(r"\s(?:#\s|\{)", line)[0].strip() for where, line in lines.items()}
    delimiter = _delimiter(list(lines.values()))
    records = []
    for where, line in lines.items():
        spaced = " ".join(line.split()) if delimiter == " " else line
        try:
            cells = next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error as error:
            raise InputError(f"{where}: {error}; is it the right file?") from None
        while cells and not cells[-1].strip():
            cells.pop()
        records.append(_Record(where, [cell.strip() for cell in cells]))
    return records


def _delimiter(lines: list[str]) -> str:
    """The sign that most lines have. In `a b 1,5` the comma is a decimal one."""
    decimal_commas = re.compile(r"(?:[^\s,]+ +){2}[-+]?\d+,\d+")
    votes = Counter(
        " " if decimal_commas.fullmatch(line) else next((s for s in "\t;|," if s in line), " ")
        for line in lines
    )
    return votes.most_common(1)[0][0] if votes else " "


def _check_widths(records: list[_Record]) -> None:
    usual = Counter(len(record.cells) for record in records).most_common(1)
    for where, cells in records:
        if len(cells) != usual[0][0]:
            raise InputError(
                f"{where}: expected {usual[0][0]} values as on the other lines, found {cells}; "
                "complete the line, or start it with # if it is a comment"
            )


def _edge_list(records: list[_Record]) -> list[tuple[str, str]]:
    headings = [fold(cell) for record in records[:1] for cell in record.cells]
    ends = next((pair for pair in _END_HEADINGS if set(pair) <= set(headings)), None)
    one, other = map(headings.index, ends) if ends else (0, 1)
    if ends:
        records = records[1:]
    else:
        _check_widths(records)
    for where, cells in records:
        weight_at_most = len(cells) == 2 or (len(cells) == 3 and is_value(cells[2]))
        if len(cells) <= max(one, other) or not (ends or weight_at_most):
            raise InputError(
                f"{where}: expected two node names and perhaps a weight, found {cells}; "
                "write one link to a line, and a header as source,target"
            )
    return [(plain_name(cells[one]), plain_name(cells[other])) for _, cells in records]
