"""From sets that are closed or maximal among later items, to those that are so among all.

If a set is not, take the last of the earlier items that spoil it. The set with that item added is
among that item's results. So it is enough that every set, less its first item, rules itself out.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from beam_sketches import kernels
from beam_sketches.itemsets.baskets import Baskets
from beam_sketches.itemsets.levels import Progress
from beam_sketches.itemsets.sets import Sets
from beam_sketches.values import columns, identity

_SHARDS = 64  # each holds its share of the answer; more would only make more elements


def _hashes(sets: Baskets) -> np.ndarray:
    offsets = sets.offsets * sets.codes.itemsize
    rows = columns.from_buffers(pa.large_binary(), sets.size, offsets, sets.codes)
    return identity.hash_column(rows)[0]


class Condenser:
    def __init__(self, progress: Progress) -> None:
        self._settings = progress.settings
        self._same_codes = np.arange(len(progress.items), dtype=np.int32)

    def route(self, sets: Sets) -> Iterator[tuple[int, Any]]:
        """Sends each set, and the hash of what it rules out, to the shard of its first item."""
        sets = sets.recoded(self._same_codes)  # sorts each
        own = sets.only(sets.members.sizes <= self._settings.max_size)
        for shard, rows in columns.rows_by_code(own.members.firsts % _SHARDS, _SHARDS):
            yield shard, own if len(rows) == own.size else own.take(rows)
        longer, counts = sets.only(sets.members.sizes > 1)
        tails = Baskets.of_sizes(np.delete(longer.codes, longer.offsets[:-1]), longer.sizes - 1)
        hashes = _hashes(tails)
        for shard, rows in columns.rows_by_code(tails.firsts % _SHARDS, _SHARDS):
            yield shard, (hashes[rows], counts[rows])

    def condense(self, shard: int, routed: Iterable[Any]) -> Iterator[Sets]:
        own: list[Sets] = []
        tails: list[tuple] = []
        for each in routed:
            (own if isinstance(each, Sets) else tails).append(each)
        if not own:
            return
        sets = Sets.joined(own)
        is_kept = np.ones(sets.size, bool)
        if tails:
            hashes, counts = map(np.concatenate, zip(*tails, strict=True))
            numbers = kernels.number_hashes(np.concatenate((_hashes(sets.members), hashes)))[0]
            is_here = numbers[sets.size :] < sets.size
            places, counts = numbers[sets.size :][is_here], counts[is_here]
            is_closed = self._settings.kind == "closed"
            is_kept[places[sets.counts[places] == counts] if is_closed else places] = False
        yield from sets.only(is_kept).blocks()
