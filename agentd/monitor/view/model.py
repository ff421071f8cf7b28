"""The lines of a summary that tell how good a model is."""

from collections.abc import Mapping

from agentd.monitor.estimates import INTERCEPT, estimates_of
from agentd.monitor.figures import number
from agentd.monitor.view.tables import signed, table
from agentd.protocol.result import NodeFit, Result, Scores
from agentd.text import counted, listing

# Of the scores, the first of these that a loss has compares two models. Lower is better.
_NEGLIGIBLE_BIAS = 1e-9  # of the rmse
_DECIDING_SCORES = ("log_loss", "mean_deviance", "rmse")


def coefficient_lines(result: Result, most: int | None) -> list[str]:
    values, estimates = result.coefficients or {}, estimates_of(result, most)
    if not values and not estimates:
        return []
    title = "coefficient"
    if result.labels and len(result.labels) == 2:
        title += f" (towards {result.labels[1]})"
    columns = [[title, *(e.name for e in estimates)]]
    columns.append([" value", *(signed(number(e.value)) for e in estimates)])
    if result.standard_errors:
        columns.append(["standard error", *(number(e.standard_error, 4) for e in estimates)])
    if result.clustered_errors:
        columns.append(["clustered by node", *(number(e.clustered_error, 4) for e in estimates)])
    lines = table(list(zip(*columns, strict=True)))
    if (hidden := len(values) - sum(e.name != INTERCEPT for e in estimates)) > 0:
        zeros = sum(value == 0 for value in values.values())
        lines.append(
            f"  and {hidden:,} smaller, {zeros:,} of them zero; `show --all` gives them all"
        )
    return lines + [f"  {line}" for line in absences(result.why_absent or {})]


def absences(why_absent: Mapping[str, str]) -> list[str]:
    fields: dict[str, list[str]] = {}
    for field, reason in why_absent.items():
        fields.setdefault(reason, []).append(field.replace("_", " "))
    return [f"no {' or '.join(names)}: {reason}" for reason, names in fields.items()]


def score_lines(result: Result) -> list[str]:
    sides = {k: v for k, v in {"fit": result.fit, "holdout": result.holdout}.items() if v}
    names = dict.fromkeys(name for scores in sides.values() for name in scores)
    rows = [(name, *(_score(scores, name) for scores in sides.values())) for name in names]
    return table([("score", *sides), *rows]) if sides else []


def node_lines(result: Result, most: int | None) -> list[str]:
    """Of many, those with the largest errors."""
    nodes = result.by_node or {}
    if not nodes:
        return []
    worst = set(sorted(nodes, key=lambda name: -(nodes[name].rmse or 0))[:most])
    lines = table(node_table(nodes, result.node_intercepts or {}, [n for n in nodes if n in worst]))
    if hidden := len(nodes) - len(worst):
        lines.append(f"  and {hidden:,} with errors no larger; `show --all` gives them all")
    return lines + [f"  {line}" for line in node_remarks(nodes)]


def node_table(
    nodes: Mapping[str, NodeFit], intercepts: Mapping[str, float | None], names: list[str]
) -> list[tuple[str, ...]]:
    """With its heading."""
    entries = [nodes[name] for name in names]
    columns = [
        ["node", *names],
        ["rows", *(f"{entry.rows:,}" for entry in entries)],
        [" bias", *(signed(number(_bias(entry), 3)) for entry in entries)],
        ["rmse", *(number(entry.rmse, 4) for entry in entries)],
    ]
    if intercepts:
        columns.append([" intercept", *(signed(number(intercepts.get(n), 4)) for n in names)])
    if score := _deciding_score(nodes):
        columns.append([f"holdout {score}", *(_score(e.holdout or {}, score) for e in entries)])
        columns.append(["alone", *(_score(e.alone or {}, score) for e in entries)])
    return list(zip(*columns, strict=True))


def _bias(entry: NodeFit) -> float | None:
    """Rounding error shows as 0. It is all that a node's own intercept leaves."""
    is_rounding = entry.bias is not None and abs(entry.bias) < _NEGLIGIBLE_BIAS * (entry.rmse or 0)
    return 0.0 if is_rounding else entry.bias


def node_remarks(nodes: Mapping[str, NodeFit]) -> list[str]:
    noted: dict[str, list[str]] = {}
    for name, entry in nodes.items():
        if entry.note:
            noted.setdefault(entry.note, []).append(name)
    remarks = [f"{listing(names)}: {note}" for note, names in noted.items()]
    score = _deciding_score(nodes)
    pairs = [
        (e.holdout.get(score), e.alone.get(score)) for e in nodes.values() if e.holdout and e.alone
    ]
    if gains := [ours < own for ours, own in pairs if ours is not None and own is not None]:
        remarks.append(
            f"the shared model beats a node's own on {sum(gains)} of {counted(len(gains), 'node')}"
        )
    return remarks


def path_lines(result: Result, most: int | None) -> list[str]:
    """If tables are cut, only the choice is told."""
    if not (path := result.penalty_path):
        return []
    key, chosen, values = path.get("key"), path.get("chosen"), path.get("values", [])
    lines = [f"  {key} = {number(chosen, 4)}, chosen among {counted(len(values), 'value')}"]
    steps = zip(values, path.get("held_out_loss", []), path.get("nonzero", []), strict=False)
    rows = [(number(value, 4), number(loss, 5), f"{used:,}") for value, loss, used in steps]
    return lines if most else lines + table([(str(key), "held-out loss", "nonzero"), *rows])


def _deciding_score(nodes: Mapping[str, NodeFit]) -> str:
    given = {name for entry in nodes.values() for name in entry.holdout or ()}
    return next((name for name in _DECIDING_SCORES if name in given), "")


def _score(scores: Scores, name: str) -> str:
    value = scores.get(name)
    return f"{value:,}" if isinstance(value, int) else number(value, 6)
