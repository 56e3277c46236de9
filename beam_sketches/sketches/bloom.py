"""The Bloom filter."""

import math
import warnings
from collections.abc import Iterable
from typing import Any, ClassVar, Self

import numpy as np

from beam_sketches import kernels
from beam_sketches.sketches import checks, columns, identity, wire
from beam_sketches.sketches.batch import Batch
from beam_sketches.sketches.columns import Column
from beam_sketches.sketches.token_set import TokenSet


class BloomFilter(TokenSet):
    """Says whether an item may have been added.

    Guarantee: never a false negative. Up to `capacity` distinct items, false positives come at
    about `false_positive_rate`. Beyond that the rate climbs, and the filter warns.

    Size: 1.44 * log2(1 / rate) bits for each item of capacity: 1.2 bytes at the default. A nearly
    empty filter keeps 8 bytes an item instead, and has almost no false positives.

    Merging: loses nothing, and gives the same bytes in any order. Parameters must be equal.

    Paper: Bloom, "Space/time trade-offs in hash coding with allowable errors" (1970).
    """

    _KIND = 7
    _PARAMETERS: ClassVar = {"capacity": int, "false_positive_rate": float}

    def __init__(self, capacity: int, false_positive_rate: float = 0.01) -> None:
        super().__init__()
        self._capacity = checks.whole("capacity", capacity, 1, 2**40)
        self._false_positive_rate = checks.share("false_positive_rate", false_positive_rate)
        bits_each = -math.log(self._false_positive_rate) / math.log(2) ** 2
        self._hashes = max(1, round(bits_each * math.log(2)))
        if bits_each * math.log(2) < 1:  # the formula assumes less than one hash
            bits_each = -1 / math.log(1 - self._false_positive_rate)
        self._bytes = math.ceil(self._capacity * bits_each / 8)
        self._surely_fits: float = self._capacity  # no need to count bits until n is above this

    @property
    def capacity(self) -> int:
        return self._capacity

    @property
    def false_positive_rate(self) -> float:
        """The rate it was sized for."""
        return self._false_positive_rate

    def __contains__(self, item: Any) -> bool:
        return bool(self.contains([item])[0])

    def contains(self, items: Iterable) -> np.ndarray:
        """For each item, whether it may have been added, as a bool array. False if missing."""
        self._flush()
        return identity.look_up(items, self._has_tokens, bool)

    def current_false_positive_rate(self) -> float:
        """The chance that a new item is taken for a member, from the bits that are really set."""
        self._flush()
        return len(self._tokens) / 2**64 if self._table is None else self._fill() ** self._hashes

    def _fill(self) -> float:
        return int(np.bitwise_count(self._dense()).sum()) / (8 * self._bytes)

    def _has_tokens(self, tokens: np.ndarray) -> np.ndarray:
        if self._table is None:
            return columns.find_sorted(self._tokens, tokens)[1]
        return kernels.has_bits(self._table, tokens, self._hashes)

    def _prepare(self, column: Column) -> Batch:
        return identity.token_batch(column)

    def _flush(self) -> None:
        super()._flush()
        self._warn_if_full()

    def update(self, items: Iterable) -> None:
        super().update(items)
        self._warn_if_full()

    def merge(self, other: Self) -> None:
        super().merge(other)
        self._warn_if_full()

    def _warn_if_full(self) -> None:
        if self._n <= self._surely_fits or self._table is None:
            return
        self._surely_fits = math.inf  # so it warns once
        fill = self._fill()
        held = -8 * self._bytes / self._hashes * math.log(max(1 - fill, 1e-300))
        room = 1.02 * self._capacity + 2 * math.sqrt(self._capacity) - held  # allows for noise
        if room >= 0:
            self._surely_fits = self._n + max(room, self._capacity / 50)
            return
        warnings.warn(
            f"{self._label()} holds more items than its capacity: its false-positive rate is now "
            f"{fill**self._hashes:.2g}",
            RuntimeWarning,
            stacklevel=3,
        )

    def _sparse_limit(self) -> int:
        return min(self._bytes // 8, 1 << 16)

    def _new_table(self) -> np.ndarray:
        return np.zeros(self._bytes, np.uint8)

    def _insert(self, table: np.ndarray, tokens: np.ndarray) -> None:
        kernels.set_bits(table, tokens, self._hashes)

    def _unite(self, table: np.ndarray, other: np.ndarray) -> None:
        table |= other

    def _write_table(self, out: wire.Writer, table: np.ndarray) -> None:
        out.array(table)

    def _read_table(self, reader: wire.Reader) -> np.ndarray:
        return reader.array(np.uint8, self._bytes)
