"""Mining baskets that fit one worker, for many keys at once."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from beam_sketches import kernels
from beam_sketches.itemsets.baskets import Baskets, RawBaskets
from beam_sketches.itemsets.sets import BLOCK, Found, Sets, count_at, in_natural_order
from beam_sketches.itemsets.settings import Settings
from beam_sketches.values import columns, identity, items
from beam_sketches.values.columns import Column


class KeyedBaskets(NamedTuple):
    raw: RawBaskets
    owners: np.ndarray  # for each basket, the place of its key
    keys: Column
    hashes: np.ndarray  # of the keys

    @classmethod
    def of_one_key(cls, raw: RawBaskets) -> "KeyedBaskets":
        return cls(raw, np.zeros(raw.baskets.size, np.int32), [None], np.zeros((1, 2), np.uint64))

    def take(self, rows: np.ndarray) -> "KeyedBaskets":
        used, owners = np.unique(self.owners[rows], return_inverse=True)
        keys = columns.take(self.keys, used)
        return KeyedBaskets(self.raw.take(rows), owners.astype(np.int32), keys, self.hashes[used])


def _united(
    values: Sequence[Column], hashes: Sequence[np.ndarray], places: Sequence[np.ndarray]
) -> tuple[list, np.ndarray]:
    """The different values of several columns, and all the `places` as places among those."""
    numbers, firsts = kernels.number_hashes(np.concatenate(hashes))
    ends = np.cumsum(list(map(len, hashes)))
    starts, each_firsts = [0, *ends[:-1]], np.split(firsts, np.searchsorted(firsts, ends[:-1]))
    different = map(columns.pick, values, map(np.subtract, each_firsts, starts))
    moved = [numbers[start + own] for start, own in zip(starts, places, strict=True)]
    return list(chain.from_iterable(different)), np.concatenate(moved)


class InMemory:
    """Each key's frequent items get codes of their own, side by side and from the rarest up. Then
    no basket mixes keys, and one search mines them all."""

    def __init__(self, parts: Sequence[KeyedBaskets], settings: Settings) -> None:
        raws, owners, keys, key_hashes = zip(*parts, strict=True)
        self._settings = settings
        self._keys, basket_keys = _united(keys, key_hashes, owners)
        self._baskets_a_key = np.bincount(basket_keys, minlength=len(self._keys))
        self._thresholds = settings.thresholds(np.maximum(self._baskets_a_key, 1))

        hashes = [identity.hash_column(raw.items, identity.STRICT)[0] for raw in raws]
        different, codes = _united([r.items for r in raws], hashes, [r.baskets.codes for r in raws])
        sizes = np.concatenate([raw.baskets.sizes for raw in raws])
        key_and_item = np.repeat(basket_keys.astype(np.int64), sizes) << 32 | codes
        pairs, codes, counts = np.unique(key_and_item, return_inverse=True, return_counts=True)

        kept = np.flatnonzero(counts >= self._thresholds[pairs >> 32])
        kept = kept[np.lexsort((counts[kept], pairs[kept] >> 32))]
        mapping = np.full(len(pairs), -1, np.int32)
        mapping[kept] = np.arange(len(kept))
        self._baskets = Baskets.of_sizes(codes, sizes).recoded(mapping)
        self._key_of_code = (pairs[kept] >> 32).astype(np.int32)
        used, item_of_code = np.unique(pairs[kept] & 0xFFFFFFFF, return_inverse=True)
        self._items, places = in_natural_order([items.plain(different[i]) for i in used.tolist()])
        self._item_of_code = places[item_of_code]

    def mine(self) -> Iterator[Found]:
        thresholds = self._thresholds
        if self._settings.top_sets_threshold:
            thresholds = np.maximum(thresholds, self._counts_at_top(self.some_of_the_highest()))
        runs = self._search(thresholds)
        if self._settings.top is not None:
            runs = iter([self._highest(_joined(runs))])
        return (self.named(block) for run in runs for block in run.blocks())

    def some_of_the_highest(self) -> Sets:
        """At least each key's `top` sets, but maybe not all that tie with the last."""
        return self._highest(_joined(self._search(self._thresholds, self._settings.top or 0)))

    def named(self, sets: Sets) -> Found:
        keys, owners = np.unique(self._key_of_code[sets.members.firsts], return_inverse=True)
        places = self._item_of_code[sets.members.codes]
        is_used = np.bincount(places, minlength=len(self._items)) > 0
        members = Baskets(places, sets.members.offsets)
        return Found(
            columns.pick(self._items, np.flatnonzero(is_used)),
            Sets(members.recoded(is_used.cumsum(dtype=np.int32) - np.int32(1)), sets.counts),
            columns.pick(self._keys, keys),
            owners,
            self._baskets_a_key[keys],
        )

    def _search(self, thresholds: np.ndarray, top: int = 0) -> Iterator[Sets]:
        goal, keys = self._settings.whole_goal, self._key_of_code
        for run in kernels.mine_baskets(*self._baskets, keys, thresholds[keys], goal, top, BLOCK):
            if run is None:
                raise self._settings.too_many_under_one_item(goal, int(np.bincount(keys).max()) - 1)
            yield Sets.from_kernel(*run)

    def _counts_at_top(self, sets: Sets) -> np.ndarray:
        keys = self._key_of_code[sets.members.firsts]
        return count_at(self._settings.top or 0, sets.counts, keys, len(self._keys))

    def _highest(self, sets: Sets) -> Sets:
        least = self._counts_at_top(sets)[self._key_of_code[sets.members.firsts]]
        return sets.only(sets.counts >= least)


def _joined(runs: Iterator[Sets]) -> Sets:
    none = Sets(Baskets.of_sizes(np.zeros(0), []), np.zeros(0, np.int64))
    return Sets.joined([none, *runs])
