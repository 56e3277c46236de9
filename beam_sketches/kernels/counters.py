"""Tables of int64 counters, in which a token has one counter in each row."""

from collections.abc import Iterator

import numpy as np

from beam_sketches.kernels.hashing import avalanche

_GOLDEN_RATIO = 0x9E3779B97F4A7C15


def _rows(table: np.ndarray, tokens: np.ndarray, signed: bool) -> Iterator[tuple]:
    """Each row, with the tokens' places and signs in it. Every row has a hash of its own."""
    if not 0 < table.shape[1] < 2**32:
        raise ValueError("a row must have from 1 to 2**32 - 1 counters")
    for number, row in enumerate(table, 1):
        mixed = avalanche(tokens + np.uint64(number * _GOLDEN_RATIO % 2**64))
        places = ((mixed >> 32) * len(row) >> 32).astype(np.intp)
        yield row, places, 1 - 2 * (mixed & signed).astype(np.int64)


def add_counts(table: np.ndarray, tokens: np.ndarray, weights: np.ndarray, signed: bool) -> None:
    """Adds each weight to its token's counters. The caller rules out overflow."""
    if len(weights) != len(tokens):
        raise ValueError("there must be one weight for each token")
    for row, places, signs in _rows(table, tokens, signed):
        np.add.at(row, places, signs * weights)


def read_counts(table: np.ndarray, tokens: np.ndarray, signed: bool) -> np.ndarray:
    """What each row (first axis) says of each token."""
    return np.stack([row[places] * signs for row, places, signs in _rows(table, tokens, signed)])
