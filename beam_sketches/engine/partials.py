"""A bundle's sketches, by window and key, in bounded memory."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import pyarrow as pa

from beam_sketches.combiners import Accumulator
from beam_sketches.engine.keys import encode_keys, narrowed
from beam_sketches.engine.layout import Rows
from beam_sketches.sketches.base import Summary
from beam_sketches.sketches.distinct.hyperloglog import HyperLogLog
from beam_sketches.sketches.union import Union
from beam_sketches.sketches.waiting import MAX_RAW_ITEMS
from beam_sketches.values import columns
from beam_sketches.values.batch import Batch

MOST_LOOSE = 400_000  # Python items waiting, over all windows and keys
MOST_COLUMN_BYTES = 256 << 20  # Arrow rows waiting; only many thousands of keys need as much
MOST_SKETCH_BYTES = 256 << 20
MOST_GROUPS = 200_000
_LEAST_ROWS, _LEAST_BYTES = 8 * columns.BLOCK, 32 << 20
# What a key should get at a time for its Python overhead not to show.
_ROWS_PER_KEY, _BYTES_PER_KEY = 1024, 64 << 10


class Partials:
    """Rows wait until there are enough to share among their keys, then go into sketches."""

    def __init__(self, template: Summary) -> None:
        self._template = template
        self._quarters = cycle(range(4))
        self._clear()

    def _clear(self) -> None:
        self._sketches: dict[Any, dict[Any, Summary]] = defaultdict(dict)
        self._loose: dict[Any, dict[Any, list]] = defaultdict(lambda: defaultdict(list))
        self._tables: dict[tuple, list[Rows]] = defaultdict(list)
        self._keyed: dict[tuple, list[tuple[pa.Array, Batch]]] = defaultdict(list)
        self._absent: dict[tuple, list[pa.Array]] = defaultdict(list)
        self._key_count: HyperLogLog | None = None  # of a sample of the keys in `_keyed`
        self._loose_count = self._table_rows = self._table_bytes = self._groups = 0
        self._unmeasured = 0  # rows sketched since memory was last added up
        self._measured_groups = 0
        self.full = False

    def add(self, window: Any, key: Any, rows: Rows) -> None:
        size = len(rows.items)
        if not size:
            return
        if rows.keys is None and size >= columns.BLOCK // 8:
            _update(self._sketch(window, key), rows.items, rows.weights)
            self._unmeasured += size
        elif all(column is None or isinstance(column, pa.Array) for column in rows):
            self._hold_table(window, key, rows)
        elif rows.weights is None and not isinstance(self._template, Union):
            self._hold(window, key, rows)
        else:
            self._fold(window, key, rows)
        if (
            self._unmeasured >= 8 * self._groups + MAX_RAW_ITEMS
            or self._groups > 1.2 * self._measured_groups
        ):
            self._measure()

    def _hold_table(self, window: Any, key: Any, rows: Rows) -> None:
        if rows.keys is None:
            self._tables[window, key, _types(rows)].append(rows)
            self._table_bytes += sum(2000 + c.nbytes for c in rows if c is not None)
        else:
            self._hold_keyed(window, rows._replace(keys=narrowed(rows.keys)))
        self._table_rows += len(rows.items)
        if self._table_rows >= _LEAST_ROWS or self._table_bytes >= _LEAST_BYTES:
            keys = 0 if self._key_count is None else self._key_count.estimate()
            groups = len(self._tables) + len(self._keyed) * keys
            due, room = _ROWS_PER_KEY * groups, min(MOST_COLUMN_BYTES, _BYTES_PER_KEY * groups)
            if self._table_rows >= due or self._table_bytes >= room or groups >= MOST_GROUPS:
                self._fold_tables()

    def _hold_keyed(self, window: Any, rows: Rows) -> None:
        # Prepared now, while it is in the processor's cache, and since hashes are small.
        keys, batch = rows.keys, self._template.prepare(rows.items, rows.weights)
        # A quarter is enough to stop the rows of millions of keys from waiting together.
        quarter = len(keys) // 4 + 1
        self._key_count = self._key_count or HyperLogLog(10)
        self._key_count.update(keys.slice(next(self._quarters) * (quarter - 1), quarter))
        if batch.rows is not None and len(batch) < len(keys):
            # A key whose items are all missing still has an answer
            left_out = np.delete(np.arange(len(keys)), batch.rows)
            self._absent[window, keys.type].append(keys.take(left_out))
            keys = keys.take(batch.rows)
        if len(batch):
            self._keyed[window, _types(rows)].append((keys, batch))
        self._table_bytes += 4000 + rows.keys.nbytes + batch.nbytes
        self._table_bytes += rows.items.nbytes if isinstance(self._template, Union) else 0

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
            for key in [key for key, items in loose.items() if len(items) > MAX_RAW_ITEMS]:
                items = loose.pop(key)
                self._sketch(window, key).update(items)
                self._loose_count -= len(items)
                self._unmeasured += len(items)

    def _fold_tables(self) -> None:
        for (window, key, _), runs in self._tables.items():
            joined = [None if c[0] is None else columns.concat(c) for c in zip(*runs, strict=True)]
            runs.clear()
            self._fold(window, key, Rows(*joined))
        for (window, _), held in self._keyed.items():
            keys, codes = encode_keys(columns.concat([keys for keys, _ in held]))
            batch = Batch.joined([batch for _, batch in held])
            held.clear()
            self._share_out(window, keys, codes, batch)
        for (window, _), absent in self._absent.items():
            for key in encode_keys(columns.concat(absent))[0]:
                self._sketch(window, key)
        for waiting in self._tables, self._keyed, self._absent:
            waiting.clear()
        self._table_rows = self._table_bytes = 0
        self._key_count = None

    def _fold(self, window: Any, key: Any, rows: Rows) -> None:
        if rows.keys is None:
            self._unmeasured += len(rows.items)
            _update(self._sketch(window, key), rows.items, rows.weights)
            return
        keys, codes = encode_keys(rows.keys)
        if not isinstance(rows.items, list):
            batch = self._template.prepare(rows.items, rows.weights)
            self._share_out(window, keys, batch.aligned(codes), batch)
            return
        # Key by key, since each one's Python values may be of a type of their own.
        self._unmeasured += len(rows.items)
        for code, own in columns.rows_by_code(codes, len(keys)):
            weights = None if rows.weights is None else columns.pick(rows.weights, own)
            _update(self._sketch(window, keys[code]), columns.pick(rows.items, own), weights)

    def _share_out(self, window: Any, keys: list, codes: np.ndarray, batch: Batch) -> None:
        self._unmeasured += len(batch)
        for key, part in zip(keys, batch.split(codes, len(keys)), strict=True):
            self._sketch(window, key).add_batch(part)

    def _sketch(self, window: Any, key: Any) -> Summary:
        sketches = self._sketches[window]
        sketch = sketches.get(key)
        if sketch is None:
            sketch = sketches[key] = self._template.empty()
            self._groups += 1
        return sketch

    def _measure(self) -> None:
        size = sum(s.size_in_bytes() for by_key in self._sketches.values() for s in by_key.values())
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


def _update(sketch: Any, items: Any, weights: Any) -> None:
    sketch.update(items) if weights is None else sketch.update(items, weights)


def _types(rows: Rows) -> tuple:
    return tuple(None if column is None else column.type for column in rows)
