"""DDSketch's buckets. Each octave, from a number to twice it, is cut into parts of equal ratio."""

import math
from decimal import Context, Decimal
from functools import lru_cache
from itertools import accumulate, repeat

import numpy as np

from beam_sketches import kernels
from beam_sketches.kernels.buckets import INFINITE_OCTAVE, LEAST_OCTAVE

_EXACT = Context(prec=40)  # the edges fix stored bytes, so no machine's logarithm may decide them
_SPARE = Decimal("0.999999")  # of the error goes to the buckets, and the rest to rounding
_CELLS_A_BUCKET = 2  # the narrowest bucket is ln 2 of the mean width, so a cell is narrower still


class Buckets:
    def __init__(self, relative_error: float) -> None:
        error = _EXACT.multiply(Decimal(relative_error), _SPARE)
        widest = _EXACT.divide(_EXACT.add(1, error), _EXACT.subtract(1, error))
        self.per_octave = math.ceil(_EXACT.divide(_EXACT.ln(2), _EXACT.ln(widest)))
        ratio = _EXACT.exp(_EXACT.divide(_EXACT.ln(2), self.per_octave))
        rising = accumulate(repeat(ratio, self.per_octave - 1), _EXACT.multiply)
        self._edges = np.array([1.0, *map(float, rising), 2.0])
        cells = 1 << (_CELLS_A_BUCKET * self.per_octave).bit_length()
        starts = 1 + np.arange(cells) / cells
        self._hints = (self._edges.searchsorted(starts, "right") - 1).astype(np.int32)
        self.last = 1 + (INFINITE_OCTAVE - LEAST_OCTAVE) * self.per_octave  # infinity's

    def find(self, values: np.ndarray) -> np.ndarray:
        return kernels.find_buckets(np.ascontiguousarray(values), self._edges, self._hints)

    def spans(self, buckets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each bucket's lower edge, the value relatively nearest all of it, and its upper."""
        octaves, places = np.divmod(np.abs(buckets) - 1, self.per_octave)
        near, far, signs = self._edges[places], self._edges[places + 1], np.sign(buckets)
        with np.errstate(over="ignore", under="ignore"):
            near, middle, far = (
                np.ldexp(each, (octaves + LEAST_OCTAVE).astype(np.int32)) * signs
                for each in (near, 2 * near * far / (near + far), far)
            )
        return np.minimum(near, far), middle, np.maximum(near, far)


buckets_for = lru_cache(maxsize=16)(Buckets)
