"""All of a table's sketches as one summary, so that one pass and one mechanism build them."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pyarrow as pa

from beam_sketches.codec import wire
from beam_sketches.codec.item_bytes import read_items, write_items
from beam_sketches.io import column_types
from beam_sketches.io.names import matched
from beam_sketches.io.options import MAX_COLUMNS, InputError
from beam_sketches.profile.statistics import Moments, TextRange
from beam_sketches.sketches.base import Summary, from_bytes, internal
from beam_sketches.sketches.distinct.hyperloglog import HyperLogLog
from beam_sketches.sketches.frequency.misra_gries import MisraGries
from beam_sketches.sketches.quantiles.kll import KLL
from beam_sketches.values import columns
from beam_sketches.values.batch import Batch
from beam_sketches.values.columns import Column

_K = 2000  # rank error near 0.1%, so that the 99th percentile means something
_BYTES_A_SKETCH = 1000  # the Python objects round its arrays


def _tallied(column: pa.Array) -> tuple[pa.Array, np.ndarray | None]:
    """A dictionary's entries that are in use, and how often. Any other column is as it is."""
    if not isinstance(column, pa.DictionaryArray) or len(column.dictionary) > len(column):
        return columns.decoded(column), None
    repeats = columns.uses_of_entries(column)
    if repeats.all():
        return column.dictionary, repeats
    used = np.flatnonzero(repeats)
    return columns.take(column.dictionary, used), repeats[used]


def _add(sketches: list[Any], column: pa.Array, repeats: np.ndarray | None) -> None:
    for sketch in sketches:
        batch = sketch.prepare(column)
        sketch.add_batch(batch if repeats is None else batch.weighted(repeats))


class ColumnProfile:
    """A column sketched both as text and as values, until some cell shows that it is text."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.kinds: set[str] = set()
        self.as_text: list[Any] = [HyperLogLog(), MisraGries()]
        self.as_values: list[Any] = [HyperLogLog(), MisraGries(), KLL(_K)]
        # Each counts what it has seen, which is too little if a version 1 profile was merged in.
        self.moments, self.text_range = Moments(), TextRange()

    def note_kinds(self, seen: set[str]) -> None:
        self.kinds |= seen
        if column_types.decide(self.kinds - {column_types.WORDS}) == column_types.TEXT:
            self.as_values = []

    def update(self, kind: str, text: pa.Array, values: pa.Array | None) -> None:
        self.note_kinds({kind})
        before, (entries, repeats) = self.as_text[0].n, _tallied(text)
        _add(self.as_text, entries, repeats)
        self.text_range.update(entries, self.as_text[0].n - before)
        if values is not None and self.as_values:
            entries, repeats = _tallied(values)
            _add(self.as_values, entries, repeats)
            if column_types.decide([kind]) in column_types.NUMBERS:
                self.moments.update(entries, repeats)

    def merge(self, other: "ColumnProfile") -> None:
        self.note_kinds(other.kinds)
        pairs = zip(self.as_text + self.as_values, other.as_text + other.as_values, strict=False)
        for mine, theirs in pairs:
            mine.merge(theirs)
        self.moments.merge(other.moments)
        self.text_range.merge(other.text_range)


class Profile(Summary):
    """Its items are rows made by `pipeline.as_rows`."""

    def __init__(self) -> None:
        super().__init__()
        self.columns: dict[str, ColumnProfile] = {}

    def columns_named(self, names: Sequence[str]) -> list[ColumnProfile]:
        """For these different columns, however they are spelled here. New ones start empty."""
        if not all(name in self.columns for name in names):
            names = list(matched(self.columns, names).values())
        for name in names:
            if name not in self.columns:
                if len(self.columns) >= MAX_COLUMNS:
                    raise InputError(f"the input has more columns than the limit, {MAX_COLUMNS:,}")
                self.columns[name] = ColumnProfile(name)
        return [self.columns[name] for name in names]

    @internal
    def rows_worth_a_sketch(self) -> int:
        return 1  # every group ends as a profile, and there are few

    def _prepare(self, column: Column) -> Batch:
        return Batch.of_rows(column)

    def _add_batch(self, batch: Batch) -> None:
        rows = batch.context if batch.rows is None else batch.context.take(batch.rows)
        own = self.columns_named([field.name for field in rows.type][1:])
        for column, cells in zip(own, rows.flatten()[1:], strict=True):
            text, *values = cells.flatten()
            column.update(cells.type[0].name, text, values[0] if values else None)

    def _merge(self, other: Self) -> None:
        for column, theirs in zip(
            self.columns_named(list(other.columns)), other.columns.values(), strict=True
        ):
            column.merge(theirs)

    def copy(self) -> Self:
        twin = self.empty()
        twin.merge(self)
        return twin

    def _size_in_bytes(self) -> int:
        held = (s for each in self.columns.values() for s in each.as_text + each.as_values)
        return sum(_BYTES_A_SKETCH + sketch.size_in_bytes() for sketch in held)

    def write(self, out: wire.Writer) -> None:
        out.uint(self._n)
        out.uint(len(self.columns))
        for column in self.columns.values():
            write_items(out, [column.name, *sorted(column.kinds)])
            for sketch in column.as_text + column.as_values:
                out.blob(sketch.to_bytes())
            column.moments.write(out)
            column.text_range.write(out)

    def read(self, reader: wire.Reader, version: int) -> Self:
        """Fills this new profile with what `write` wrote."""
        self._n = reader.uint()
        for _ in range(reader.count()):
            words = read_items(reader)
            wire.require(set(map(type, words)) == {str}, "a column has no name")
            column = self.columns[words[0]] = ColumnProfile(words[0])
            column.note_kinds(set(words[1:]))
            for sketches in (column.as_text, column.as_values):
                for place, expected in enumerate(sketches):
                    sketches[place] = from_bytes(reader.blob())
                    wire.require(type(sketches[place]) is type(expected), "a sketch is misplaced")
            if version > 1:
                column.moments, column.text_range = Moments.read(reader), TextRange.read(reader)
        return self
