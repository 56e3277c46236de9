"""What is known between passes, and the step from one level of itemsets to the next."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from beam_sketches import kernels
from beam_sketches.itemsets.results import Itemset
from beam_sketches.values import identity
from beam_sketches.values.columns import Column
from beam_sketches.values.items import sort_key


class BudgetError(ValueError):
    """Mining would count more candidate itemsets than `budget` allows."""


@dataclass(frozen=True)
class Settings:
    min_support: float | None
    min_count: int | None
    deepest: float  # the largest size to count; may be infinite
    budget: int
    max_pairs: int
    lookahead: int  # how far `deepest` is beyond max_size

    def threshold(self, baskets: int) -> int:
        """The least count that is frequent. It divides, since 0.28 * 25 is above 7."""
        if self.min_support is None:
            return self.min_count or 1
        near = math.ceil(self.min_support * baskets)
        return next(c for c in (near - 1, near, near + 1) if c / baskets >= self.min_support)

    def check(self, candidates: int, size: int) -> None:
        if candidates > self.budget:
            raise BudgetError(
                f"too many itemsets: at level {size} there are at least {candidates:,} candidates, "
                f"and the budget is {self.budget:,}. Raise min_support or min_count, set max_size "
                f"below {size - self.lookahead}, or raise budget"
            )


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
    """One window's frequent items, and the levels counted so far.

    Codes go from the rarest item up. The common items then have few partners after them, and
    the items with many partners are in few baskets.
    """

    settings: Settings
    baskets: int
    items: list
    levels: tuple[Level, ...]

    @classmethod
    def from_counts(
        cls, settings: Settings, baskets: int, counted: list[tuple[Any, int]]
    ) -> "Progress":
        settings.check(len(counted), 1)
        counted.sort(key=lambda pair: (pair[1], sort_key(pair[0])))
        codes = np.arange(len(counted), dtype=np.int32)[:, None]
        level = Level(codes, np.array([count for _, count in counted], np.int64))
        return cls(settings, baskets, [item for item, _ in counted], (level,))

    @property
    def threshold(self) -> int:
        return self.settings.threshold(self.baskets)

    @property
    def finished(self) -> bool:
        last = self.levels[-1]
        return len(last.sets) <= last.size or last.size >= self.settings.deepest

    def with_level(self, level: Level) -> "Progress":
        self.settings.check(len(level.sets), level.size)
        return replace(self, levels=(*self.levels, level))


def codes_among(known: list, items: Column) -> np.ndarray:
    """Each item's place in `known`, or -1."""
    hashes = [identity.hash_column(each, identity.STRICT)[0] for each in (known, items)]
    numbers = kernels.number_hashes(np.concatenate(hashes))[0][len(known) :]
    return np.where(numbers < len(known), numbers, np.int32(-1))


class Decoder:
    def __init__(self, progress: Progress) -> None:
        order = sorted(range(len(progress.items)), key=lambda code: sort_key(progress.items[code]))
        self._items = np.fromiter((progress.items[code] for code in order), object, len(order))
        self._ranks, self._baskets = np.argsort(order), progress.baskets

    def itemsets(self, level: Level) -> Iterator[Itemset]:
        items = self._items[np.sort(self._ranks[level.sets], axis=1)]
        counts = level.counts.tolist()
        supports = [count / self._baskets for count in counts]
        return map(Itemset._make, zip(map(tuple, items.tolist()), counts, supports, strict=True))
