import numpy as np
import pytest

from beam_sketches import kernels

RANDOM = np.random.default_rng(0)
SHAPES = {
    "unsigned": lambda n: RANDOM.integers(2**64, size=n, dtype=np.uint64),
    "signed": lambda n: RANDOM.integers(-(2**63), 2**63, size=n),
    "repeats": lambda n: RANDOM.integers(-3, 4, size=n),
    "every scale": lambda n: RANDOM.integers(2**62, size=n) >> RANDOM.integers(62, size=n),
    "floats": lambda n: np.append(RANDOM.standard_cauchy(n), [np.inf, -np.inf, 0, 5e-324]),
    "falling": lambda n: np.arange(2.0 * n)[::-2],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_numbers_sort_as_in_numpy(backend, shape):
    for size in 0, 1, 2, 24, 25, 1000, 100_000:
        values = SHAPES[shape](size)
        before, found = values.copy(), kernels.sort_numbers(values)
        assert np.array_equal(found, np.sort(before)) and found.dtype == values.dtype
        assert np.array_equal(values, before)
