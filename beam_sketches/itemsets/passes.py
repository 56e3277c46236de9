"""The counting passes. Each reaches the workers as a side input, counts batches of baskets with
a CombineFn's create, add and extract, and gives the next pass."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from beam_sketches import kernels
from beam_sketches.itemsets.baskets import Baskets, RawBaskets
from beam_sketches.itemsets.levels import (
    Level,
    Progress,
    Settings,
    by_first_item,
    codes_among,
    localised,
)
from beam_sketches.kernels.baskets import basket_pairs
from beam_sketches.sketches.frequency.count_min import CountMin
from beam_sketches.sketches.frequency.misra_gries import MAX_CAPACITY, MisraGries

EXACT = MAX_CAPACITY  # at which MisraGries never drops an item


class Counts:
    """A counter for each candidate."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values

    def merge(self, other: "Counts") -> None:
        self.values += other.values

    def __getstate__(self) -> tuple[bytes, int]:
        return kernels.pack_varints(self.values.view(np.uint64)), len(self.values)

    def __setstate__(self, state: tuple[bytes, int]) -> None:
        self.values = kernels.unpack_varints(*state)[0].view(np.int64)


class ItemCounts:
    def __init__(self, capacity: int) -> None:
        self.baskets, self.items = 0, MisraGries(capacity)

    def merge(self, other: "ItemCounts") -> None:
        self.baskets += other.baskets
        self.items.merge(other.items)


class Pass:
    progress: Progress


def merged(accumulators: Iterable) -> Any:
    """Accumulators merge by themselves, so the shuffle needs no side input."""
    present = (each for each in accumulators if each is not None)
    first = next(present, None)
    for other in present:
        first.merge(other)  # type: ignore[union-attr]
    return first


class ItemPass(Pass):
    """Counts all items exactly, or only the `candidates`."""

    def __init__(self, settings: Settings, candidates: list | None = None) -> None:
        self._settings, self._candidates, self._capacity = settings, candidates, EXACT

    def create_accumulator(self) -> ItemCounts:
        return ItemCounts(self._capacity)

    def add_input(self, counts: ItemCounts, raw: RawBaskets) -> ItemCounts:
        weights = raw.counts()
        if self._candidates is not None:
            weights *= codes_among(self._candidates, raw.items) >= 0
        counts.items.update(raw.items, weights)
        counts.baskets += raw.baskets.size
        return counts

    def extract_output(self, counts: ItemCounts) -> Pass:
        frequent = counts.items.items_that_may_reach(self._settings.threshold(counts.baskets))
        progress = Progress.from_counts(self._settings, counts.baskets, frequent)
        if progress.finished:
            return SkippedPass(progress)
        fits = math.comb(len(progress.items), 2) <= self._settings.max_pairs
        return PairPass(progress) if fits else HashedPairPass(progress)


class SizePass(Pass):
    """Counts baskets and items, which fix how many Misra-Gries counters miss no frequent item."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def create_accumulator(self) -> Counts:
        return Counts(np.zeros(2, np.int64))

    def add_input(self, counts: Counts, raw: RawBaskets) -> Counts:
        counts.values += raw.baskets.size, len(raw.baskets.codes)
        return counts

    def extract_output(self, counts: Counts) -> Pass:
        baskets, items = counts.values.tolist()
        return CandidatePass(self._settings, items // self._settings.threshold(baskets) + 1)


class CandidatePass(ItemPass):
    def __init__(self, settings: Settings, capacity: int) -> None:
        super().__init__(settings)
        self._capacity = min(capacity, EXACT)

    def extract_output(self, counts: ItemCounts) -> Pass:
        possible = counts.items.items_that_may_reach(self._settings.threshold(counts.baskets))
        return ItemPass(self._settings, [item for item, _ in possible])


class SkippedPass(Pass):
    """Stands in for the passes that the data turns out not to need."""

    def __init__(self, progress: Progress) -> None:
        self.progress = progress

    def create_accumulator(self) -> Counts:
        return Counts(np.zeros(0, np.int64))

    def add_input(self, counts: Counts, baskets: Baskets) -> Counts:
        return counts

    def extract_output(self, counts: Counts) -> Pass:
        return self


class PairPass(SkippedPass):
    """Counts every pair of frequent items in a triangular array."""

    def create_accumulator(self) -> Counts:
        return Counts(np.zeros(math.comb(len(self.progress.items), 2), np.int64))

    def add_input(self, counts: Counts, baskets: Baskets) -> Counts:
        kernels.count_pairs(counts.values, *baskets, len(self.progress.items))
        return counts

    def extract_output(self, counts: Counts) -> Pass:
        places, codes = (
            np.flatnonzero(counts.values >= self.progress.threshold),
            np.arange(len(self.progress.items)),
        )
        starts = codes * (codes - 1) // 2
        later = np.searchsorted(starts, places, "right") - 1
        keys = (places - starts[later]) << 32 | later
        order = np.argsort(keys)
        progress = self.progress.with_level(_pairs(keys[order], counts.values[places[order]]))
        return SkippedPass(progress) if progress.finished else TriplePass(progress)


def _pairs(keys: np.ndarray, counts: np.ndarray) -> Level:
    return Level(np.stack([keys >> 32, keys & 0xFFFFFFFF], axis=1).astype(np.int32), counts)


def _pair_keys(baskets: Baskets) -> Iterator[np.ndarray]:
    return (earlier << 32 | later for earlier, later in basket_pairs(*baskets))


class HashedPairPass(Pass):
    """Park, Chen and Yu (1995): a pair whose hashed count is too low cannot be frequent."""

    def __init__(self, progress: Progress) -> None:
        self.progress = progress

    def create_accumulator(self) -> CountMin:
        # Two rows that share max_pairs counters.
        return CountMin(min(0.5, 2 * math.e / self.progress.settings.max_pairs), delta=0.2)

    def add_input(self, hashed: CountMin, baskets: Baskets) -> CountMin:
        for keys in _pair_keys(baskets):
            hashed.update(keys)
        return hashed

    def extract_output(self, hashed: CountMin) -> Pass:
        return SurvivingPairPass(self.progress, hashed)


class PairCounts:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.keys = self.values = np.zeros(0, np.int64)

    def add(self, keys: np.ndarray, values: np.ndarray) -> None:
        self.keys, places = np.unique(np.concatenate((self.keys, keys)), return_inverse=True)
        self._settings.check(len(self.keys), 2)
        values, self.values = np.concatenate((self.values, values)), np.zeros_like(self.keys)
        np.add.at(self.values, places, values)

    def merge(self, other: "PairCounts") -> None:
        self.add(other.keys, other.values)


class SurvivingPairPass(Pass):
    """Counts exactly the pairs that the hashed counts let through."""

    def __init__(self, progress: Progress, hashed: CountMin) -> None:
        self.progress, self._hashed = progress, hashed

    def create_accumulator(self) -> PairCounts:
        return PairCounts(self.progress.settings)

    def add_input(self, counts: PairCounts, baskets: Baskets) -> PairCounts:
        for keys in _pair_keys(baskets):
            survivors = keys[self._hashed.estimates(keys) >= self.progress.threshold]
            counts.add(*np.unique(survivors, return_counts=True))
        return counts

    def extract_output(self, counts: PairCounts) -> Pass:
        level = _pairs(counts.keys, counts.values).at_least(self.progress.threshold)
        return SkippedPass(self.progress.with_level(level))


class TriplePass(Pass):
    """Counts the triples that joining and pruning the frequent pairs leaves."""

    def __init__(self, progress: Progress) -> None:
        self.progress = progress
        self._candidates = kernels.join_itemsets(
            progress.levels[-1].sets, progress.settings.budget + 1
        )
        progress.settings.check(len(self._candidates), 3)
        self._partners, self._tails = {}, {}
        for first, run in by_first_item(self._candidates):
            self._partners[first], tails = localised(self._candidates[run, 1:])
            self._tails[first] = run, tails

    def create_accumulator(self) -> Counts:
        return Counts(np.zeros(len(self._candidates), np.int64))

    def add_input(self, counts: Counts, baskets: Baskets) -> Counts:
        for first, bits in baskets.projections(self._partners, len(self.progress.items)):
            run, tails = self._tails[first]
            counts.values[run] += kernels.count_itemsets(bits, tails)
        return counts

    def extract_output(self, counts: Counts) -> Pass:
        level = Level(self._candidates, counts.values).at_least(self.progress.threshold)
        return SkippedPass(self.progress.with_level(level))
