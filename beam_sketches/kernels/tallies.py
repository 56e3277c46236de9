"""Misra-Gries counters, kept by 128-bit hash."""

from collections.abc import Callable
from typing import Any

import numpy as np

from beam_sketches.kernels.grouping import number_hashes


def combine_tallies(
    hashes: np.ndarray,
    counters: np.ndarray,
    seen: np.ndarray,
    new_hashes: np.ndarray,
    weights: np.ndarray | None,
    new_seen: np.ndarray | None,
    capacity: int,
    number: Callable = number_hashes,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, Any]:
    """Adds new rows to distinct hashes' counts, then cuts the (capacity + 1)th largest from all.

    `weights` defaults to ones and `new_seen` to `weights`; `seen` is never cut. Gives the hashes,
    counters and seen of those left above zero, the old places and new rows they were first found
    at, and the cut. Only this twin takes float64 counts, and `number` lends it the compiled kernel.
    """
    held = len(hashes)
    if not held == len(counters) == len(seen):
        raise ValueError("the tallies do not fit")
    hashes = np.concatenate((hashes, new_hashes))
    numbers, firsts = number(hashes)
    totals = np.zeros((2, len(firsts)), counters.dtype)
    totals[:, :held] = counters, seen
    for row, added in zip(
        totals, (weights, weights if new_seen is None else new_seen), strict=True
    ):
        np.add.at(row, numbers[held:], 1 if added is None else added)
    cut = np.sort(totals[0]).item(-capacity - 1) if len(firsts) > capacity else 0
    kept = np.flatnonzero(totals[0] > cut)
    places, old = firsts[kept], np.searchsorted(kept, held)
    return (
        hashes[places],
        totals[0, kept] - cut,
        totals[1, kept],
        places[:old],
        places[old:] - held,
        cut,
    )
