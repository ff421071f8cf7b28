"""One column of a table, and the builder that fills it a block of rows at a time."""

import re
from array import array
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import takewhile
from typing import Literal, TypeAlias

import numpy as np

from agentd.arrays import Array, Indices, Mask
from agentd.config.names import fold
from agentd.data.cells import (
    EXACT_INTEGERS,
    MISSING,
    Notation,
    format_number,
    is_time,
    parse_number,
)
from agentd.data.damage import Damage

# "mixed" holds numbers and words. It can be a key or be ignored, but is never a feature.
ColumnKind: TypeAlias = Literal["number", "text", "time", "empty", "mixed"]
Rows: TypeAlias = Indices | Mask | slice

# 12%, $5, 20 °C or 1.234,5: a quantity in a form that is not read, and no category.
_QUANTITY = re.compile(r"[-+(]?(?:[$€£¥] ?[-\d][\d.,' ]*|\d[\d.,'\s]*(?:[%‰$€£¥]|°[CF]?)?)\)?")
_NUMBER_AND_UNIT = re.compile(r"[-+]?\d+(?:[.,]\d+)?\s?[^\d\s.,]{1,6}[23]?")
_TIME_SAMPLE = 200


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    numbers: Array  # NaN where the cell is missing or is a word
    # Only a column that floats cannot hold has these: its distinct cells, and each row's
    # index among them, or -1 where the value is missing.
    words: list[str] = field(default_factory=list)
    codes: Indices | None = None
    unit: str = ""  # as the header's next row gives it
    is_level: bool = False  # text, whatever its words look like

    @cached_property
    def missing(self) -> Mask:
        return np.isnan(self.numbers) if self.codes is None else self.codes < 0

    @cached_property
    def kind(self) -> ColumnKind:
        if self.missing.all():
            return "empty"
        if self.codes is None or self.is_level:
            return "text" if self.is_level else "number"
        no_number = np.isnan(self.numbers)
        if np.array_equal(no_number, self.missing):
            return "number"
        if _mostly_times(self.words):
            return "time"
        if not no_number.all() or are_quantities(self.words):
            return "mixed"
        return "text"

    def take(self, rows: Rows) -> "Column":
        if self.codes is None:
            return replace(self, numbers=self.numbers[rows])
        used, codes = np.unique(np.append(self.codes[rows], -1), return_inverse=True)
        words = [self.words[code] for code in used[1:].tolist()]
        return replace(self, numbers=self.numbers[rows], words=words, codes=codes[:-1] - 1)

    def without(self, rows: Mask) -> "Column":
        """With these rows' values missing. If only numbers are left, it holds them as such."""
        numbers = np.where(rows, np.nan, self.numbers)
        if self.codes is None:
            return replace(self, numbers=numbers)
        codes = np.where(rows, -1, self.codes)
        if np.array_equal(np.isnan(numbers), codes < 0) and not has_long_numbers(numbers):
            return replace(self, numbers=numbers, words=[], codes=None)
        return replace(self, numbers=numbers, codes=codes).take(slice(None))

    def canonical(self) -> "Column":
        """The same for the same values, whatever rows were read with them, and in what parts."""
        if self.codes is None or self.kind == "number":
            return self if self.codes is None else self.without(self.missing)
        used, first = np.unique(self.codes, return_index=True)
        known: dict[str, int] = {}
        recode = np.full(len(self.words) + 1, -1)
        for code in used[np.argsort(first)].tolist():
            recode[code] = known.setdefault(self.words[code], len(known)) if code >= 0 else -1
        return replace(self, words=list(known), codes=recode[self.codes])

    def coded(self) -> tuple[list[str], Indices]:
        """`words` and `codes`, which for a column of numbers are made."""
        if self.codes is not None:
            return self.words, self.codes
        values = np.unique(self.numbers[~self.missing])
        codes = np.where(self.missing, -1, np.searchsorted(values, self.numbers))
        return [format_number(value) for value in values.tolist()], codes

    def cells(self, missing: str = "") -> list[str]:
        """Each row as text, with a decimal point and no digit lost."""
        if self.codes is None:
            return [missing if x != x else format_number(x) for x in self.numbers.tolist()]
        return [self.words[code] if code >= 0 else missing for code in self.codes.tolist()]

    def cell(self, row: int) -> str:
        return self.take(slice(row, row + 1)).cells()[0]

    def describe(self) -> str:
        """How the column was read, in a few words."""
        if self.kind == "empty":
            return "empty"
        if self.kind == "number":
            summary = f"numbers from {np.nanmin(self.numbers):g} to {np.nanmax(self.numbers):g}"
        elif self.kind == "text":
            summary = f"text, {len({fold(word) for word in self.words}):,} distinct"
        else:
            summary = "dates or times" if self.kind == "time" else "numbers mixed with text"
        absent = int(self.missing.sum())
        return f"{summary}, {absent:,} missing" if absent else summary


def join_columns(parts: Sequence[Column]) -> Column:
    """One below the other, under the first one's name."""
    numbers = np.concatenate([part.numbers for part in parts])
    if all(part.codes is None for part in parts):
        return replace(parts[0], numbers=numbers)
    known: dict[str, int] = {}
    codes = []
    for words, own in map(Column.coded, parts):
        codes.append(np.array([*(known.setdefault(w, len(known)) for w in words), -1])[own])
    return replace(parts[0], numbers=numbers, words=list(known), codes=np.concatenate(codes))


def are_quantities(words: Sequence[str]) -> bool:
    if all(_QUANTITY.fullmatch(word) for word in words):
        return True
    # 3.5kg, -60dBm and 20 ppm are readings, while 4G and 2nd are names.
    return all(map(_NUMBER_AND_UNIT.fullmatch, words)) and any(
        re.search(r"^[-+]|[.,\s]", word) for word in words
    )


def _mostly_times(words: Sequence[str]) -> bool:
    """A number among them rules it out: a spreadsheet turns some numbers into dates."""
    sample = [word.strip() for word in words[:: len(words) // _TIME_SAMPLE + 1]]
    sample = [word for word in sample if word.lower() not in MISSING]
    if any(parse_number(word) is not None for word in sample):
        return False
    return 2 * sum(map(is_time, sample)) > len(sample)


class ColumnBuilder:
    """Keeps floats while every cell is one, and the cells' text from then on."""

    def __init__(
        self, notation: Notation, *, verbatim: bool = False, keep_times: bool = True
    ) -> None:
        self._notation = notation
        # These grow in place, where joining blocks at the end would need twice the memory.
        self._numbers = array("d")
        self._codes = array("q")
        self._words: dict[str, int] = {}
        self._drops_times = not (keep_times or verbatim)
        self.keeps_text = verbatim

    def add_numbers(self, numbers: Array) -> None:
        self._numbers.frombytes(numbers.tobytes())

    def add_cells(self, cells: Sequence[str], parsed: Array | None = None) -> None:
        if not self.keeps_text:
            numbers = self.parse(cells) if parsed is None else parsed
            if numbers is not None and not has_long_numbers(numbers):
                self.add_numbers(numbers)
                return
            self._start_keeping_text()
        if self._drops_times and len(self._words) > _TIME_SAMPLE and self._holds_times:
            self._codes.extend(self._codes[:1] * len(cells))  # the first stands for all
            return
        words = self._words
        self._codes.extend([words.setdefault(cell, len(words)) for cell in cells])

    def finish(self, name: str) -> Column:
        if self.keeps_text:
            return self._finish_text(name)
        numbers = np.frombuffer(self._numbers)
        for marker in self._notation.missing_numbers:
            numbers[numbers == marker] = np.nan
        return Column(name, numbers)

    @cached_property
    def _holds_times(self) -> bool:
        words = list(self._words)
        return is_time(words[self._codes[0]].strip()) and _mostly_times(words)

    def parse(self, cells: Sequence[str]) -> Array | None:
        """None if a cell is a word."""
        if self._notation.decimal == "." and "_" not in "".join(cells):
            with suppress(ValueError):
                return np.fromiter(map(float, cells), np.float64, len(cells))
        numbers = list(takewhile(lambda n: n is not None, map(self._notation.number, cells)))
        return np.array(numbers, dtype=np.float64) if len(numbers) == len(cells) else None

    def _start_keeping_text(self) -> None:
        earlier = Column("", np.array(self._numbers)).cells()
        self._numbers = array("d")
        self.keeps_text = True
        self.add_cells([cell.replace(".", self._notation.decimal) for cell in earlier])

    def _finish_text(self, name: str) -> Column:
        words = [word.strip() for word in self._words]
        codes = np.frombuffer(self._codes, dtype=np.int64)
        if _mostly_times(words):
            # There is a new word in every row, so trying each as a number would be slow.
            absent = self._notation.missing_words
            if absent.isdisjoint(map(str.lower, words)):
                return Column(name, np.full(len(codes), np.nan), words, codes)
            numbers = [np.nan if word.lower() in absent else None for word in words]
        else:
            numbers = [self._notation.number(word) for word in words]
        recode = np.full(len(words), -1)
        kept: list[str] = []
        for code, (word, number) in enumerate(zip(words, numbers, strict=True)):
            if number == number:
                recode[code] = len(kept)
                as_written = number is None or parse_number(word) == number
                kept.append(word if as_written or number is None else format_number(number))
        return Column(name, np.array(numbers, dtype=np.float64)[codes], kept, recode[codes])


@dataclass(frozen=True)
class Reading:
    """What a caller wants of the cells, whatever the form of the file."""

    missing: Collection[str] = ()
    verbatim: Collection[str] = ()
    keep_times: bool = True
    timed: Collection[str] = ()  # their dates are kept in any case
    some_missing: Collection[str] = ()  # markers of single columns: no sign of a header or junk
    # Whether a word in this column of numbers may mark a line as damaged. It must be one in use.
    is_telling: Callable[[str], bool] = lambda name: False
    damage: Damage = field(default_factory=Damage)

    def builder(self, name: str, notation: Notation) -> ColumnBuilder:
        verbatim = fold(name) in map(fold, self.verbatim)
        keep_times = self.keep_times or fold(name) in map(fold, self.timed)
        return ColumnBuilder(notation, verbatim=verbatim, keep_times=keep_times)


def has_long_numbers(numbers: Array) -> bool:
    return bool(((numbers >= EXACT_INTEGERS) | (numbers <= -EXACT_INTEGERS)).any())


def column_from_values(name: str, values: object, notation: Notation) -> Column:
    """A column from an array or a list held in memory."""
    vector = np.asarray(values)
    builder = ColumnBuilder(notation)
    if vector.dtype.kind == "f" or (vector.dtype.kind in "iu" and not has_long_numbers(vector)):
        builder.add_numbers(vector.astype(np.float64, copy=False))
    elif vector.dtype.kind == "O":
        builder.add_cells(["" if value is None else str(value) for value in vector])
    else:
        builder.add_cells(vector.astype(str).tolist())
    return builder.finish(name)
