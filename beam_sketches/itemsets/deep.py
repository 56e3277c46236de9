"""The levels that are not unrolled: each first item's are mined apart, level by level."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from beam_sketches import kernels
from beam_sketches.itemsets.baskets import Baskets
from beam_sketches.itemsets.levels import Level, Progress, by_first_item, localised


class PrefixMiner:
    """For each first item that may start a larger set: its partners, and its sets among them."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        last = progress.levels[-1]
        runs = [] if progress.finished else by_first_item(last.sets)
        # A larger set has `size` subsets that start with its first item.
        self._by_first = {
            first: localised(last.sets[run, 1:])
            for first, run in runs
            if run.stop - run.start >= last.size
        }

    def project(self, baskets: Baskets) -> Iterator[tuple[int, Any]]:
        partners = {first: found[0] for first, found in self._by_first.items()}
        return baskets.projections(partners, len(self._progress.items)) if partners else iter(())

    def mine(self, first: int, projections: Iterable[np.ndarray]) -> list[Level]:
        settings, threshold = self._progress.settings, self._progress.threshold
        partners, tails = self._by_first[first]
        bits, levels, spent = np.concatenate(list(projections), axis=1), [], 0
        while len(tails) > 1 and tails.shape[1] + 1 < settings.deepest:
            tails = kernels.join_itemsets(tails, settings.budget - spent + 1)
            spent += len(tails)
            settings.check(spent, tails.shape[1] + 1)
            tails, counts = Level(tails, kernels.count_itemsets(bits, tails)).at_least(threshold)
            if len(tails):
                firsts = np.full((len(tails), 1), first, np.int32)
                levels.append(Level(np.concatenate((firsts, partners[tails]), axis=1), counts))
        return levels
