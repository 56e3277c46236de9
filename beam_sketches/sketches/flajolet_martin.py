"""Flajolet-Martin distinct counting (PCSA)."""

import math
from collections.abc import Callable

import numpy as np

from beam_sketches import kernels
from beam_sketches.sketches import checks, identity, rice, wire
from beam_sketches.sketches.batch import Batch
from beam_sketches.sketches.columns import Column
from beam_sketches.sketches.distinct import ADDRESS_BITS, DistinctSketch

_BITS = 63
_CHANCES = 0.5 ** np.minimum(np.arange(1, _BITS + 1), _BITS - 1)  # of each count of zeros


class FlajoletMartin(DistinctSketch):
    """Counts distinct items, with the least error for each stored byte.

    Guarantee: exact up to 2**precision / 16 items, and at least 384. Beyond that the relative
    standard error is at most 0.65 / sqrt(2**precision): 1.0% at the default.

    Size: 6 stored bytes an item while exact. Then 2**precision 64-bit bitmaps in memory, and about
    4.9 bits a bitmap when stored: 2.5 kB at the default. `precision` is 4 to 21.

    Merging: loses nothing, and gives the same bytes in any order. Sketches of different
    precision merge to the lower.

    Papers: Flajolet and Martin, "Probabilistic counting algorithms for data base applications"
    (1985); on compressing it, Lang, "Back to the future: an even more nearly optimal cardinality
    estimation algorithm" (2017).
    """

    _KIND = 8
    _ERROR = 0.65
    _UNION = np.bitwise_or

    def __init__(self, precision: int = 12) -> None:
        super().__init__(precision)

    def textbook_estimate(self, group_size: int) -> float:
        """The classic estimate, which is less accurate than `estimate`.

        Each bitmap gives 2**R, where R is its lowest unset bit. The medians of groups of
        `group_size` (1 to 64) are averaged, and rescaled to the count that makes that average
        expected. A fixed factor would do only for one group size and for large counts.
        """
        table = self._dense()
        size = checks.whole("group_size", group_size, 1, min(64, len(table)))
        powers = (~table & (table + 1)).astype(float)[: len(table) // size * size]
        average = np.median(powers.reshape(-1, size), axis=1).mean()
        if average == 1:
            return 0.0
        return len(table) * _solve(lambda load: _expected_median(load, size) - average)

    def _prepare(self, column: Column) -> Batch:
        hashes, missing = identity.hash_column(column)
        second = hashes[:, 1] | 1 << (_BITS - 1)
        trailing_zeros_plus_one = np.bitwise_count(second ^ (second - 1))
        address = hashes[:, 0] & (1 << ADDRESS_BITS) - 1
        return Batch.without(missing, address << 6 | trailing_zeros_plus_one)

    def _new_table(self) -> np.ndarray:
        return np.zeros(1 << self._precision, np.uint64)

    def _insert(self, table: np.ndarray, tokens: np.ndarray) -> None:
        kernels.mark_bitmaps(table, tokens)

    def _estimate_table(self, table: np.ndarray) -> float:
        """Maximum likelihood: with Poisson arrivals every bit is independent of the others."""
        size = len(table)
        as_bytes = table.astype("<u8", copy=False).view(np.uint8).reshape(size, 8)
        ones = np.unpackbits(as_bytes, 1, _BITS, "little").sum(axis=0)

        def excess(load: float) -> float:
            # The likelihood's slope is zero where this is.
            return float((_CHANCES * (size + ones / np.expm1(-load * _CHANCES))).sum())

        return size * _solve(excess) / (1 + 0.25 / size)  # less its measured first-order bias

    def _write_table(self, out: wire.Writer, table: np.ndarray) -> None:
        rice.write_columns(out, table)

    def _read_table(self, reader: wire.Reader) -> np.ndarray:
        return rice.read_columns(reader, 1 << self._precision, _BITS)


def _solve(rising: Callable[[float], float]) -> float:
    """The items a bitmap at which a rising function crosses zero."""
    low, high = -30.0, 66.0
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if rising(2**middle) < 0 else (low, middle)
    return 2**low


def _expected_median(load: float, size: int) -> float:
    beyond = np.cumprod(-np.expm1(-load * _CHANCES))  # the chance that R > r, for each r
    exactly = [math.comb(size, j) * beyond**j * (1 - beyond) ** (size - j) for j in range(size + 1)]
    median_beyond = (sum(exactly[(size + 1) // 2 :]) + sum(exactly[size // 2 + 1 :])) / 2
    return 1 + float((2.0 ** np.arange(_BITS) * median_beyond).sum())
