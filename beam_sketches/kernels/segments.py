"""Answers for many keys at once. Segment i is `values[ends[i - 1]:ends[i]]`, with int64 ends."""

from collections.abc import Callable

import numpy as np

from beam_sketches.kernels.grouping import number_hashes


def _segment_of_each_row(ends: np.ndarray, rows: int) -> np.ndarray:
    sizes = np.diff(ends, prepend=0)
    if (sizes < 0).any() or sizes.sum() != rows:
        raise ValueError("the ends do not fit the rows")
    return np.repeat(np.arange(len(ends)), sizes)


def count_distinct(tokens: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """How many different uint64s each segment has."""
    segments = _segment_of_each_row(ends, len(tokens))
    firsts = number_hashes(np.stack([tokens, segments.astype(np.uint64)], axis=1))[1]
    return np.bincount(segments[firsts], minlength=len(ends))


def select_ranks(values: np.ndarray, ends: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """For int64s or float64s with no NaN: the value that sorting each segment would put at each
    place in its row of `ranks`."""
    segments, sizes = _segment_of_each_row(ends, len(values)), np.diff(ends, prepend=0)
    if ranks.shape[0] != len(ends) or not ((ranks >= 0) & (ranks < sizes[:, None])).all():
        raise ValueError("a rank is outside its segment")
    return values[np.lexsort((values, segments))][(ends - sizes)[:, None] + ranks]


def top_tallies(
    hashes: np.ndarray,
    weights: np.ndarray | None,
    ends: np.ndarray,
    top: int,
    number: Callable = number_hashes,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each segment's `top` heaviest 128-bit hashes, and those that tie with the last of them.

    Gives the first row of each, in order; its total weight; and where each segment's end.
    Only this twin takes float64 weights, and `number` lends it the compiled kernel.
    """
    segments = _segment_of_each_row(ends, len(hashes))
    items = number(hashes)[0]
    numbers, firsts = number(np.stack([items, segments], axis=1).astype(np.uint64))
    totals = np.zeros(len(firsts), np.int64 if weights is None else weights.dtype)
    owners = segments[firsts]
    np.add.at(totals, numbers, 1 if weights is None else weights)
    sizes = np.bincount(owners, minlength=len(ends))
    last = sizes.cumsum() - sizes + np.minimum(sizes, top) - 1
    kept = totals >= totals[np.lexsort((-totals, owners))][last[owners]]
    return firsts[kept], totals[kept], np.bincount(owners[kept], minlength=len(ends)).cumsum()
