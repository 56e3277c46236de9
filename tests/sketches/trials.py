"""Seeded inputs for the tests of how often bounds hold."""

import numpy as np
import pytest
from scipy import stats

TRIALS = 200
SHAPES = {
    "uniform": lambda random, size: random.integers(size, size=size) + random.integers(2**40),
    "zipf": lambda random, size: random.zipf(1.2, size) % 2**40 + random.integers(2**40),
    "sequential": lambda random, size: np.arange(size) + random.integers(2**40),
}


def every_input(test):
    by_shape = pytest.mark.parametrize("shape", SHAPES)
    return by_shape(pytest.mark.parametrize("shards", [1, 64])(test))


def trials(make, shape, shards, size, count=TRIALS):
    """Yields (sketch, items), with the sketch merged from `shards` parts."""
    for seed in range(count):
        items = SHAPES[shape](np.random.default_rng(seed), size)
        merged = make()
        for part in np.array_split(items, shards):
            shard = make()
            shard.update(part)
            merged.merge(shard)
        yield merged, items


def assert_rate(held, rate):
    """Fails if so many misses would happen under once in 200 times at the stated rate."""
    held = np.ravel(held)
    assert (~held).sum() <= stats.binom.ppf(0.995, len(held), 1 - rate), held.mean()
