"""Misra-Gries frequent items."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from beam_sketches import kernels
from beam_sketches.codec import wire
from beam_sketches.codec.item_bytes import read_items, write_items
from beam_sketches.kernels.tallies import combine_tallies as combine_real_tallies
from beam_sketches.sketches.base import WeightedSketch, internal
from beam_sketches.values import checks, identity, items, segments
from beam_sketches.values.batch import Batch, are_real, exact_sum
from beam_sketches.values.columns import Column

MAX_CAPACITY = 2**28  # the kernels number rows in 32 bits
# A rounding moves a sum of positive floats by a share 2**-53 of it at most. An upper bound meets
# that on both sides of its inequality, and twice that again covers the errors' own errors.
ROUNDING = 2.0**-51
_ROUNDINGS_A_MERGE = 4  # making floats, adding, cutting, and adding up the cuts
_BYTES_AN_ITEM = 32  # its hash and two counters
_ROWS_PER_COUNTER = 4  # a counter costs as much to pickle and merge as shuffling this many rows
# Rows are tallied in steps whose table stays in the cache, and which are long enough to repay a
# pass over every counter.
_ROWS_A_STEP, _ROWS_A_STEP_A_COUNTER = 12_000, 8


class HeavyHitter(NamedTuple):
    """An item whose true count is certainly in [lower, upper]. `count` is `lower`.

    With weights that are not whole, all three are floats, and the bounds allow for rounding.
    """

    item: Any
    count: int  # type: ignore[assignment]
    lower: int
    upper: int


HeavyHitter.__module__ = "beam_sketches"  # pickles name it


class MisraGries(WeightedSketch):
    """Finds the most frequent items and their counts.

    Guarantee: deterministic. Every item's true count is within its bounds, which are at most
    n / (capacity + 1) apart, and any item more frequent than that is kept. Counts are exact
    while there are no more than `capacity` distinct items. Weights must not be negative.
    They may be real, such as revenue. The counts are then floats, whose bounds allow for rounding.

    Size: at most `capacity` items, with two counters each.

    Merging: keeps the guarantee, in any order. Capacities must be equal. Once counts are not
    exact, which of the rare items are kept depends on order and batching.

    Papers: Misra and Gries, "Finding repeated elements" (1982); Agarwal, Cormode, Huang,
    Phillips, Wei and Yi, "Mergeable summaries" (2012).
    """

    _KIND = 2
    _PARAMETERS: ClassVar = {"capacity": int}
    _COUNTS_SUFFICE = True
    _WEIGHTS = "real"

    # One entry for each item kept. `_seen` counts it since it was last taken in; `_counters` is
    # the paper's counter. Departure: `_seen` is a tighter lower bound, and exact for any item
    # that was never dropped.
    _items = np.empty(0, object)
    _hashes = np.empty((0, 2), np.uint64)
    _counters = _seen = np.empty(0, np.int64)
    _error: Any = 0  # all that was ever taken from each counter
    _roundings = 0  # the most that any real count has been through
    _adopts_capacity = False  # of what it merges with; DataSketches' capacities are coarse

    def __init__(self, capacity: int = 1024) -> None:
        super().__init__()
        self._capacity = checks.whole("capacity", capacity, 1, MAX_CAPACITY)

    @property
    def capacity(self) -> int:
        return self._capacity

    def top(self, k: int = 10) -> list[HeavyHitter]:
        """The `k` items with the highest counts. Ties are in the items' own order."""
        k = checks.whole("k", k, 0)
        cut = np.sort(self._seen)[-k] if 0 < k < len(self._seen) else 0
        return self._ranked(self._seen >= cut)[:k]

    def heavy_hitters(self, fraction: float) -> list[HeavyHitter]:
        """Every item that may make up `fraction` of the total or more, most frequent first.

        None that does is left out. Raises ValueError if the sketch is too small to promise that.
        """
        fraction, n = checks.share("fraction", fraction, ends=True), self.n or 1
        if self._error and self._upper(0) / n >= fraction:
            raise ValueError(
                f"{self._label()} may have dropped items that make up {self._error / n:.3g} of "
                f"the total, so it cannot list all above {fraction!r}: raise capacity to 1/fraction"
            )
        return self._ranked(self._upper(self._counters) / self._lower(n) >= fraction)

    def estimate(self, item: Any) -> int:
        """The item's count, never too high."""
        return self.bounds(item)[0]

    def bounds(self, item: Any) -> tuple[int, int]:
        """`(lower, upper)`, certainly holding the item's count."""
        hashes, missing = identity.hash_column([item], identity.STRICT)
        if missing is not None:
            return 0, 0
        found = (self._hashes == hashes).all(axis=1)
        seen, counter = self._seen[found].sum().item(), self._counters[found].sum().item()
        return self._lower(seen), self._upper(counter)

    def _lower(self, seen: Any) -> Any:
        return seen * (1 - ROUNDING * self._roundings) if self._roundings else seen

    def _upper(self, counters: Any) -> Any:
        most = counters + self._error
        return most * (1 + ROUNDING * self._roundings) if self._roundings else most

    @internal
    def rows_worth_a_sketch(self) -> int:
        return max(super().rows_worth_a_sketch(), _ROWS_PER_COUNTER * self._capacity)

    @internal
    def largest_possible_count(self) -> int:
        """No item's count is above this."""
        return int(self._counters.max(initial=0)) + self._error

    @internal
    def items_that_may_reach(self, count: int) -> list[tuple[Any, int]]:
        """The items kept whose count may be this high, each with its lower bound."""
        chosen = self._counters + self._error >= count
        return list(zip(self._items[chosen], self._seen[chosen].tolist(), strict=True))

    def _ranked(self, chosen: np.ndarray) -> list[HeavyHitter]:
        seen = self._seen[chosen]
        numbers = seen, self._lower(seen), self._upper(self._counters[chosen])
        found = map(HeavyHitter, self._items[chosen], *(each.tolist() for each in numbers))
        return sorted(found, key=lambda hitter: (-hitter.count, items.sort_key(hitter.item)))

    def _prepare(self, column: Column) -> Batch:
        hashes, missing = identity.hash_column(column, identity.STRICT)
        return Batch.without(missing, hashes, column)

    def _add_batch(self, batch: Batch) -> None:
        def fetch(places: np.ndarray) -> list:
            found = batch.fetch(places)
            return found if set(map(type, found)) <= {str, int} else list(map(items.plain, found))

        self._combine(batch.values, batch.weights, None, fetch)

    def _can_merge(self, other: Self) -> bool:
        return self._adopts_capacity or other._adopts_capacity or super()._can_merge(other)

    def _merge(self, other: Self) -> None:
        if self._adopts_capacity:
            self._adopts_capacity = other._adopts_capacity
            self._capacity = max(other._capacity, self._capacity * other._adopts_capacity)
        roundings = max(self._roundings, other._roundings)
        self._combine(other._hashes, other._counters, other._seen, other._items.take)
        self._roundings = self._roundings and roundings + _ROUNDINGS_A_MERGE
        self._error += other._error

    def _combine(
        self,
        hashes: np.ndarray,
        weights: np.ndarray | None,
        seen: np.ndarray | None,
        fetch: Callable[[np.ndarray], Iterable],
    ) -> None:
        """Only the new items that survive are fetched, so most rows never become objects."""
        combine: Callable = kernels.combine_tallies
        if self._is_real() or are_real(weights):
            combine = partial(combine_real_tallies, number=kernels.number_hashes)
            self._counters, self._seen = self._counters.astype(float), self._seen.astype(float)
            self._roundings += len(hashes) + _ROUNDINGS_A_MERGE
        tallies: list = [self._hashes, self._counters, self._seen]
        held = len(self._items)
        sources = np.arange(held)  # of each tally: an item that was held, or after those a row
        step = max(_ROWS_A_STEP, _ROWS_A_STEP_A_COUNTER * self._capacity)
        for start in range(0, len(hashes) or 1, step):
            own = slice(start, start + step)
            given = (None if each is None else each[own] for each in (hashes, weights, seen))
            *tallies, old, new, cut = combine(*tallies, *given, self._capacity)
            sources = np.concatenate((sources[old], new + (held + start)))
            self._error += cut
            self._roundings += _ROUNDINGS_A_MERGE if start and self._roundings else 0
        old, new = sources[sources < held], sources[sources >= held]
        kept = self._items if len(old) == held else self._items[old]
        self._items = np.concatenate((kept, np.fromiter(fetch(new - held), object, len(new))))
        self._hashes, self._counters, self._seen = tallies

    def _order(self) -> np.ndarray:
        order = self._hashes[:, 0].argsort()
        firsts = self._hashes[order, 0]
        return np.lexsort(self._hashes.T[::-1]) if (firsts[1:] == firsts[:-1]).any() else order

    def _state(self) -> object:
        # By hash, since 1 and 1.0 are one item but are kept and stored as they first came.
        order = self._order()
        arrays = (self._hashes, self._counters, self._seen)
        return self._capacity, self._error, [array[order].tobytes() for array in arrays]

    def _write(self, out: wire.Writer) -> None:
        order = self._order()
        (out.real if self._is_real() else out.uint)(self._error)
        out.uint(self._adopts_capacity)
        write_items(out, self._items[order].tolist())
        out.weights(self._counters[order])
        if self._is_real():
            out.weights(self._seen[order])
            out.uint(self._roundings)
        else:
            out.uints((self._seen - self._counters)[order])

    def _read(self, reader: wire.Reader) -> None:
        error: Any = reader.real() if self._is_real() else reader.uint()
        self._adopts_capacity, kept = reader.flag(), read_items(reader)
        if self._is_real():
            self._keep(
                kept, reader.weights(len(kept), True), reader.weights(len(kept), True), error
            )
            self._roundings = reader.uint()
            sound = (
                0 < self._roundings < 1 / ROUNDING and 0 <= error <= self._upper(self._n) < np.inf
            )
            wire.require(
                sound and self._lower(self._seen.sum()) <= self._upper(self._n),
                "its counts do not add up",
            )
            return
        counters = reader.uints(len(kept)).view(np.int64)
        self._load(kept, counters, counters + reader.uints(len(kept)).view(np.int64), error)

    def _load(self, kept: list, counters: np.ndarray, seen: np.ndarray, error: int) -> None:
        self._keep(kept, counters, seen, error)
        if kept:
            (least, _), (low, high) = map(kernels.number_range, (counters, seen - counters))
            sound = least > 0 and 0 <= low <= int(high) <= error and seen.min() > 0
            wire.require(sound and exact_sum(seen) <= self._n, "its counts do not add up")
        wire.require(0 <= error <= self._n - exact_sum(counters), "its counts do not add up")

    def _keep(self, kept: list, counters: np.ndarray, seen: np.ndarray, error: float) -> None:
        hashes, missing = identity.hash_column(kept, identity.STRICT)
        distinct = missing is None and len(kernels.number_hashes(hashes)[1]) == len(kept)
        wire.require(distinct and len(kept) <= self._capacity, "its items repeat or are too many")
        self._items, self._hashes = np.fromiter(kept, object, len(kept)), hashes
        self._counters, self._seen, self._error = counters, seen, error

    def _size_in_bytes(self) -> int:
        return _BYTES_AN_ITEM * len(self._items) + segments.size_in_bytes(self._items)

    def __repr__(self) -> str:
        return f"<{self._label()} n={self.n} items={len(self._items)} error={self._error}>"
