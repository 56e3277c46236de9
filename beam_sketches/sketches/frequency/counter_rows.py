"""What CountMin, CountSketch and AMS store: exact counts at first, then rows of counters."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beam_sketches import kernels
from beam_sketches.codec import wire
from beam_sketches.sketches.store import NO_TOKENS, Form, read_tokens, write_tokens
from beam_sketches.values.batch import INT64_MAX, exact_sum

_TOKEN_BYTES = 8
# Stored bytes depend on these two. The list stays within a quarter of the table's memory, and
# short enough to be quick to add to.
_COUNTERS_PER_TOKEN, _MAX_TOKENS = 8, 4096


class Counts(NamedTuple):
    """A count for each token. One that falls to zero stays, so the switch ignores order."""

    tokens: np.ndarray
    counts: np.ndarray
    reach: int  # no sum of some of the counts is further from zero than this

    @classmethod
    def of(cls, tokens: np.ndarray, weights: np.ndarray | None) -> "Counts":
        if weights is None:
            return cls(tokens, np.ones(len(tokens), np.int64), len(tokens))
        return cls(tokens, np.ascontiguousarray(weights), exact_sum(abs(weights).view(np.uint64)))

    @property
    def nbytes(self) -> int:
        return self.tokens.nbytes + self.counts.nbytes


@dataclass(slots=True)
class Counters:
    rows: np.ndarray
    reach: int  # no counter is further from zero than this

    @property
    def nbytes(self) -> int:
        return self.rows.nbytes

    def copy(self) -> "Counters":
        return Counters(self.rows.copy(), self.reach)


class CounterRows(Form[Counts, Counters]):
    nothing = Counts(NO_TOKENS, np.empty(0, np.int64), 0)

    def __init__(self, depth: int, width: int, signed: bool) -> None:
        self.shape, self.signed = (depth, width), signed
        self._max_tokens = min(_MAX_TOKENS, depth * width // _COUNTERS_PER_TOKEN)

    def join(self, sparse: Counts, new: Counts) -> Counts:
        tokens, places = np.unique(np.concatenate((sparse.tokens, new.tokens)), return_inverse=True)
        joined = Counts(tokens, np.zeros(len(tokens), np.int64), sparse.reach + new.reach)
        weights = np.concatenate((sparse.counts, new.counts))

        def add(into: np.ndarray, some: np.ndarray) -> None:
            np.add.at(into, places, some)

        _add_exactly(joined.counts, add, weights, joined.reach)
        return joined

    def is_too_long(self, sparse: Counts) -> bool:
        return len(sparse.tokens) > self._max_tokens

    def new_table(self) -> Counters:
        return Counters(np.zeros(self.shape, np.int64), 0)

    def insert(self, table: Counters, new: Counts) -> None:
        def add(into: np.ndarray, some: np.ndarray) -> None:
            kernels.add_counts(into, new.tokens, some, self.signed)

        _add_exactly(table.rows, add, new.counts, table.reach + new.reach)
        table.reach += new.reach

    def unite(self, table: Counters, other: Counters) -> None:
        _add_exactly(table.rows, np.ndarray.__iadd__, other.rows, table.reach + other.reach)
        table.reach += other.reach

    def write_sparse(self, out: wire.Writer, sparse: Counts) -> None:
        write_tokens(out, sparse.tokens, _TOKEN_BYTES)
        out.sints(sparse.counts)

    def read_sparse(self, reader: wire.Reader) -> Counts:
        tokens = read_tokens(reader, _TOKEN_BYTES, self._max_tokens)
        return Counts.of(tokens, reader.unpacked(kernels.unpack_signed, len(tokens))[0])

    def write_table(self, out: wire.Writer, table: Counters) -> None:
        out.sints(table.rows.ravel())

    def read_table(self, reader: wire.Reader) -> Counters:
        counters, reach = reader.unpacked(kernels.unpack_signed, math.prod(self.shape))
        return Counters(counters.reshape(self.shape), reach)


def _add_exactly(
    counters: np.ndarray,
    add: Callable[[np.ndarray, np.ndarray], object],
    weights: np.ndarray,
    reach: int,
) -> None:
    """`add(counters, weights)`, unless a counter would overflow."""
    if reach <= INT64_MAX:
        add(counters, weights)
        return
    high, low = np.zeros_like(counters), np.zeros_like(counters)  # halves cannot overflow
    add(high, weights >> 32)
    add(low, weights & 0xFFFFFFFF)
    exact = counters.astype(object) + high.astype(object) * 2**32 + low.astype(object)
    if abs(exact).max(initial=0) > INT64_MAX:
        raise OverflowError("a counter would not fit in 64 bits")
    counters[...] = exact
