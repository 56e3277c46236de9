"""What CountMin, CountSketch and AMS share: rows of counters that add up exactly."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import lru_cache
from itertools import count
from typing import Any, ClassVar, Self

import numpy as np

from beam_sketches import kernels
from beam_sketches.sketches import checks, columns, identity, wire
from beam_sketches.sketches.base import WeightedSketch
from beam_sketches.sketches.batch import INT64_MAX, Batch, exact_sum
from beam_sketches.sketches.columns import Column
from beam_sketches.sketches.token_set import NO_TOKENS, read_tokens, write_tokens

_MOST_COUNTERS = 2**31
_LEAST_DELTA = 1e-18


class CounterSketch(WeightedSketch):
    """Keeps each item's exact count under 64 bits of its hash until there are too many.

    An item whose count falls to zero stays listed, so the switch does not depend on order.
    """

    _PARAMETERS: ClassVar = {"epsilon": float, "delta": float}
    _NEGATIVE_WEIGHTS = True
    _COUNTS_SUFFICE = True
    _SIGNED: ClassVar[bool]

    _tokens = NO_TOKENS
    _counts = np.empty(0, np.int64)
    _table: np.ndarray | None = None
    _reach = 0  # no counter is further from zero than this

    def __init__(self, epsilon: float, delta: float) -> None:
        super().__init__()
        self._epsilon, self._delta = checks.share("epsilon", epsilon), checks.share("delta", delta)
        if self._delta < _LEAST_DELTA:
            raise ValueError(f"delta must be at least {_LEAST_DELTA}, not {delta!r}")
        depth, width = self._size() if self._epsilon > 1e-10 else (1, math.inf)
        if depth * width > _MOST_COUNTERS:
            raise ValueError(f"{self._label()} would need over {_MOST_COUNTERS:,} counters")
        self._shape = depth, math.ceil(width)

    @property
    def epsilon(self) -> float:
        return self._epsilon

    @property
    def delta(self) -> float:
        return self._delta

    @abstractmethod
    def _size(self) -> tuple[int, float]:
        """The rows, and the counters in each, that the guarantee needs."""

    def _sparse_limit(self) -> int:
        return min(4096, math.prod(self._shape) // 8)

    def _headroom(self) -> int:
        return INT64_MAX - max(self._reach, abs(self._n))

    def _prepare(self, column: Column) -> Batch:
        return identity.token_batch(column)

    def _absorb(self, batch: Batch) -> None:
        if batch.weights is None:
            self._add(batch.values, np.ones(len(batch), np.int64), len(batch))
        else:
            self._add(batch.values, np.ascontiguousarray(batch.weights), _reach(batch.weights))

    def _add(self, tokens: np.ndarray, weights: np.ndarray, reach: int) -> None:
        reach += self._reach
        if self._table is not None:
            self._scatter(self._table, tokens, weights, reach)
        else:
            tokens, places = np.unique(np.concatenate((self._tokens, tokens)), return_inverse=True)
            counts, weights = (
                np.zeros(len(tokens), np.int64),
                np.concatenate((self._counts, weights)),
            )
            _checked(counts, lambda into, part: np.add.at(into, places, part), weights, reach)
            if len(tokens) <= self._sparse_limit():
                self._tokens, self._counts = tokens, counts
            else:
                self._become(self._scatter(np.zeros(self._shape, np.int64), tokens, counts, reach))
        self._reach = reach

    def _scatter(self, table: np.ndarray, tokens: Any, weights: Any, reach: int) -> np.ndarray:
        def add(into: np.ndarray, part: np.ndarray) -> None:
            kernels.add_counts(into, tokens, part, self._SIGNED)

        return _checked(table, add, weights, reach)

    def _become(self, table: np.ndarray) -> None:
        self._table, self._tokens, self._counts = table, NO_TOKENS, CounterSketch._counts

    def _dense(self) -> np.ndarray:
        """The table, worked out afresh if the sketch is still sparse."""
        self._flush()
        if self._table is not None:
            return self._table
        return self._scatter(
            np.zeros(self._shape, np.int64), self._tokens, self._counts, self._reach
        )

    def _merge(self, other: Self) -> None:
        if other._table is None:
            self._add(other._tokens, other._counts, other._reach)
            return
        reach = self._reach + other._reach
        self._become(_checked(self._dense(), np.ndarray.__iadd__, other._table, reach))
        self._reach = reach

    def _write(self, out: wire.Writer) -> None:
        out.uint(self._table is not None)
        if self._table is None:
            write_tokens(out, self._tokens, 8)
        out.sints(self._counts if self._table is None else self._table.ravel())

    def _read(self, reader: wire.Reader) -> None:
        if reader.flag():
            counters, self._reach = reader.unpacked(kernels.unpack_signed, math.prod(self._shape))
            self._table = counters.reshape(self._shape)
        else:
            self._tokens = read_tokens(reader, 8, self._sparse_limit())
            self._counts = reader.unpacked(kernels.unpack_signed, len(self._tokens))[0]
            self._reach = _reach(self._counts)
            wire.require(exact_sum(self._counts) == self._n, "its counts do not add up")

    def _footprint(self) -> int:
        return 16 * len(self._tokens) if self._table is None else self._table.nbytes

    def _second_moment(self) -> float:
        """The sum of squared counts: exact while sparse, then the median of signed rows'."""
        self._flush()
        rows = self._counts[None] if self._table is None else self._table
        return float(np.median(np.square(rows, dtype=float).sum(axis=1)))


class FrequencySketch(CounterSketch):
    """A counter sketch that answers for single items."""

    @abstractmethod
    def _agreed(self, by_row: np.ndarray) -> Any:
        """One answer from each row's, along the first axis."""

    def estimate(self, item: Any) -> int:
        """The item's count."""
        return int(self.estimates([item])[0])

    def estimates(self, items: Iterable) -> np.ndarray:
        """The count of each item, as an int64 array; 0 for a missing one."""
        self._flush()
        return identity.look_up(items, self._estimate_tokens, np.int64)

    def _estimate_tokens(self, tokens: np.ndarray) -> np.ndarray:
        if self._table is not None:
            return self._agreed(kernels.read_counts(self._table, tokens, self._SIGNED))
        places, found = columns.find_sorted(self._tokens, tokens)
        return np.append(self._counts, 0)[places] * found

    def inner_product(self, other: Self) -> int:
        """The sum over items of this count times `other`'s: the size of their join."""
        if type(other) is not type(self) or not self._fits(other):
            raise ValueError(f"cannot take the inner product of {self._label()} and {other!r}")
        self._flush()
        other._flush()
        if self._table is None and other._table is None:
            left, right = self._counts[None], other._estimate_tokens(self._tokens)[None]
        else:
            left, right = self._dense(), other._dense()
        small = np.multiply(abs(left), abs(right), dtype=float).sum(axis=1).max() < 2.0**62
        return int(self._agreed((left * right.astype(np.int64 if small else object)).sum(axis=1)))


def _reach(weights: np.ndarray) -> int:
    return exact_sum(abs(weights).view(np.uint64))


def _checked(
    counters: np.ndarray, add: Callable[[Any, Any], object], weights: np.ndarray, reach: int
) -> np.ndarray:
    """`add(counters, weights)`, unless a counter would overflow."""
    if reach <= INT64_MAX:
        add(counters, weights)
        return counters
    high, low = np.zeros_like(counters), np.zeros_like(counters)  # halves cannot overflow
    add(high, weights >> 32)
    add(low, weights & 0xFFFFFFFF)
    exact = counters.astype(object) + high.astype(object) * 2**32 + low.astype(object)
    if abs(exact).max(initial=0) > INT64_MAX:
        raise OverflowError("a counter would not fit in 64 bits")
    counters[...] = exact
    return counters


@lru_cache(maxsize=64)
def median_design(delta: float) -> tuple[int, int]:
    """The cheapest (rows, r) for a median of rows, each wrong one time in r, to meet `delta`.

    It uses the exact binomial tail, which needs a fraction of the rows that Chernoff's bound does,
    and whole numbers, so that every machine sizes a stored sketch alike.
    """

    def rows_for(r: int) -> int:
        for rows in count(1, 2):
            wrong = range(rows // 2 + 1, rows + 1)
            ways = sum(math.comb(rows, w) * (r - 1) ** (rows - w) for w in wrong)
            if Fraction(ways, r**rows) <= delta:
                return rows
        raise AssertionError

    return min(((rows_for(r), r) for r in range(4, 33)), key=math.prod)


def median(by_row: np.ndarray) -> Any:
    return np.sort(by_row, axis=0)[len(by_row) // 2]
