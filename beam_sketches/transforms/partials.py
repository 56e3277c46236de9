"""A bundle's sketches, by window and key, in bounded memory."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from beam_sketches import kernels
from beam_sketches.combiners import Accumulator
from beam_sketches.sketches import columns, identity
from beam_sketches.sketches.columns import Column
from beam_sketches.sketches.summary import Summary
from beam_sketches.sketches.waiting import FEW
from beam_sketches.transforms.layout import Rows

MOST_LOOSE = 400_000  # Python items waiting, over all windows and keys
MOST_COLUMN_BYTES = 64 << 20  # Arrow rows waiting
MOST_SKETCH_BYTES = 256 << 20
MOST_GROUPS = 200_000
_ROWS_PER_KEY = 256  # what a key should get at a time for its Python overhead not to show


class Partials:
    """Rows wait until there are enough to share among their keys, then go into sketches."""

    def __init__(self, template: Summary) -> None:
        self._template = template
        self._clear()

    def _clear(self) -> None:
        self._sketches: dict[Any, dict[Any, Summary]] = defaultdict(dict)
        self._loose: dict[Any, dict[Any, list]] = defaultdict(lambda: defaultdict(list))
        self._tables: dict[tuple, list[Rows]] = defaultdict(list)
        self._loose_count = self._table_rows = self._table_bytes = self._groups = 0
        self._unmeasured = 0  # rows sketched since memory was last added up
        self._measured_groups = 0
        self.full = False

    def add(self, window: Any, key: Any, rows: Rows) -> None:
        size = len(rows.items)
        if not size:
            return
        if rows.keys is None and size >= columns.BLOCK // 8:
            self._sketch(window, key)._update(rows.items, rows.weights)
            self._unmeasured += size
        elif all(column is None or isinstance(column, pa.Array) for column in rows):
            types = tuple(None if column is None else column.type for column in rows)
            self._tables[window, key, types].append(rows)
            self._table_rows += size
            self._table_bytes += sum(2000 + c.nbytes for c in rows if c is not None)
            enough = max(8 * columns.BLOCK, _ROWS_PER_KEY * self._groups)
            if self._table_rows >= enough or self._table_bytes >= MOST_COLUMN_BYTES:
                self._fold_tables()
        elif rows.weights is None and not self._template._BULKY_ITEMS:
            self._hold(window, key, rows)
        else:
            self._fold(window, key, rows)
        if self._unmeasured >= 8 * self._groups + FEW or self._groups > 1.2 * self._measured_groups:
            self._measure()

    def _hold(self, window: Any, key: Any, rows: Rows) -> None:
        loose, items = self._loose[window], columns.to_list(rows.items)
        if rows.keys is None:
            loose[key] += items
        else:
            for key, item in zip(columns.to_list(rows.keys), items, strict=True):
                loose[key].append(item)
        self._loose_count += len(items)
        if self._loose_count >= MOST_LOOSE:
            self._fold_loose()
            self.full |= self._loose_count >= MOST_LOOSE // 2
        self.full |= len(self._loose) + len(loose) >= MOST_GROUPS

    def _fold_loose(self) -> None:
        for window, loose in self._loose.items():
            for key in [key for key, items in loose.items() if len(items) > FEW]:
                items = loose.pop(key)
                self._sketch(window, key).update(items)
                self._loose_count -= len(items)
                self._unmeasured += len(items)

    def _fold_tables(self) -> None:
        for (window, key, _), runs in self._tables.items():
            joined = [None if c[0] is None else columns.concat(c) for c in zip(*runs, strict=True)]
            runs.clear()
            self._fold(window, key, Rows(*joined))
        self._tables.clear()
        self._table_rows = self._table_bytes = 0

    def _fold(self, window: Any, key: Any, rows: Rows) -> None:
        self._unmeasured += len(rows.items)
        if rows.keys is None:
            self._sketch(window, key)._update(rows.items, rows.weights)
            return
        keys, codes = encode_keys(rows.keys)
        if isinstance(rows.items, list):  # each key's values may be of a type of their own
            order, ends = kernels.group_order(codes, len(keys))
            for key, own in zip(keys, np.split(order, ends[:-1]), strict=True):
                weights = None if rows.weights is None else columns.pick(rows.weights, own)
                self._sketch(window, key)._update(columns.pick(rows.items, own), weights)
            return
        batch = self._template._batch(rows.items, rows.weights)
        order, ends = kernels.group_order(batch.aligned(codes), len(keys))
        batch, start = batch.take(order), 0
        for key, end in zip(keys, ends.tolist(), strict=True):
            self._sketch(window, key)._take(batch.part(start, end))
            start = end

    def _sketch(self, window: Any, key: Any) -> Summary:
        sketches = self._sketches[window]
        sketch = sketches.get(key)
        if sketch is None:
            sketch = sketches[key] = self._template._spawn()
            self._groups += 1
        return sketch

    def _measure(self) -> None:
        size = sum(s._footprint() for by_key in self._sketches.values() for s in by_key.values())
        self.full |= size >= MOST_SKETCH_BYTES or self._groups >= MOST_GROUPS
        self._unmeasured, self._measured_groups = 0, self._groups

    def drain(self) -> Iterator[tuple[Any, Any, Accumulator]]:
        """Gives up everything, by window and key."""
        self._fold_tables()
        self._fold_loose()
        sketches, loose = self._sketches, self._loose
        self._clear()
        for window, by_key in sketches.items():
            for key, sketch in by_key.items():
                yield window, key, Accumulator(sketch, loose[window].pop(key, ()))
        for window, few in loose.items():
            for key, items in few.items():
                yield window, key, Accumulator(None, items)


def encode_keys(keys: Column) -> tuple[list, np.ndarray]:
    """The keys that occur, and each row's place among them as int32."""
    if isinstance(keys, list):
        places: dict[Any, int] = {}
        codes = np.array([places.setdefault(key, len(places)) for key in keys], np.int32)
        return list(places), codes
    codes, firsts = _number_rows(keys)
    return columns.pick(keys, firsts), codes


def _number_rows(keys: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    small = keys.indices if isinstance(keys, pa.DictionaryArray) else keys
    if pa.types.is_integer(small.type) and len(small) and not small.null_count:
        values = columns.numbers(small)
        low = values.min()
        span = int(values.max()) - int(low) + 1
        if span <= len(values) and values.dtype != np.uint64:  # a table beats hashing
            return kernels.number_small(values.astype(np.int64, copy=False), int(low), span)
    return kernels.number_hashes(identity.hash_column(keys, identity.STRICT)[0])
