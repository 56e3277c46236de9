"""What the distinct-count sketches share: exact small counts, intervals and folding."""

import math
from abc import abstractmethod
from statistics import NormalDist
from typing import ClassVar, Self

import numpy as np

from beam_sketches.sketches import checks, wire
from beam_sketches.sketches.token_set import NO_TOKENS, TokenSet

ADDRESS_BITS = 42  # two of 1,024 items share a token about once in 25 million sketches


def interval(estimate: float, error: float, confidence: float) -> tuple[float, float]:
    """Bounds for an estimate whose logarithm is close to normal with this standard deviation."""
    z = NormalDist().inv_cdf((1 + checks.share("confidence", confidence)) / 2)
    # The normal law is a limit. 8% more width keeps small tables and far tails covered too.
    spread = math.exp(1.08 * z * error)
    return estimate / spread, estimate * spread


def most_hidden(expected: float, confidence: float) -> int:
    """How many items may hide behind another's token, when this many are expected to."""
    risk = 1 - checks.share("confidence", confidence)
    if expected <= risk:
        return 0
    tail = -math.log(risk)  # Bernstein's inequality, for a Poisson count
    return math.ceil(expected + tail / 3 + math.sqrt(tail * (tail / 9 + 2 * expected)))


class DistinctSketch(TokenSet):
    """A table of 2**precision cells, each fed geometric values by its share of the items."""

    _PARAMETERS: ClassVar = {"precision": int}
    _TOKEN_BYTES = 6
    _PRECISIONS: ClassVar = (4, 21)
    _ERROR: ClassVar[float]  # the relative standard error, times the root of the table's size
    _UNION: ClassVar[np.ufunc]

    def __init__(self, precision: int) -> None:
        super().__init__()
        self._precision = checks.whole("precision", precision, *self._PRECISIONS)

    @property
    def precision(self) -> int:
        return self._precision

    @abstractmethod
    def _estimate_table(self, table: np.ndarray) -> float: ...

    def estimate(self) -> float:
        """The number of distinct items."""
        self._flush()
        if self._table is None:
            return float(len(self._tokens))
        return self._estimate_table(self._table)

    def bounds(self, confidence: float = 0.95) -> tuple[float, float]:
        """`(lower, upper)`, holding the true count with this probability. Equal while exact."""
        estimate = self.estimate()
        error = 0.0 if self._table is None else self._ERROR / math.sqrt(len(self._table))
        return interval(estimate, error, confidence)

    @classmethod
    def _precision_for(cls, error: float) -> int:
        """The least precision whose 95% bounds are within this share of the estimate."""
        error = checks.share("error", error)
        for precision in range(cls._PRECISIONS[0], cls._PRECISIONS[1] + 1):
            reached = interval(1, cls._ERROR / 2 ** (precision / 2), 0.95)[1] - 1
            if reached <= error:
                return precision
        raise ValueError(f"error must be at least {reached:.5f} for {cls.__name__}, not {error!r}")

    def _sparse_limit(self) -> int:
        return max(384, 1 << (self._precision - 4))

    def _fits(self, other: Self) -> bool:
        return True

    def _folded(self, table: np.ndarray) -> np.ndarray:
        """A table at this sketch's precision. Low bits choose the cell, so it is as if built so."""
        size = 1 << self._precision
        return table if len(table) == size else self._UNION.reduce(table.reshape(-1, size))

    def _unite(self, table: np.ndarray, other: np.ndarray) -> None:
        self._UNION(table, self._folded(other), out=table)

    def _merge(self, other: Self) -> None:
        if other._precision < self._precision:
            self._precision = other._precision
            if self._table is None:
                self._add_tokens(NO_TOKENS)  # they may now be too many
            else:
                self._table = self._folded(self._table)
        super()._merge(other)

    def _read(self, reader: wire.Reader) -> None:
        super()._read(reader)
        if self._table is None:
            valued = np.count_nonzero(self._tokens & 63)
            wire.require(valued == len(self._tokens), "a hash has no value")

    def _summary(self) -> str:
        return f" estimate={self.estimate():.0f}"
