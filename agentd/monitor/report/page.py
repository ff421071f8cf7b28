"""The report as one HTML page, with no script and nothing to fetch."""

import base64
import html
from collections.abc import Iterable, Sequence

from agentd.monitor.figures import duration, number, size, small
from agentd.monitor.report.curves import Curve
from agentd.monitor.report.model import node_fits, with_margins
from agentd.monitor.report.panels import line_style
from agentd.monitor.report.plots import model_svgs, separate_svgs, title_of
from agentd.monitor.view.lines import remarks
from agentd.monitor.view.model import absences, node_remarks, node_table
from agentd.text import printable

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_CSS = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 1320px; margin: 2rem auto; padding: 0 1.25rem; overflow-wrap: anywhere }
h1 { margin-bottom: 0 } h2 { font-size: 1.1rem; margin-top: 2rem }
p { color: #59636e; margin-top: .25rem }
summary { cursor: pointer; padding: .3rem 0 }
.table { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .35rem .7rem; border-bottom: 1px solid #e3e6ea; text-align: right;
         white-space: nowrap }
th { color: #59636e; font-weight: 600 }
tr > :nth-child(-n+2), .nodes tr > :last-child { text-align: left }
.nodes tr > :last-child { white-space: normal; width: 35% }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(380px, 100%), 1fr));
         gap: 1.25rem; margin-top: 2rem }
img { width: 100% }
i { display: inline-block; width: 1.5rem; margin-right: .5rem; vertical-align: middle }
"""
_BORDERS = {"-": "solid", ":": "dotted"}
_RUN_COLUMNS = ["run", "state", "nodes", "iterations", "rounds", "objective", "gap"]
_RUN_COLUMNS += ["consensus error", "F* used", "sent", "watched"]
_ESTIMATE_COLUMNS = ("coefficient", "value", "standard error", "clustered by node", "95% interval")
_NODE_COLUMNS = ("node", "state", "rows", "round", "computing", "sent", "received", "notes")


def page(curves: Sequence[Curve], creator: str) -> str:
    title = _text(title_of(curves))
    runs = (_run_row(index, curve) for index, curve in enumerate(curves))
    plots = "\n".join(_image(*picture) for picture in separate_svgs(curves, creator))
    nodes = "\n".join(_nodes(curve, unfolded=len(curves) == 1) for curve in curves)
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="generator" content="{_text(creator)}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{title}: convergence</title>
<style>{_CSS}</style>
</head>
<body>
<h1>{title}</h1>
<p>Convergence, as a monitor recorded it. F is the objective, and F* its optimum as the
table gives it.</p>
{_table(_RUN_COLUMNS, runs)}
<div class="plots">
{plots}
</div>
{_model(curves[0], creator)}
<h2>Nodes, at the last sample</h2>
{nodes}
</body>
</html>
"""


def _text(text: str) -> str:
    return html.escape(printable(text))


def _table(columns: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    """The cells are HTML already."""
    head = "".join(f"<th>{column}</th>" for column in columns)
    body = "\n".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in rows)
    return f'<div class="table"><table>\n<tr>{head}</tr>\n{body}\n</table></div>'


def _image(title: str, svg: bytes) -> str:
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    return f'<img alt="{_text(title)}" src="{source}">'


def _run_row(index: int, curve: Curve) -> list[str]:
    last, points, style = curve.run.last, curve.run.points, line_style(index)
    border = f"3px {_BORDERS.get(style['linestyle'], 'dashed')} {style['color']}"
    return [
        f'<i style="border-top: {border}"></i>{_text(curve.label)}',
        _text(last.state),
        f"{last.answering}/{len(last.nodes)}",
        f"{last.iteration:,}",
        f"{last.round:,}",
        number(last.objective, 10),
        small(last.gap),
        small(last.consensus_error),
        number(curve.optimum, 10) + (" (a guess)" if curve.is_guess else ""),
        size(last.bytes_sent),
        duration(points[-1].elapsed_s - points[0].elapsed_s),
    ]


def _model(curve: Curve, creator: str) -> str:
    run = curve.run
    if run.model is None:
        return ""
    sides = {"On the rows fitted": run.last.fit, "On the rows held out": run.last.holdout}
    notes = [
        f"{side}: {', '.join(f'{name} {number(value)}' for name, value in scores.items())}"
        for side, scores in sides.items()
        if scores
    ]
    estimates = (
        [
            _text(each.name),
            number(each.value),
            number(each.standard_error, 4),
            number(each.clustered_error, 4),
            "-" if margin is None else f"± {number(margin, 4)}",
        ]
        for each, margin in with_margins(run)
    )
    parts = [f"<h2>The model of {_text(curve.label)}</h2>", _table(_ESTIMATE_COLUMNS, estimates)]
    parts += [f"<p>{_text(note)}</p>" for note in notes + absences(run.model.why_absent)]
    parts += ['<div class="plots">', *(_image(*p) for p in model_svgs(run, creator)), "</div>"]
    if fits := node_fits(run):
        heading, *rows = ([_text(cell) for cell in row] for row in node_table(fits, {}, list(fits)))
        parts += [_table(heading, rows), *(f"<p>{_text(note)}</p>" for note in node_remarks(fits))]
    return "\n".join(parts)


def _nodes(curve: Curve, *, unfolded: bool) -> str:
    rows = (
        [
            _text(name),
            _text(node.state),
            f"{node.rows:,}",
            f"{node.round:,}",
            duration(node.busy_s),
            size(node.bytes_sent),
            size(node.bytes_received),
            _text("; ".join(remarks(node))),
        ]
        for name, node in curve.run.last.nodes.items()
    )
    return (
        f'<details class="nodes"{" open" if unfolded else ""}>'
        f"<summary>{_text(curve.label)}</summary>\n{_table(_NODE_COLUMNS, rows)}</details>"
    )
