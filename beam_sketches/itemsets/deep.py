"""The deep stage: each first item's sets are mined apart, from a bit matrix of its own baskets."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from beam_sketches import kernels
from beam_sketches.itemsets.baskets import Baskets
from beam_sketches.itemsets.levels import Level, Progress, by_first_item, localised
from beam_sketches.itemsets.sets import Sets
from beam_sketches.kernels.mining import Goal

_UNBUDGETED = 3  # closed or maximal sets up to this size cost nothing, as with the counted levels


class PrefixMiner:
    """Closed and maximal sets are only so among later items here; condensing.py does the rest."""

    def __init__(self, progress: Progress) -> None:
        self._progress, settings, last = progress, progress.settings, progress.levels[-1]
        if settings.kind == "all":
            least = max(settings.min_size, last.size + 1)
            self._goal = Goal("all", least, settings.max_size, last.size, settings.budget)
        else:  # one size more, since those rule out the sets below them
            sizes = settings.min_size, settings.max_size + 1
            self._goal = Goal(settings.kind, *sizes, _UNBUDGETED, settings.budget)
        # A larger set has `size` subsets that start with its first item.
        fewest = last.size if settings.kind == "all" else 1
        self._partners = {
            first: localised(last.sets[run, 1:])[0]
            for first, run in ([] if progress.finished else by_first_item(last.sets))
            if run.stop - run.start >= fewest
        }

    def settled(self) -> Iterator[Sets]:
        """The sets that the passes have found, and that no search will give."""
        settings, levels = self._progress.settings, self._progress.levels
        if settings.kind != "all":
            alone = np.setdiff1d(np.arange(len(levels[0].counts)), list(self._partners))
            levels = (Level(levels[0].sets[alone], levels[0].counts[alone]),)
        for level in levels:
            if level.size >= settings.min_size:
                yield from level.as_sets().blocks()

    def project(self, baskets: Baskets) -> Iterable[tuple[int, Any]]:
        items = len(self._progress.items)
        return baskets.projections(self._partners, items) if self._partners else ()

    def mine(self, first: int, projections: Iterable[np.ndarray]) -> Iterator[Sets]:
        progress, bits = self._progress, np.concatenate(list(projections), axis=1)
        count = int(progress.levels[0].counts[first])
        found = kernels.mine_bits(
            bits, self._partners[first], first, count, progress.threshold, self._goal
        )
        if found is None:
            most = max(map(len, self._partners.values()))
            raise progress.settings.too_many_under_one_item(self._goal, most)
        return Sets.from_kernel(*found).blocks()
