"""Remake monitor.svg: the live view, at one moment of a real run on the demo's synthetic data.

python docs/images/draw_monitor.py
"""

import html
import io
import tempfile
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import msgspec
from rich.console import Console
from rich.style import Style
from rich.text import Text

from agentd.config.loader import load_topology
from agentd.config.topology import Solver
from agentd.config.writer import dump_topology
from agentd.monitor.collect.sample import Sample
from agentd.monitor.local import solve_locally
from agentd.monitor.view.charts import BLOCKS
from agentd.monitor.view.live import draw
from agentd.monitor.view.trend import Trend
from agentd.prepare.demo import write_demo

ROOMS = 16
# A given penalty slows the run: with a derived one it is over before there is much to see.
SOLVER = Solver(method="ic-admm", c=300.0)
COLUMNS, LINES = 80, 22
CELL_WIDTH, CELL_HEIGHT, MARGIN = 9, 20, 16
PAPER, INK, DIM = "#161b22", "#e6edf3", "#8b949e"
COLOURS = {
    "red": "#ff7b72",
    "green": "#56d364",
    "yellow": "#e3b341",
    "blue": "#58a6ff",
    "magenta": "#d2a8ff",
    "cyan": "#56d4dd",
}


def view_of_a_run(console: Console) -> Text:
    """Near the end, while the nodes still solve."""
    with tempfile.TemporaryDirectory() as folder:
        topology = load_topology(write_demo(Path(folder), ROOMS, seed=0))
        topology = msgspec.structs.replace(topology, solver=SOLVER)
        topology.path.write_text(dump_topology(topology, Path(folder)), encoding="utf-8")
        solve_locally(topology, record=(record := Path(folder, "run.jsonl")))
        lines = record.read_bytes().splitlines()[1:]
    samples = [msgspec.json.decode(line, type=Sample) for line in lines]
    last = max(i for i, s in enumerate(samples) if (s.gap or 0) > 5 * SOLVER.tolerance)
    trend = Trend()
    for sample in samples[: last + 1]:
        trend.add(sample)
    return draw(topology, samples[last], trend, console)


def shapes(text: str, style: Style, x: int, y: int) -> Iterator[str]:
    """Bars are rectangles and words have a set width, so that any monospace font will do."""
    colour = COLOURS[style.color.name] if style.color else DIM if style.dim else INK
    if style.reverse:
        yield rectangle(x, y, len(text) * CELL_WIDTH, CELL_HEIGHT, colour)
        colour = PAPER
    for eighths, run in groupby(text, BLOCKS.find):
        word = "".join(run)
        width = len(word) * CELL_WIDTH
        if eighths < 0:
            weight = ' font-weight="bold"' if style.bold else ""
            place = f'x="{x}" y="{y + 15}" textLength="{width}"'
            yield f'<text {place} fill="{colour}"{weight}>{html.escape(word)}</text>'
        elif height := CELL_HEIGHT * eighths / 8:
            yield rectangle(x, y + CELL_HEIGHT - height, width, height, colour)
        x += width


def rectangle(x: float, y: float, width: float, height: float, colour: str) -> str:
    return f'<path d="M{x:g} {y:g}h{width:g}v{height:g}H{x:g}z" fill="{colour}"/>'


def svg(view: Text, console: Console) -> str:
    lines = console.render_lines(view)
    parts: list[str] = []
    for row, line in enumerate(lines):
        x = MARGIN
        for text, style, _ in line:
            parts += shapes(text, style or Style(), x, MARGIN + row * CELL_HEIGHT)
            x += len(text) * CELL_WIDTH
    width, height = COLUMNS * CELL_WIDTH + 2 * MARGIN, len(lines) * CELL_HEIGHT + 2 * MARGIN
    body = "\n".join(parts)
    return f"""<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}"
 viewBox="0 0 {width} {height}" font-family="ui-monospace,Menlo,Consolas,monospace" font-size="15">
<title>The live view of agentd, on synthetic data</title>
<rect width="100%" height="100%" rx="8" fill="{PAPER}"/>
<g shape-rendering="crispEdges">
{body}
</g>
</svg>
"""


if __name__ == "__main__":
    screen = Console(file=io.StringIO(), width=COLUMNS, height=LINES)
    picture = svg(view_of_a_run(screen), screen)
    Path(__file__).with_name("monitor.svg").write_text(picture, encoding="utf-8")
