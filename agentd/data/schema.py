"""How nodes agree on columns, levels and labels without showing a row.

Each node makes an Offer, offers merge up a tree, and the root settles one Schema for all.
Merging is associative and commutative, so the Schema does not depend on the tree.
"""

import unicodedata
from collections.abc import Collection, Iterable
from functools import cached_property

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike

from agentd.config.names import fold, suggestion
from agentd.config.topology import Problem
from agentd.data.cells import normal_label, parse_number, quoted
from agentd.data.limits import MAX_LEVELS, MAX_SPARSE_INDICES_IN_USE
from agentd.errors import InputError
from agentd.registry import fits_classes
from agentd.text import listing

LABELS_SHOWN = 6
# Up to this index a result names each one, so that its coefficients match an array's columns.
MAX_LISTED_INDEX = 1_000_000
_INDEX = "<u4"
_FEWEST_IDS = 100  # with more levels than this, and nearly as many as rows, a column names its rows


class Offer(Struct, frozen=True, omit_defaults=True):
    """What some nodes hold. The empty one is a relay's."""

    nodes: list[str] = []
    rows: int = 0
    columns: list[str] = []  # the features that all these nodes name
    empty: list[str] = []  # those of them that have no value on any
    levels: dict[str, list[str]] = {}  # of the text columns, cut off just beyond the limit
    span: tuple[int, int] | None = None  # LIBSVM, in place of `columns`: first and last index
    target: str | None = None
    labels: list[str] = []  # of classes only, cut off after a few
    found: list[str] = []  # the names in `features` and `ignore` that are in some file
    used: bytes = b""  # LIBSVM: the indices that occur, packed


class Schema(Struct, frozen=True, omit_defaults=True, dict=True):
    """The columns of the network's matrix."""

    rows: int = 0
    columns: list[str] = []
    levels: dict[str, list[str]] = {}  # per text column; the first has no indicator
    span: tuple[int, int] | None = None
    ignored: list[int] = []  # indices left out of the span
    target: str | None = None
    labels: list[str] | None = None  # [negative, positive]
    used: bytes = b""  # if set, no other index of the span is fitted: it has the coefficient 0

    @property
    def indices(self) -> list[int]:
        """The LIBSVM indices that are features."""
        return self._without_ignored(_unpacked(self.used).tolist() or self._spanned())

    @property
    def listed_indices(self) -> list[int]:
        """Those that a result names."""
        is_short = not self.span or self.span[1] <= MAX_LISTED_INDEX
        return self._without_ignored(self._spanned()) if is_short else self.indices

    def _spanned(self) -> range:
        first, last = self.span or (1, 0)
        return range(first, last + 1)

    def _without_ignored(self, indices: Iterable[int]) -> list[int]:
        ignored = set(self.ignored)
        return [index for index in indices if index not in ignored]

    @cached_property
    def features(self) -> list[str]:
        names = [str(index) for index in self.indices]
        for column in self.columns:
            levels = self.levels.get(column)
            names += [column] if levels is None else indicator_names(column, levels)
        return names


def pack_indices(indices: ArrayLike) -> bytes:
    return np.unique(indices).astype(_INDEX).tobytes()


def _unpacked(indices: bytes) -> np.ndarray:
    return np.frombuffer(indices, _INDEX, len(indices) // 4)


def indicator_names(column: str, levels: list[str]) -> list[str]:
    return [f"{column}={level}" for level in levels[1:]]


def distinct(words: Iterable[str]) -> list[str]:
    """In sorted order, with one spelling for words that differ only in case or padding."""
    spelled = {fold(word): word for word in sorted(words, reverse=True)}
    return [spelled[key] for key in sorted(spelled)]


def lookalike_notices(name: str, levels: list[str]) -> list[str]:
    """`hall.` beside `hall` is likely a slip, but only the user can tell."""
    first: dict[str, str] = {}
    for level in levels:
        bare = fold(unicodedata.normalize("NFKC", level)).strip(" .,;:!'\"`*_")
        if bare and first.setdefault(bare, level) != level:
            return [
                f"column {quoted(name)}: {quoted(first[bare])} and {quoted(level)} are two levels; "
                "if they mean the same, spell them alike"
            ]
    return []


def merge_offers(a: Offer, b: Offer) -> Offer:
    if not a.nodes or not b.nodes:
        return a if a.nodes else b
    a, b = sorted((a, b), key=lambda offer: offer.nodes[0])
    _check_same_columns(a, b)
    _check_same_columns(b, a)
    filled = _filled(a) | _filled(b)
    # Where a column is wholly missing, so is a value in every row.
    usable = [offer for offer in (a, b) if _filled(offer) == filled]
    shared = {fold(name) for name in b.columns}
    names = [name for name in a.columns if fold(name) in shared]  # as the first node has them
    spans = [offer.span for offer in (a, b) if offer.span]
    return Offer(
        nodes=sorted(a.nodes + b.nodes),
        rows=sum(offer.rows for offer in usable),
        columns=names,
        empty=[name for name in names if fold(name) not in filled],
        levels=_merged_levels(names, [a, b], usable),
        span=(min(s[0] for s in spans), max(s[1] for s in spans)) if spans else None,
        target=a.target or b.target,
        labels=distinct(label for offer in usable for label in offer.labels)[:LABELS_SHOWN],
        found=sorted({*a.found, *b.found}),
        used=pack_indices(_unpacked(a.used + b.used)) if spans else b"",
    )


def _filled(offer: Offer) -> set[str]:
    return {fold(name) for name in offer.columns} - {fold(name) for name in offer.empty}


def _merged_levels(
    names: list[str], offers: list[Offer], usable: list[Offer]
) -> dict[str, list[str]]:
    words: dict[str, list[str]] = {fold(name): [] for offer in offers for name in offer.levels}
    for offer in usable:
        for name, levels in offer.levels.items():
            words[fold(name)] += levels
    return {
        name: distinct(words[fold(name)])[: MAX_LEVELS + 1] for name in names if fold(name) in words
    }


def _check_same_columns(one: Offer, other: Offer) -> None:
    here, there = listing(one.nodes, 3), listing(other.nodes, 3)
    if one.span and not other.span:
        raise InputError(
            f"the data is LIBSVM on {here} and a table of named columns on {there}; "
            "save it in one of the two forms on every node"
        )
    if other.span:
        return
    if lacking := _only_in(one, other):
        instead = _only_in(other, one)
        raise InputError(
            f"column {listing(lacking)} is a feature on {here} but not on {there}"
            + (f", which has {listing(instead)}" if instead else "")
            + "; make the headers agree, or `ignore` it"
        )
    numeric = _filled(other) - {fold(name) for name in other.levels}
    for name, levels in one.levels.items():
        if fold(name) in numeric:
            raise InputError(
                f"column {quoted(name)} is text on {here} ({listing(map(quoted, levels), 3)}) and "
                f"numbers on {there}; correct it, list the text under `missing`, or `ignore` it"
            )


def _only_in(one: Offer, other: Offer) -> list[str]:
    extra = _filled(one) - {fold(name) for name in other.columns}
    return [quoted(name) for name in one.columns if fold(name) in extra]


def settle(offer: Offer, problem: Problem) -> Schema:
    """For `rows`, the offer is the whole network's. For `columns`, it is one node's."""
    if not offer.rows:
        raise InputError(
            f"there is no usable row on {listing(offer.nodes) or 'any node'}: the data is empty, "
            "or every row misses a value; `agentd check` shows which column to `ignore`"
            + _withholding_advice(problem)
        )
    for name, levels in offer.levels.items():
        check_levels(name, levels, listing(offer.nodes, 3))
        if len(levels) > max(_FEWEST_IDS, offer.rows / 2):
            raise InputError(
                f"{listing(offer.nodes, 3)}: text column {quoted(name)} has over {_FEWEST_IDS} "
                f"different values, one for most rows, such as {quoted(levels[0])}; "
                "list it under `ignore`"
            )
    has_labels = fits_classes(problem.loss) and offer.target is not None
    empty = set(offer.empty)
    schema = Schema(
        rows=offer.rows,
        columns=[name for name in offer.columns if name not in empty],
        levels=offer.levels,
        span=offer.span,
        ignored=[int(n) for n in problem.ignore if n.isdecimal()] if offer.span else [],
        target=offer.target,
        labels=_two_labels(offer, problem) if has_labels else None,
        used=_indices_to_fit(offer, problem),
    )
    if schema.span and (count := len(schema.indices)) > MAX_SPARSE_INDICES_IN_USE:
        raise InputError(
            f"the data has {count:,} LIBSVM indices to fit, and the limit is "
            f"{MAX_SPARSE_INDICES_IN_USE:,}; leave out the rare ones"
        )
    if problem.kind == "rows":
        check_names_found(offer.found, offer.columns, problem)
        if not schema.features and not problem.intercept:
            raise InputError("there is no feature and no intercept to fit; check `features`")
    if offer.levels and len({fold(name) for name in schema.features}) < len(schema.features):
        raise InputError("a column has the name of an indicator, `column=level`; rename it")
    return schema


def _withholding_advice(problem: Problem) -> str:
    causes = [f"fewer rows than `min_rows`, {problem.min_rows:,}"] if problem.min_rows else []
    if problem.node_intercepts:
        causes.append("rows that leave `node_intercepts` no finite value, as one class does")
    return f"; a node does not count if it has {', or '.join(causes)}" if causes else ""


def named_columns(problem: Problem) -> dict[str, Collection[str]]:
    """By key, the columns that some node must have."""
    return {
        "features": problem.features or (),
        "ignore": problem.ignore,
        "missing": problem.missing if isinstance(problem.missing, dict) else (),
        "valid": problem.valid,
        # Split by rows, every node derives them all, or fails.
        "derive": problem.derive if problem.kind == "columns" else (),
    }


def _indices_to_fit(offer: Offer, problem: Problem) -> bytes:
    """Nothing if that is all of the span, as it is where the bounds allow no coefficient of 0."""
    (first, last), (low, high) = offer.span or (1, 0), problem.bounds
    has_gaps = len(_unpacked(offer.used)) <= last - first
    return offer.used if has_gaps and (low or 0) <= 0 <= (high or 0) else b""


def check_names_found(found: Iterable[str], in_use: Collection[str], problem: Problem) -> None:
    """Refuse a name in `features`, `ignore` and the like that is in no node's file.

    A column that was to be ignored under a misspelt name is among those `in_use`.
    """
    known = {fold(name) for name in found}
    for key, names in named_columns(problem).items():
        if unknown := [name for name in names if fold(name) not in known]:
            can_suggest = key != "features" and in_use
            fix = suggestion(unknown[0], in_use) if can_suggest else "correct or remove it"
            if key == "derive":
                fix = "all the columns of its expression must be on one node"
            raise InputError(
                f"problem.{key}: no node has a column {listing(map(quoted, unknown))}; {fix}"
            )


def check_levels(name: str, levels: list[str], where: str) -> None:
    if len(levels) > MAX_LEVELS:
        raise InputError(
            f"{where}: text column {quoted(name)} has over {MAX_LEVELS:,} different values, "
            f"such as {quoted(levels[0])}; list it under `ignore`"
        )


def _two_labels(offer: Offer, problem: Problem) -> list[str]:
    positive = problem.positive
    labels, shown = offer.labels, ", ".join(map(quoted, offer.labels))
    if len(labels) != 2:
        count = "only the class" if len(labels) < 2 else "the classes"
        raise InputError(
            f"{problem.loss} loss needs exactly two classes, and {quoted(offer.target or '')} has "
            f"{count} {shown}{', ...' * (len(labels) == LABELS_SHOWN)} "
            f"on {listing(offer.nodes, 3)}; check `target` and `missing`, or choose another loss"
        )
    numbers = [parse_number(label) for label in labels]
    if numbers[0] is not None and numbers[1] is not None and numbers[0] > numbers[1]:
        labels = labels[::-1]
    if positive is None:
        return labels
    wanted = fold(normal_label(positive))
    if wanted not in map(fold, labels):
        raise InputError(f"problem.positive: {quoted(positive)} is not a class; use one of {shown}")
    return labels if fold(labels[1]) == wanted else labels[::-1]
