"""All of a table's sketches as one summary, so that one pass and one mechanism build them."""

from typing import Any, Self

import pyarrow as pa

from beam_sketches.codec import wire
from beam_sketches.codec.item_bytes import read_items, write_items
from beam_sketches.io import column_types
from beam_sketches.io.names import name_key
from beam_sketches.io.options import MAX_COLUMNS, InputError
from beam_sketches.sketches.base import Summary, from_bytes, internal
from beam_sketches.sketches.distinct.hyperloglog import HyperLogLog
from beam_sketches.sketches.frequency.misra_gries import MisraGries
from beam_sketches.sketches.quantiles.kll import KLL
from beam_sketches.values.batch import Batch
from beam_sketches.values.columns import Column

_K = 2000  # rank error near 0.1%, so that the 99th percentile means something
_BYTES_A_SKETCH = 1000  # the Python objects round its arrays


class ColumnProfile:
    """A column sketched both as text and as values, until some cell shows that it is text."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.kinds: set[str] = set()
        self.as_text: list[Any] = [HyperLogLog(), MisraGries()]
        self.as_values: list[Any] = [HyperLogLog(), MisraGries(), KLL(_K)]

    def note_kinds(self, seen: set[str]) -> None:
        self.kinds |= seen
        if column_types.decide(self.kinds) == column_types.TEXT:
            self.as_values = []

    def update(self, kind: str, text: pa.Array, values: pa.Array | None) -> None:
        self.note_kinds({kind})
        for sketch in self.as_text:
            sketch.update(text)
        for sketch in self.as_values if values is not None else ():
            sketch.update(values)

    def merge(self, other: "ColumnProfile") -> None:
        self.note_kinds(other.kinds)
        pairs = zip(self.as_text + self.as_values, other.as_text + other.as_values, strict=False)
        for mine, theirs in pairs:
            mine.merge(theirs)


class Profile(Summary):
    """Its items are rows made by `pipeline.as_rows`."""

    def __init__(self) -> None:
        super().__init__()
        self.columns: dict[str, ColumnProfile] = {}

    def column(self, name: str) -> ColumnProfile:
        key = name_key(name)
        if key not in self.columns:
            if len(self.columns) >= MAX_COLUMNS:
                raise InputError(f"the input has more columns than the limit, {MAX_COLUMNS:,}")
            self.columns[key] = ColumnProfile(name)
        return self.columns[key]

    @internal
    def rows_worth_a_sketch(self) -> int:
        return 1  # every group ends as a profile, and there are few

    def _prepare(self, column: Column) -> Batch:
        return Batch.of_rows(column)

    def _add_batch(self, batch: Batch) -> None:
        rows = batch.context if batch.rows is None else batch.context.take(batch.rows)
        for field, cells in list(zip(rows.type, rows.flatten(), strict=True))[1:]:
            text, *values = cells.flatten()
            self.column(field.name).update(cells.type[0].name, text, values[0] if values else None)

    def _merge(self, other: Self) -> None:
        for column in other.columns.values():
            self.column(column.name).merge(column)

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

    def read(self, reader: wire.Reader) -> Self:
        """Fills this new profile with what `write` wrote."""
        self._n = reader.uint()
        for _ in range(reader.count()):
            words = read_items(reader)
            wire.require(set(map(type, words)) == {str}, "a column has no name")
            column = self.column(words[0])
            column.note_kinds(set(words[1:]))
            for sketches in (column.as_text, column.as_values):
                for place, expected in enumerate(sketches):
                    sketches[place] = from_bytes(reader.blob())
                    wire.require(type(sketches[place]) is type(expected), "a sketch is misplaced")
        return self
