"""The counting passes over one key's baskets.

A pass reaches the workers as a side input. Each bundle counts into an accumulator and sends it in
pieces. Like pieces are merged and sifted, and from what is left the pass makes the next pass.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from beam_sketches import kernels
from beam_sketches.itemsets.baskets import Baskets, RawBaskets
from beam_sketches.itemsets.counts import Counts
from beam_sketches.itemsets.levels import Level, Progress, by_first_item, codes_among, localised
from beam_sketches.itemsets.settings import Settings
from beam_sketches.kernels.baskets import basket_pairs
from beam_sketches.sketches.frequency.misra_gries import MAX_CAPACITY, MisraGries
from beam_sketches.values import identity

EXACT = MAX_CAPACITY  # at which MisraGries never drops an item


class Pass:
    """Accumulators have a `merge`, so that the shuffle needs no side input."""

    settings: Settings
    progress: Progress  # once the items are counted

    def create_accumulator(self) -> Any:
        raise NotImplementedError

    def add(self, accumulator: Any, batch: Any) -> None:
        raise NotImplementedError

    def pieces(self, accumulator: Any) -> Iterable[tuple[int, Any]]:
        return [(0, accumulator)]

    def sift(self, merged: Any) -> Any:
        return merged

    def next_pass(self, sifted: Sequence) -> "Pass":
        raise NotImplementedError


class ItemCounts:
    def __init__(self, capacity: int) -> None:
        self.key, self.baskets, self.items = None, 0, MisraGries(capacity)

    def merge(self, other: "ItemCounts") -> None:
        self.baskets += other.baskets
        self.items.merge(other.items)


class ItemPass(Pass):
    """Counts all items exactly, or only the `candidates`."""

    def __init__(self, settings: Settings, candidates: list | None = None) -> None:
        self.settings, self._candidates, self._capacity = settings, candidates, EXACT

    def create_accumulator(self) -> ItemCounts:
        return ItemCounts(self._capacity)

    def add(self, counts: ItemCounts, raw: RawBaskets) -> None:
        weights = raw.counts()
        if self._candidates is not None:
            weights *= codes_among(self._candidates, raw.items) >= 0
        counts.items.update(raw.items, weights)
        counts.key, counts.baskets = raw.key, counts.baskets + raw.baskets.size

    def next_pass(self, sifted: Sequence[ItemCounts]) -> Pass:
        (counts,) = sifted
        frequent = counts.items.items_that_may_reach(self.settings.threshold(counts.baskets))
        progress = Progress.from_counts(self.settings, counts.key, counts.baskets, frequent)
        if progress.finished:
            return CodePass(progress)
        fits = math.comb(len(progress.items), 2) <= self.settings.max_pairs
        return PairPass(progress) if fits else HashedPairPass(progress)


class SizePass(Pass):
    """Counts baskets and items, which fix how many Misra-Gries counters miss no frequent item."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    def create_accumulator(self) -> Counts:
        return Counts(2)

    def add(self, counts: Counts, raw: RawBaskets) -> None:
        counts.values += raw.baskets.size, len(raw.baskets.codes)

    def next_pass(self, sifted: Sequence[Counts]) -> Pass:
        baskets, items = sifted[0].values.tolist()
        return CandidatePass(self.settings, items // self.settings.threshold(baskets) + 1)


class CandidatePass(ItemPass):
    def __init__(self, settings: Settings, capacity: int) -> None:
        super().__init__(settings)
        self._capacity = min(capacity, EXACT)

    def next_pass(self, sifted: Sequence[ItemCounts]) -> Pass:
        (counts,) = sifted
        possible = counts.items.items_that_may_reach(self.settings.threshold(counts.baskets))
        return ItemPass(self.settings, [item for item, _ in possible])


class CodePass(Pass):
    """A pass over baskets of frequent items' codes. This one counts nothing, and stands in for the
    passes that the data turns out not to need."""

    def __init__(self, progress: Progress) -> None:
        self.settings, self.progress = progress.settings, progress

    def create_accumulator(self) -> Counts:
        return Counts(0)

    def add(self, counts: Counts, baskets: Baskets) -> None:
        pass

    def pieces(self, counts: Counts) -> Iterable[tuple[int, Counts]]:
        return counts.ranges()

    def sift(self, merged: Counts) -> tuple[np.ndarray, np.ndarray]:
        return merged.at_least(self.progress.threshold)

    def next_pass(self, sifted: Sequence) -> Pass:
        places, counts = map(np.concatenate, zip(*sifted, strict=True))
        return self.given_frequent(places, counts)

    def given_frequent(self, places: np.ndarray, counts: np.ndarray) -> Pass:
        return self


class PairPass(CodePass):
    """Counts every pair of frequent items in a triangular array."""

    def create_accumulator(self) -> Counts:
        return Counts(math.comb(len(self.progress.items), 2))

    def add(self, counts: Counts, baskets: Baskets) -> None:
        kernels.count_pairs(counts.values, *baskets, len(self.progress.items))

    def given_frequent(self, places: np.ndarray, counts: np.ndarray) -> Pass:
        progress = _with_pairs(self.progress, places, counts)
        needs_triples = self.settings.kind == "all" and not progress.finished
        return TriplePass(progress) if needs_triples else CodePass(progress)


def _pair_places(baskets: Baskets) -> Iterator[np.ndarray]:
    """In the triangular array."""
    return (later * (later - 1) // 2 + earlier for earlier, later in basket_pairs(*baskets))


def _with_pairs(progress: Progress, places: np.ndarray, counts: np.ndarray) -> Progress:
    codes = np.arange(len(progress.items))
    starts = codes * (codes - 1) // 2
    later = np.searchsorted(starts, places, "right") - 1
    pairs = np.stack([places - starts[later], later], axis=1).astype(np.int32)
    order = np.argsort(pairs[:, 0], kind="stable")
    return progress.with_level(Level(pairs[order], counts[order]))


def _buckets(places: np.ndarray, count: int) -> np.ndarray:
    """Two for each pair, since two chances to rule it out prune more than one."""
    return (identity.hash_column(pa.array(places))[0] % np.uint64(count)).view(np.int64)


class HashedPairPass(CodePass):
    """Park, Chen and Yu (1995): a pair whose bucket's count is too low cannot be frequent."""

    def create_accumulator(self) -> Counts:
        return Counts(self.settings.max_pairs)

    def add(self, counts: Counts, baskets: Baskets) -> None:
        for places in _pair_places(baskets):
            np.add.at(counts.values, _buckets(places, counts.size).ravel(), 1)

    def given_frequent(self, places: np.ndarray, counts: np.ndarray) -> Pass:
        is_full = np.zeros(self.settings.max_pairs, bool)
        is_full[places] = True
        return SurvivingPairPass(self.progress, np.packbits(is_full, bitorder="little"))


class SurvivingPairPass(CodePass):
    """Counts exactly the pairs whose buckets are both full."""

    def __init__(self, progress: Progress, full_buckets: np.ndarray) -> None:
        super().__init__(progress)
        self._full = full_buckets

    def create_accumulator(self) -> Counts:
        return Counts(math.comb(len(self.progress.items), 2), sparse=True)

    def add(self, counts: Counts, baskets: Baskets) -> None:
        for places in _pair_places(baskets):
            buckets = _buckets(places, self.settings.max_pairs)
            survives = (self._full[buckets >> 3] >> (buckets & 7) & 1).all(axis=1)
            counts.add(*np.unique(places[survives], return_counts=True))
            self.settings.check(len(counts.values), 2)

    def given_frequent(self, places: np.ndarray, counts: np.ndarray) -> Pass:
        return CodePass(_with_pairs(self.progress, places, counts))


class TriplePass(CodePass):
    """Counts the triples that joining and pruning the frequent pairs leaves."""

    def __init__(self, progress: Progress) -> None:
        super().__init__(progress)
        self._candidates = kernels.join_itemsets(progress.levels[-1].sets, self.settings.budget + 1)
        self.settings.check(len(self._candidates), 3)
        self._partners, self._tails = {}, {}
        for first, run in by_first_item(self._candidates):
            self._partners[first], tails = localised(self._candidates[run, 1:])
            self._tails[first] = run, tails

    def create_accumulator(self) -> Counts:
        return Counts(len(self._candidates))

    def add(self, counts: Counts, baskets: Baskets) -> None:
        for first, bits in baskets.projections(self._partners, len(self.progress.items)):
            run, tails = self._tails[first]
            counts.values[run] += kernels.count_itemsets(bits, tails)

    def given_frequent(self, places: np.ndarray, counts: np.ndarray) -> Pass:
        return CodePass(self.progress.with_level(Level(self._candidates[places], counts)))
