"""What HyperLogLog and FlajoletMartin both store: 2**precision cells, fed by tokens.

A token is an address above a geometric value. The address's low bits choose the cell.
"""

import math
from abc import abstractmethod
from typing import ClassVar

import numpy as np

from beam_sketches.codec import wire
from beam_sketches.sketches.distinct.bounds import interval
from beam_sketches.sketches.store import TokenForm
from beam_sketches.values import checks

ADDRESS_BITS = 42  # two of 1,024 items share a token about once in 25 million sketches
VALUE_BITS = 6
VALUE_MASK = (1 << VALUE_BITS) - 1
PRECISIONS = 4, 21  # the range that DataSketches reads
_TOKEN_BYTES = (ADDRESS_BITS + VALUE_BITS) // 8
# Stored bytes depend on these two. A list of a 16th as many tokens as cells is about as large as
# the stored table, and small tables still count a few hundred items exactly.
_CELLS_PER_TOKEN, _ALWAYS_EXACT = 16, 384
_USUAL_CONFIDENCE = 0.95


class Cells(TokenForm):
    UNION: ClassVar[np.ufunc]  # how two cells become one
    ERROR: ClassVar[float]  # the relative standard error, times the root of the table's size

    def __init__(self, precision: int) -> None:
        self.size = 1 << precision
        super().__init__(_TOKEN_BYTES, max(_ALWAYS_EXACT, self.size // _CELLS_PER_TOKEN))

    @abstractmethod
    def estimate_table(self, table: np.ndarray) -> float: ...

    def estimate(self, tokens: np.ndarray, table: np.ndarray | None) -> float:
        return float(len(tokens)) if table is None else self.estimate_table(table)

    def standard_error(self, table: np.ndarray | None) -> float:
        return 0.0 if table is None else self.ERROR / math.sqrt(self.size)

    def unite(self, table: np.ndarray, other: np.ndarray) -> None:
        if len(other) > self.size:  # folded, it is as if built at this precision
            other = self.UNION.reduce(other.reshape(-1, self.size))
        self.UNION(table, other, out=table)

    def read_sparse(self, reader: wire.Reader) -> np.ndarray:
        tokens = super().read_sparse(reader)
        wire.require(np.count_nonzero(tokens & VALUE_MASK) == len(tokens), "a hash has no value")
        return tokens

    @classmethod
    def precision_for(cls, error: float, sketch_name: str) -> int:
        """The least precision whose usual bounds are within this share of the estimate."""
        error = checks.share("error", error)
        for precision in range(PRECISIONS[0], PRECISIONS[1] + 1):
            reached = interval(1, cls.ERROR / 2 ** (precision / 2), _USUAL_CONFIDENCE)[1] - 1
            if reached <= error:
                return precision
        raise ValueError(f"error must be at least {reached:.5f} for {sketch_name}, not {error!r}")
