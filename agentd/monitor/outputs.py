"""Where samples go. Each output's library is imported only if that output is wanted."""

import os
import sys
from contextlib import ExitStack
from pathlib import Path

from agentd.config.topology import Topology
from agentd.monitor.collect.recording import recorder
from agentd.monitor.pace import Paced
from agentd.monitor.view.lines import line_printer
from agentd.monitor.view.trend import Trend


def open_outputs(
    stack: ExitStack, topology: Topology, json_lines: bool, record: Path | None, metrics: str | None
) -> list[Paced]:
    outputs = []
    if metrics is not None:
        from agentd.monitor.metrics import serve_metrics

        publish = stack.enter_context(serve_metrics(topology, metrics))
        outputs.append(Paced(publish, fastest_s=0.2, slowest_s=0.2, idle_s=0))
    if record is not None:
        append = stack.enter_context(recorder(topology, record))
        outputs.append(Paced(append, fastest_s=0, slowest_s=5, idle_s=60))
    return [*outputs, *_display(stack, topology, json_lines)]


def _display(stack: ExitStack, topology: Topology, json_lines: bool) -> list[Paced]:
    if json_lines:
        return [Paced(line_printer(as_json=True), fastest_s=0.2, slowest_s=1, idle_s=1)]
    if not sys.stderr.isatty() or os.environ.get("TERM") in ("dumb", "unknown"):
        return [Paced(line_printer(), fastest_s=1, slowest_s=10, idle_s=60)]
    from agentd.monitor.view.live import live_view

    trend = Trend()
    show = stack.enter_context(live_view(topology, trend))
    # The charts take in more samples than are worth drawing.
    return [
        Paced(trend.add, fastest_s=0, slowest_s=0.2, idle_s=0.2),
        Paced(show, fastest_s=0.15, slowest_s=0.4, idle_s=0),
    ]
