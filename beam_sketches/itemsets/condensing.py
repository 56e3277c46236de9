"""Keeping only the closed or the maximal itemsets, in one shuffle by first item."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from beam_sketches.itemsets.levels import Level, by_first_item


def _as_keys(sets: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(sets, ">i4").view(f"V{4 * sets.shape[1]}").ravel()


def route(level: Level) -> Iterator[tuple[int, Any]]:
    """Sends itemsets to their first item, and their one subset that starts otherwise to its own."""
    for first, run in by_first_item(level.sets):
        yield first, (True, Level(level.sets[run], level.counts[run]))
    if level.size > 1:
        order = np.argsort(level.sets[:, 1])
        tails, counts = level.sets[order, 1:], level.counts[order]
        for first, run in by_first_item(tails):
            yield first, (False, Level(tails[run], counts[run]))


def condense(group: tuple[int, Iterable], kind: str, max_size: float) -> Iterator[Level]:
    own, subsets = [], defaultdict(list)  # each subset comes with its superset's count
    for is_own, level in group[1]:
        if not is_own:
            subsets[level.size].append(level)
            continue
        own.append(level)
        for place in range(1, level.size):
            subsets[level.size - 1].append(
                Level(np.delete(level.sets, place, axis=1), level.counts)
            )
    for level in own:
        kept, keys = np.ones(len(level.sets), bool), _as_keys(level.sets)
        for sets, counts in subsets[level.size]:
            places = np.searchsorted(keys, _as_keys(sets))
            kept[places if kind == "maximal" else places[level.counts[places] == counts]] = False
        if level.size <= max_size:
            yield Level(level.sets[kept], level.counts[kept])
