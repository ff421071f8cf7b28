"""Where samples go."""

from contextlib import ExitStack
from pathlib import Path

from agentd.config.topology import Topology
from agentd.monitor.lines import print_json, print_plain
from agentd.monitor.pace import Paced


def open_outputs(
    stack: ExitStack, topology: Topology, json_lines: bool, record: Path | None, metrics: str | None
) -> list[Paced]:
    if json_lines:
        return [Paced(print_json, fastest_s=0.2, slowest_s=1, idle_s=1)]
    return [Paced(print_plain, fastest_s=1, slowest_s=10, idle_s=60)]
