"""Filtering one PCollection by the members of another, through a Bloom filter in parts."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import apache_beam as beam
import numpy as np
from apache_beam import typehints
from apache_beam.metrics import Metrics
from apache_beam.utils.shared import Shared
from apache_beam.utils.windowed_value import WindowedValue
from mmh3 import mmh3_x64_128_digest

from beam_sketches import kernels
from beam_sketches.sketches import checks, columns
from beam_sketches.sketches.base import from_bytes
from beam_sketches.sketches.batch import Batch
from beam_sketches.sketches.bloom import BloomFilter
from beam_sketches.sketches.hyperloglog import HyperLogLog
from beam_sketches.transforms import windowing
from beam_sketches.transforms.aggregations import BuildSketch
from beam_sketches.transforms.batching import InLists
from beam_sketches.transforms.keys import KeyHasher, KeyOf, check_key, keys_of
from beam_sketches.transforms.layout import Fields, Layout, is_table, read_fields

PART_BYTES = 32 << 20  # well under any runner's limit on one element
_MOST_WAITING = 8192


class FilterByMembership(beam.PTransform):
    """Keeps the events whose key may be in the PCollection `members`.

    A true member is never dropped. Other events pass at about `false_positive_rate`.

    `key` is a function of an event, or field names; without it an event is its own key. With
    field names, events may be whole tables, which come out with fewer rows. `members` holds
    keys, or with `member_column`, records or tables that have them.

    `capacity` is the number of distinct members. Without it, one more stage counts them. The
    filter is built and served in parts of at most 32 MB, and each worker process holds all of
    them: 1.2 bytes a member at the default rate.

    `members` must be bounded. If it is windowed, each event is checked against its own window's.
    """

    def __init__(
        self,
        members: beam.PCollection,
        key: KeyOf = None,
        false_positive_rate: float = 0.01,
        capacity: int | None = None,
        *,
        member_column: Fields | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(members, beam.PCollection):
            raise TypeError(f"members must be a PCollection, not {type(members).__name__}")
        self._members, self._key = members, check_key(key)
        self._rate = checks.share("false_positive_rate", false_positive_rate)
        self._capacity = None if capacity is None else checks.whole("capacity", capacity, 1, 2**40)
        self._layout = Layout(column=member_column)

    def display_data(self) -> dict[str, Any]:
        return {"false_positive_rate": self._rate, "capacity": str(self._capacity or "counted")}

    def expand(self, events: beam.PCollection) -> beam.PCollection:
        members = self._members
        windowing.require_batch(members, "FilterByMembership's members", merging=False)
        if not windowing.is_global(members.windowing):
            windowing.require_same_windows(events, members, "FilterByMembership")
        hasher = KeyHasher(members.element_type if self._layout.column is None else typehints.Any)
        hashes = (
            members | InLists(columns.BLOCK) | "Hash" >> beam.FlatMap(_hashes, self._layout, hasher)
        )
        capacity: Any = self._capacity
        if capacity is None:
            capacity = beam.pvalue.AsSingleton(
                hashes
                | "Halve" >> beam.Map(_first_halves)
                | "Count" >> BuildSketch.Globally(HyperLogLog(), batched=True)
                | "Capacity" >> beam.Map(_capacity)
            )
        parts = (
            hashes
            | "Route" >> beam.FlatMap(_route, capacity, self._rate)
            | "Build" >> beam.CombinePerKey(_BuildPart())
        )
        marks = parts | "Fingerprint" >> beam.Map(_fingerprint)
        sides = beam.pvalue.AsList(marks), beam.pvalue.AsIter(parts)
        keep = beam.ParDo(_Keep(self._key, hasher), *sides)
        return events | "Filter" >> keep.with_output_types(events.element_type or Any)


class _Shape(NamedTuple):
    parts: int
    capacity: int  # of each
    rate: float


def _hashes(elements: list, layout: Layout, hasher: KeyHasher) -> Iterator[Any]:
    for _, rows in layout.read(elements):
        yield from map(hasher.hash_column, columns.blocks(rows.items))


def _first_halves(hashes: Any) -> Any:
    return hashes[:, 0].view(np.int64)


def _capacity(sketch: Any) -> int:
    return max(1, math.ceil(sketch.bounds(0.999)[1]))


def _by_part(hashes: np.ndarray, parts: int) -> Iterator[tuple[int, Any]]:
    """Each part's rows. The second half of a hash picks the part, and the first its bits."""
    order, ends = kernels.group_order((hashes[:, 1] % parts).astype(np.int32), parts)
    return ((part, rows) for part, rows in enumerate(np.split(order, ends[:-1])) if len(rows))


def _route(hashes: Any, capacity: int, rate: float) -> Iterator[tuple[int, Any]]:
    parts = math.ceil(1.01 * BloomFilter(capacity, rate)._bytes / PART_BYTES)
    shape = tuple(_Shape(parts, math.ceil(capacity / parts), rate))
    for part, rows in _by_part(hashes, parts):
        yield part, (shape, hashes[rows, 0])


class _BuildPart(beam.CombineFn):
    """Holds tokens while they are smaller than the filter, so a bundle shuffles the lesser."""

    def create_accumulator(self) -> Any:
        return [None, None, [], 0]  # shape, filter, arrays of tokens, their bytes

    def add_input(self, held: Any, routed: Any) -> Any:
        held[0] = _Shape(*routed[0])
        held[1] = held[1] or BloomFilter(held[0].capacity, held[0].rate)
        held[2].append(routed[1])
        held[3] += routed[1].nbytes
        if held[1]._table is not None or held[3] > held[1]._bytes:
            self._settle(held)
        return held

    def _settle(self, held: Any) -> None:
        if held[2]:
            held[1]._take(Batch(np.concatenate(held[2])))
            held[2:] = [], 0

    def merge_accumulators(self, accumulators: Iterable) -> Any:
        merged = self.create_accumulator()
        for shape, bloom, arrays, _ in accumulators:
            for tokens in [*arrays, np.empty(0, np.uint64)] if shape else ():
                self.add_input(merged, (shape, tokens))
            if shape:
                merged[1].merge(bloom)
        return merged

    def extract_output(self, held: Any) -> Any:
        self._settle(held)
        return held[0].parts, held[1].to_bytes()


def _fingerprint(part: Any) -> bytes:
    number, (_, data) = part
    return mmh3_x64_128_digest(data, number)


class _Filter:
    def __init__(self, parts: Iterable) -> None:
        self._count, self._filters = 1, {}
        for number, (count, data) in parts:
            self._count, self._filters[number] = count, from_bytes(data)

    def contains(self, hashes: np.ndarray) -> np.ndarray:
        found = np.zeros(len(hashes), bool)
        for part, rows in _by_part(hashes, self._count):
            if part in self._filters:
                found[rows] = self._filters[part]._has_tokens(hashes[rows, 0])
        return found


class _Keep(beam.DoFn):
    def __init__(self, key: KeyOf, hasher: KeyHasher) -> None:
        self._key, self._hasher = key, hasher
        self._shared = Shared()

    def start_bundle(self) -> None:
        self._waiting: dict[Any, list] = defaultdict(list)
        self._filters: dict[Any, _Filter] = {}
        self._count = 0

    def process(
        self,
        event: Any,
        marks: list[bytes],
        parts: Iterable,
        stamp: Any = beam.DoFn.TimestampParam,
        window: Any = beam.DoFn.WindowParam,
        pane: Any = beam.DoFn.PaneInfoParam,
    ) -> Iterable | None:
        if window not in self._filters:
            # Runners may fetch a side input anew for each bundle. The small one says whether the
            # large one has to be read at all.
            self._held = self._shared.acquire(lambda: _Filter(parts), tag=tuple(sorted(marks)))
            self._filters[window] = self._held
        if is_table(type(event)):
            return self._rows_of(event, self._filters[window])
        self._waiting[window].append((event, stamp, pane))
        self._count += 1
        return self.finish_bundle() if self._count >= _MOST_WAITING else None

    def _decide(self, keys: Any, members: _Filter) -> np.ndarray:
        found = members.contains(self._hasher.hash_column(keys))
        Metrics.counter("beam_sketches", "membership_checked").inc(len(found))
        Metrics.counter("beam_sketches", "membership_kept").inc(int(found.sum()))
        return found

    def _rows_of(self, table: Any, members: _Filter) -> list:
        if self._key is None or callable(self._key):
            raise TypeError("to filter whole tables, key= must name a column")
        found = self._decide(read_fields(table, self._key), members)
        return [table[found] if hasattr(table, "iloc") else table.filter(found)] * bool(found.any())

    def finish_bundle(self) -> Iterator[WindowedValue]:
        waiting, filters = self._waiting, self._filters
        self.start_bundle()
        for window, held in waiting.items():
            found = self._decide(keys_of([each[0] for each in held], self._key), filters[window])
            for place in np.flatnonzero(found).tolist():
                event, stamp, pane = held[place]
                yield WindowedValue(event, stamp, (window,), pane)
