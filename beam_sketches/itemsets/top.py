"""Passes that find a threshold for `top=`: high, yet sure to leave enough sets.

A sample of the baskets names likely sets, and one pass counts them in all the baskets. A set that
is closed in a sample is closed in the whole, so this serves for closed sets too.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from beam_sketches import kernels
from beam_sketches.itemsets.baskets import RawBaskets
from beam_sketches.itemsets.counts import Counts
from beam_sketches.itemsets.in_memory import InMemory, KeyedBaskets
from beam_sketches.itemsets.levels import codes_among
from beam_sketches.itemsets.passes import Pass, SizePass
from beam_sketches.itemsets.sets import count_at
from beam_sketches.itemsets.settings import Settings

SAMPLE_ITEMS = 1 << 20  # in all its baskets; mined in well under a second
_SPARE = 2  # times `top` sets are counted, since the sample's order is not quite the whole's

_Then = Callable[[Settings], Pass]


class SampleSizePass(SizePass):
    def __init__(self, settings: Settings, then: _Then) -> None:
        super().__init__(settings)
        self._then = then

    def next_pass(self, sifted: Sequence[Counts]) -> Pass:
        return _SamplePass(self.settings, SAMPLE_ITEMS / sifted[0].values.sum(), self._then)


class _Sample(list):
    merge = list.extend


class _SamplePass(Pass):
    def __init__(self, settings: Settings, share: float, then: _Then) -> None:
        self.settings, self._share, self._then = settings, share, then

    def create_accumulator(self) -> _Sample:
        return _Sample()

    def add(self, sample: _Sample, raw: RawBaskets) -> None:
        # The answer is the same for any sample; the seed only makes the work repeatable.
        draws = np.random.default_rng(len(raw.baskets.codes)).random(raw.baskets.size)
        sample.append(raw.take(np.flatnonzero(draws < self._share)))

    def next_pass(self, sifted: Sequence[_Sample]) -> Pass:
        wanted = _SPARE * (self.settings.top or 0)
        loose = replace(self.settings, min_support=None, min_count=1, top=wanted)
        sample = InMemory([KeyedBaskets.of_one_key(raw) for raw in sifted[0]], loose)
        return _LikelySetsPass(self.settings, sample, self._then)


class _LikelySetsPass(Pass):
    def __init__(self, settings: Settings, sample: InMemory, then: _Then) -> None:
        self.settings, self._then = settings, then
        found = sample.named(sample.some_of_the_highest())
        self._items, self._sets = found.items, found.sets.members

    def create_accumulator(self) -> Counts:
        return Counts(self._sets.size)

    def add(self, counts: Counts, raw: RawBaskets) -> None:
        codes, offsets = raw.baskets
        rows = codes_among(self._items, raw.items)
        bits = kernels.project_baskets(codes, offsets[:-1], offsets[1:], rows, len(self._items))
        for places, sets in self._sets.by_size():
            counts.values[places] += kernels.count_itemsets(bits, sets)

    def next_pass(self, sifted: Sequence[Counts]) -> Pass:
        counts = sifted[0].values
        (reached,) = count_at(self.settings.top or 0, counts, np.zeros_like(counts), 1).tolist()
        least = max(reached, self.settings.min_count or 1)
        return self._then(replace(self.settings, min_count=least))
