"""The levels that are not unrolled: one part for each first item, mined level by level."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from beam_sketches import kernels
from beam_sketches.itemsets.baskets import Baskets
from beam_sketches.itemsets.levels import Known, Level, by_first_item, localised


class Parts:
    """For each first item that may start a larger set: its partners, and its sets among them."""

    def __init__(self, known: Known) -> None:
        self._known = known
        last = known.levels[-1]
        runs = [] if known.finished else by_first_item(last.sets)
        # A larger set has `size` subsets that start with its first item.
        self._parts = {
            first: localised(last.sets[run, 1:])
            for first, run in runs
            if run.stop - run.start >= last.size
        }

    def project(self, baskets: Baskets) -> Iterator[tuple[int, Any]]:
        partners = {first: part[0] for first, part in self._parts.items()}
        return baskets.projections(partners, len(self._known.items)) if partners else iter(())

    def mine(self, first: int, projections: Iterable[np.ndarray]) -> list[Level]:
        settings, threshold = self._known.settings, self._known.threshold
        partners, tails = self._parts[first]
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
