"""Itemsets in columns: as codes while they are mined, and with their items once they are found."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from beam_sketches.itemsets.baskets import Baskets
from beam_sketches.values import segments
from beam_sketches.values.columns import Column

BLOCK = 1 << 17  # sets in one element: a few megabytes, which hides Python's cost


class Sets(NamedTuple):
    members: Baskets
    counts: np.ndarray

    @classmethod
    def from_kernel(cls, codes: np.ndarray, offsets: np.ndarray, counts: np.ndarray) -> "Sets":
        return cls(Baskets(codes, offsets), counts)

    @classmethod
    def joined(cls, parts: Sequence["Sets"]) -> "Sets":
        members, counts = zip(*parts, strict=True)
        return parts[0] if len(parts) == 1 else cls(Baskets.joined(members), np.concatenate(counts))

    @property
    def size(self) -> int:
        return len(self.counts)

    def take(self, rows: np.ndarray) -> "Sets":
        return Sets(self.members.take(rows), self.counts[rows])

    def only(self, mask: np.ndarray) -> "Sets":
        return self if mask.all() else self.take(np.flatnonzero(mask))

    def recoded(self, mapping: np.ndarray) -> "Sets":
        return Sets(self.members.recoded(mapping), self.counts)

    def blocks(self) -> Iterator["Sets"]:
        for start in range(0, self.size, BLOCK):
            offsets = self.members.offsets[start : start + BLOCK + 1]
            members = Baskets(self.members.codes[offsets[0] : offsets[-1]], offsets - offsets[0])
            yield Sets(members, self.counts[start : start + BLOCK])

    def highest(self, top: int) -> "Sets":
        """Those with the `top` highest counts, and their ties."""
        return self.only(self.counts >= count_at(top, self.counts, np.zeros_like(self.counts), 1))


def count_at(top: int, counts: np.ndarray, groups: np.ndarray, group_count: int) -> np.ndarray:
    """Each group's `top`th highest count, or 1 if it has fewer."""
    sizes, found = np.bincount(groups, minlength=group_count), np.ones(group_count, np.int64)
    rising, has_enough = counts[np.lexsort((counts, groups))], sizes >= top
    found[has_enough] = rising[sizes.cumsum()[has_enough] - top]
    return found


class Found(NamedTuple):
    """Sets whose codes are places in `items`. Each set's are in the items' natural order."""

    items: Column
    sets: Sets
    keys: list
    owners: np.ndarray  # for each set, the place of its key
    baskets: np.ndarray  # for each key, how many it has


def in_natural_order(items: list) -> tuple[list, np.ndarray]:
    """The items sorted, and each one's new place as int32."""
    places = segments.ranks(items).astype(np.int32)
    return [items[old] for old in np.argsort(places).tolist()], places
