"""The live view: is it converging, how fast, and who is holding it up?

Everything is built as rich Text, never as markup, so a name cannot style or drive the terminal.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.cells import cell_len
from rich.console import Console
from rich.live import Live
from rich.text import Text

from agentd.config.topology import Topology
from agentd.monitor.collect.board import FINISHED
from agentd.monitor.collect.sample import SILENT, NodeSample, Sample
from agentd.monitor.figures import ABSENT, duration, size
from agentd.monitor.view.charts import draw_charts
from agentd.monitor.view.lines import holdup, remarks, shared_warnings
from agentd.monitor.view.trend import Trend
from agentd.text import listing, printable

WIDEST_NAME = 16
TALL_CHARTS_FROM_LINES = 20
# Reports are taken at different moments, so a smaller delay or lag means nothing.
LATE_S = 1.5

MOST_NOTICE_LINES = 4
# Shown for `silent` until a node has had the time to answer a new monitor.
CALLING = "calling"

_STYLES = {"converged": "green"} | dict.fromkeys((CALLING, "agreeing", "solving"), "cyan")
_STYLES |= dict.fromkeys(("waiting", "provisional", "partial", "max_iterations"), "yellow")


@contextmanager
def live_view(topology: Topology, trend: Trend) -> Iterator[Callable[[Sample], None]]:
    """Draws on stderr, and leaves the last picture there."""
    console = Console(stderr=True)
    live = Live(console=console, auto_refresh=False, redirect_stdout=False)

    def show(sample: Sample) -> None:
        live.update(draw(topology, sample, trend, console), refresh=True)

    with live:
        yield show


def draw(topology: Topology, sample: Sample, trend: Trend, console: Console) -> Text:
    """One picture, which leaves the console's last line to the cursor."""
    width, height, plain = console.width, max(console.height - 1, 1), console.options.ascii_only
    chart_lines = 2 if height >= TALL_CHARTS_FROM_LINES else 1
    lines = [
        _title(topology, sample, width),
        _headline(topology, sample, trend, width),
        *_notices(sample, console),
        *draw_charts(topology, trend.history.points, width, chart_lines, plain=plain),
    ]
    lines += _node_table(topology, sample, trend, height - len(lines))
    for line in lines:
        line.truncate(width, overflow="ellipsis")
        if plain:
            line.plain = line.plain.replace("…", "~").encode("ascii", "replace").decode()
    return Text("\n", no_wrap=True).join(lines[:height])


def _state(state: str, topology: Topology, sample: Sample) -> Text:
    if state == SILENT and sample.elapsed_s < topology.network.peer_timeout:
        state = CALLING
    return Text(state, _STYLES.get(state, "red"))


def _spread(left: Text, right: Text, width: int) -> Text:
    left.truncate(max(width - right.cell_len - 1, 1), overflow="crop", pad=True)
    return Text.assemble(left, " ", right)


def _title(topology: Topology, sample: Sample, width: int) -> Text:
    problem = topology.problem
    about = ", ".join(filter(None, (problem.kind, problem.loss, sample.method)))
    left = Text.assemble((printable(topology.name), "bold"), "  ", (printable(about), "dim"))
    totals = f"{size(sample.bytes_sent)} sent, watched {duration(sample.elapsed_s)}"
    return _spread(left, Text(totals, "dim"), width)


def _headline(topology: Topology, sample: Sample, trend: Trend, width: int) -> Text:
    state = _state(sample.state, topology, sample)
    left = Text.assemble(
        (f" {state} ", f"bold reverse {state.style}"),
        f"  {sample.answering}/{len(sample.nodes)} nodes  round {sample.round:,}",
    )
    if sample.state != "solving":
        return left
    rate = trend.rate(lambda s: s.round)
    left.append(f" ({rate:,.0f}/s)" if rate >= 10 else f" ({rate:.2g}/s)", "dim")
    return _spread(left, _outlook(topology, sample, trend, rate), width)


def _outlook(topology: Topology, sample: Sample, trend: Trend, rounds_per_s: float) -> Text:
    late = [name for name, node in sample.nodes.items() if _is_late(node)]
    if late and not rounds_per_s:
        return Text(printable(f"no answer from {listing(late, 1)}"), "bold yellow")
    left = trend.iterations_left(topology)
    if left is None or not rounds_per_s:
        return Text("time left unknown", "dim")
    allowed = max(topology.solver.max_iterations - sample.iteration, 0)
    if left > allowed:
        return Text(f"max_iterations in {duration(allowed / rounds_per_s)}", "bold yellow")
    return Text(f"about {duration(left / rounds_per_s)} left", "bold")


def _notices(sample: Sample, console: Console) -> list[Text]:
    """What holds the run up, or else what all the nodes warn of. One line even if empty."""
    if obstacle := holdup(sample):
        notice = Text(printable(obstacle), "bold yellow")
    else:
        notice = Text(printable("; ".join(shared_warnings(sample))), "yellow")
    lines = list(notice.wrap(console, console.width))
    if len(lines) > MOST_NOTICE_LINES:
        lines[MOST_NOTICE_LINES - 1 :] = [Text("… `agentd status` shows the rest", notice.style)]
    return lines


def _is_late(node: NodeSample) -> bool:
    return (node.heard_s_ago or 0) > LATE_S


def _stragglers_first(sample: Sample, trend: Trend) -> list[str]:
    """Causes before effects: the dead, the missed, the late, the behind, then the busiest."""
    slack = trend.rate(lambda s: s.round) * LATE_S

    def rank(name: str) -> tuple[float, ...]:
        node = sample.nodes[name]
        lag = 0 if node.state in FINISHED else sample.round - node.round
        return (
            node.state == SILENT,
            node.state == "failed",
            name in sample.waiting_for,
            _is_late(node),
            node.state == "waiting" and not node.missing,
            lag if lag > slack else 0,
            bool(node.missing),
            bool(node.warnings),
            # Coarse, so that rows do not swap places on noise.
            math.floor((trend.busy_share(name) or 0) * 5),
        )

    return sorted(sample.nodes, key=rank, reverse=True)


def _node_table(topology: Topology, sample: Sample, trend: Trend, room: int) -> list[Text]:
    names, shared = _stragglers_first(sample, trend), shared_warnings(sample)
    states = {name: _state(sample.nodes[name].state, topology, sample) for name in names}
    fitting = len(names) if len(names) < room else max(room - 2, 0)
    shown, rest = names[:fitting], names[fitting:]
    name_cells = min(max(cell_len(printable(name)) for name in (*names, "node")), WIDEST_NAME)
    state_cells = max(len("converged"), *map(len, states.values()))

    def row(name: str, state: Text, *cells: str) -> Text:
        first = Text(printable(name))
        first.truncate(name_cells, overflow="ellipsis", pad=True)
        figures = " " * (state_cells - len(state)) + "{:>8} {:>7} {:>8} {:>5}  ".format(*cells)
        return Text.assemble(first, "  ", state, figures)

    lines = [row("node", Text("state"), "round", "heard", "sent", "busy") + "notes"]
    lines[0].stylize("bold dim")
    for name in shown:
        node, busy = sample.nodes[name], trend.busy_share(name)
        line = row(
            name,
            states[name],
            f"{node.round:,}",
            "never" if node.heard_s_ago is None else duration(node.heard_s_ago),
            size(node.bytes_sent),
            ABSENT if busy is None else f"{busy:.0%}",
        )
        lines.append(line.append(printable("; ".join(remarks(node, shared))), "yellow"))
    if rest:
        counts = Counter(states[name].plain for name in rest).most_common()
        tally = ", ".join(f"{count} {state}" for state, count in counts)
        lines.append(Text(f"and {len(rest)} more: {tally}", "dim"))
    return lines
