"""What is known between passes, and the step from one level of itemsets to the next."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from beam_sketches import kernels
from beam_sketches.itemsets.baskets import Baskets
from beam_sketches.itemsets.sets import Sets
from beam_sketches.itemsets.settings import Settings
from beam_sketches.values import identity
from beam_sketches.values.columns import Column
from beam_sketches.values.items import sort_key


class Level(NamedTuple):
    """Itemsets of one size, as sorted rows of codes, and their counts."""

    sets: np.ndarray
    counts: np.ndarray

    @property
    def size(self) -> int:
        return self.sets.shape[1]

    def at_least(self, threshold: int) -> "Level":
        kept = self.counts >= threshold
        return Level(self.sets[kept], self.counts[kept])

    def as_sets(self) -> Sets:
        sizes = np.full(len(self.counts), self.size)
        return Sets(Baskets.of_sizes(self.sets.ravel(), sizes), self.counts)


def by_first_item(sets: np.ndarray) -> Iterator[tuple[int, slice]]:
    """The runs of sorted itemsets that start alike."""
    starts = np.flatnonzero(np.diff(sets[:, 0], prepend=-1)).tolist()
    for start, end in zip(starts, [*starts[1:], len(sets)], strict=False):
        yield int(sets[start, 0]), slice(start, end)


def localised(tails: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The items that occur, and the sets with each item as its place among them."""
    present = np.flatnonzero(np.bincount(tails.ravel())).astype(np.int32)
    return present, np.searchsorted(present, tails).astype(np.int32)


@dataclass(frozen=True)
class Progress:
    """One key and window's frequent items, and the levels counted so far.

    Codes go from the rarest item up. The common items then have few partners after them, and
    the items with many partners are in few baskets.
    """

    settings: Settings
    key: Any
    baskets: int
    items: list
    levels: tuple[Level, ...]

    @classmethod
    def from_counts(
        cls, settings: Settings, key: Any, baskets: int, counted: list[tuple[Any, int]]
    ) -> "Progress":
        settings.check(len(counted), 1)
        counted.sort(key=lambda pair: (pair[1], sort_key(pair[0])))
        codes = np.arange(len(counted), dtype=np.int32)[:, None]
        level = Level(codes, np.array([count for _, count in counted], np.int64))
        return cls(settings, key, baskets, [item for item, _ in counted], (level,))

    @cached_property
    def threshold(self) -> int:
        return self.settings.threshold(self.baskets)

    @property
    def finished(self) -> bool:
        """Is there no use in counting larger sets?"""
        last = self.levels[-1]
        if self.settings.kind != "all":  # a set's fate depends on those above it
            return len(last.sets) < 2 and last.size == 1
        return len(last.sets) <= last.size or last.size >= self.settings.max_size

    def with_level(self, level: Level) -> "Progress":
        self.settings.check(len(level.sets), level.size)
        return replace(self, levels=(*self.levels, level))


def codes_among(known: list, items: Column) -> np.ndarray:
    """Each item's place in `known`, or -1."""
    hashes = [identity.hash_column(each, identity.STRICT)[0] for each in (known, items)]
    numbers = kernels.number_hashes(np.concatenate(hashes))[0][len(known) :]
    return np.where(numbers < len(known), numbers, np.int32(-1))
