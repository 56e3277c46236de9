"""Buckets whose width is in proportion to their values, found without a logarithm.

Libraries' logarithms differ in the last digit, which would make stored bytes differ too.
"""

import numpy as np

LEAST_OCTAVE, INFINITE_OCTAVE = -1074, 1024  # a float64 is 2**octave times a number in [1, 2)


def find_buckets(values: np.ndarray, edges: np.ndarray, hints: np.ndarray) -> np.ndarray:
    """For float64s with no NaN: int64 buckets that rise with the values. 0 has the bucket 0.

    `edges` rise from 1 to 2, and cut each octave into buckets. A negative value has the negative
    of its size's bucket. `hints` cuts [1, 2) evenly into a power of two of cells, each narrower
    than any bucket, and gives as int32 the bucket that each cell starts in.
    """
    sizes = np.abs(values)
    halves, exponents = np.frexp(sizes)
    finite = np.isfinite(sizes)
    places = edges.searchsorted(np.where(finite, 2 * halves, 1), "right") - 1
    octaves = np.where(finite, exponents.astype(np.int64) - 1, INFINITE_OCTAVE) - LEAST_OCTAVE
    return np.sign(values).astype(np.int64) * (1 + octaves * (len(edges) - 1) + places)
