"""Which of the nodes' stages a prediction repeats."""

from collections.abc import Sequence

from msgspec import structs

from agentd.config.names import fold, suggestion
from agentd.config.stages import Stages
from agentd.config.topology import Format
from agentd.data.derive import columns_in, reach_of, times_in
from agentd.data.pipeline import Use
from agentd.errors import InputError
from agentd.protocol.result import Result

Entries = Sequence[tuple[str, str]]


def stages_to_predict(result: Result, node: str | None, terms: list[str]) -> tuple[Stages, Use]:
    """No window, and only the derived columns that the terms or the target need."""
    stages = _stages_of(result, node)
    for_terms = _needed(stages.derive, terms)
    for_target = _needed(stages.derive, [result.target or ""]) - for_terms
    entries = tuple(stages.derive[index] for index in sorted(for_terms | for_target))
    is_timed = reach_of(entries) or any(times_in(text) for _, text in entries)
    time = stages.time if is_timed or stages.every or stages.format.long else ()
    use = Use(
        used=terms,
        labels=[result.target] if result.target and result.labels else [],
        keep_times=True,
        row_for_row=True,
        may_be_tidy=True,
        optional=[stages.derive[index] for index in for_target],
    )
    return structs.replace(stages, derive=entries, time=time, window=None), use


def inputs_of(terms: list[str], entries: Entries) -> list[str]:
    """The columns that data must have, apart from a time. A derived term gives way to its own."""
    names = terms
    for derived, text in reversed(entries):
        each = (columns_in(text) if fold(name) == fold(derived) else [name] for name in names)
        spelled: dict[str, str] = {}
        names = [*{spelled.setdefault(fold(n), n): None for group in each for n in group}]
    return names


def _stages_of(result: Result, node: str | None) -> Stages:
    shared = result.stages or Stages(missing=tuple(result.missing_values or ()))
    each = result.node_stages or {}
    if node is not None:
        known = [*result.nodes, *result.missing, *each]
        if node not in known:
            raise InputError(f"the model has no node {node!r}; {suggestion(node, known)}")
        return each.get(node, shared)
    # New rows are seldom saved as the nodes' files were, so their layout is detected.
    given = shared.format
    format = Format(table=given.table, query=given.query, long=given.long, dates=given.dates)
    # Split by columns, a term that one node derives is a term of the whole model.
    added = [
        (name, text)
        for own in (each.values() if result.kind == "columns" else ())
        for name, text in own.derive
        if (name, text) not in shared.derive and fold(name) not in map(fold, columns_in(text))
    ]
    return structs.replace(shared, format=format, derive=(*added, *shared.derive))


def _needed(entries: Entries, names: list[str]) -> set[int]:
    wanted, needed = set(map(fold, names)), set()
    for index, (name, text) in reversed(list(enumerate(entries))):
        if fold(name) in wanted:
            needed.add(index)
            wanted = wanted - {fold(name)} | set(map(fold, columns_in(text)))
    return needed
