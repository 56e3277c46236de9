"""A sketch whose items are sketches, so that merging them needs no mechanism of its own."""

from abc import abstractmethod
from typing import Self

import numpy as np

from beam_sketches.sketches.base import Sketch, Summary
from beam_sketches.values import columns, items
from beam_sketches.values.batch import Batch
from beam_sketches.values.columns import Column

_STORED = (bytes, bytearray, memoryview)


class Union(Summary):
    """The merge of the sketches, or stored sketches, added to it. Missing ones are skipped.

    Unlike a sketch, it keeps the items before one that fails. Only pipelines use it, and they
    throw a failed bundle away. Running jobs store its pickle, so `merged` must keep its name.
    """

    merged: Sketch | None = None

    def _prepare(self, column: Column) -> Batch:
        listed = columns.to_list(column)
        missing = [type(item) is not bytes and items.is_missing(item) for item in listed]
        values = np.fromiter(listed, object, len(listed))
        return Batch.without(np.array(missing) if any(missing) else None, values)

    def _add_batch(self, batch: Batch) -> None:
        for item in batch.values.tolist():
            if isinstance(item, _STORED):
                item = self._decoded(item)
            elif not isinstance(item, Sketch):
                raise TypeError(f"expected a sketch or its bytes, not {type(item).__name__}")
            self._include(item)

    @abstractmethod
    def _decoded(self, data: bytes | bytearray | memoryview) -> Sketch: ...

    def _merge(self, other: Self) -> None:
        if other.merged is not None:
            self._include(other.merged)

    def _include(self, sketch: Sketch) -> None:
        if self.merged is None:
            self.merged = sketch.copy()
        else:
            self.merged.merge(sketch)

    def __reduce__(self) -> tuple:
        # Not as bytes: a reservoir of users' own objects has none.
        return type(self), (), {"_n": self._n, "merged": self.merged}

    def _size_in_bytes(self) -> int:
        return 0 if self.merged is None else self.merged.size_in_bytes()
