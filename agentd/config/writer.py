"""Writing a topology as the file that a person would write: no defaults, a node to a line."""

import sys
from pathlib import Path

import yaml
from msgspec import Struct
from msgspec.structs import asdict, fields

from agentd.config.graph import links_of, shape_of
from agentd.config.loader import DEFAULT_NAME, VERSION
from agentd.config.topology import Address, BrokerTopic, Constraint, Network, NodeSpec, Topology


class _Line(dict[str, object]):
    """A mapping that is written on one line."""


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True

    def increase_indent(self, flow: bool = False, indentless: bool = False) -> None:
        super().increase_indent(flow, indentless=False)

    def represent_data(self, data: object) -> yaml.Node:
        if isinstance(data, _Line):
            return self.represent_mapping("tag:yaml.org,2002:map", data, flow_style=True)
        if isinstance(data, tuple):
            return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=True)
        if isinstance(data, str) and not data.isprintable():
            return self.represent_scalar("tag:yaml.org,2002:str", data, style='"')
        return super().represent_data(data)


def dump_topology(topology: Topology, folder: Path) -> str:
    """The text of a file that, saved in `folder`, loads as `topology`."""
    folder = folder.absolute()
    network = _settings(topology.network, folder)
    if network.get("keys") == str(Network().keys):
        del network["keys"]
    problem = _settings(topology.problem, folder)
    if key := problem.pop("auto_penalty", None):
        problem[str(key)] = "auto"
    document = {
        "version": VERSION,
        "name": topology.name if topology.name != DEFAULT_NAME else None,
        "problem": problem,
        "nodes": {name: _node(node, folder) for name, node in topology.nodes.items()},
        "links": shape_of(topology.graph) or links_of(topology.graph),
        "solver": _settings(topology.solver, folder),
        "network": network,
    }
    return yaml.dump(
        {key: section for key, section in document.items() if section},
        Dumper=_Dumper,
        sort_keys=False,
        allow_unicode=True,
        width=sys.maxsize,
    )


def _node(node: NodeSpec, folder: Path) -> _Line:
    settings = _Line(_settings(node, folder))
    if node.subscription:
        settings["data"] = settings.pop("subscription")
    return settings


def _settings(section: Struct, folder: Path) -> dict[str, object]:
    values = asdict(section)
    return {
        field.name: _plain(values[field.name], folder)
        for field in fields(section)
        if values[field.name] not in (field.default, {})
    }


def _plain(value: object, folder: Path) -> object:
    if isinstance(value, Address | BrokerTopic):
        return str(value)
    if isinstance(value, Path):
        return _path_text(value, folder)
    if isinstance(value, Constraint) and value.at_least == value.at_most:
        return _plain(value.at_most, folder)
    if isinstance(value, Struct):
        return _Line(_settings(value, folder))
    if isinstance(value, dict):
        return {key: _plain(item, folder) for key, item in value.items()}
    if isinstance(value, tuple):
        return tuple(_plain(item, folder) for item in value)
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 1e15 else float(value)
    return value


def _path_text(path: Path, folder: Path) -> str:
    text = str(path.relative_to(folder) if path.is_relative_to(folder) else path)
    return f"./{text}" if text.startswith("~/") else text
