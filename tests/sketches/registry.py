"""Every sketch joins the law suite, and the tests of CombineFns and runners, in one line here."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import beam_sketches as bs
from tests.sketches import guarantees


class Entry(NamedTuple):
    make: Callable  # small enough that a thousand items are far past its exact state
    check: Callable  # asserts the guarantee, given the sketch and the items
    order_free: bool = False
    weighted: bool = False
    refuses: type | None = None  # one of int, float and str
    real_weights: bool = False


SKETCHES = {
    "HyperLogLog": Entry(lambda: bs.HyperLogLog(8), guarantees.distinct, order_free=True),
    "MisraGries": Entry(
        lambda: bs.MisraGries(40), guarantees.frequent, weighted=True, real_weights=True
    ),
    "KLL": Entry(lambda: bs.KLL(24), guarantees.ranked, weighted=True),
    "FlajoletMartin": Entry(lambda: bs.FlajoletMartin(8), guarantees.distinct, order_free=True),
    "CountMin": Entry(lambda: bs.CountMin(0.02, 1e-3), guarantees.counted, True, True),
    "CountSketch": Entry(lambda: bs.CountSketch(0.25, 1e-3), guarantees.counted, True, True),
    "AMS": Entry(lambda: bs.AMS(0.3, 1e-3), guarantees.second_moment, True, True),
    "BloomFilter": Entry(lambda: bs.BloomFilter(9000, 0.1), guarantees.member, order_free=True),
    "GreenwaldKhanna": Entry(
        lambda: bs.GreenwaldKhanna(0.05), guarantees.always_ranked, weighted=True
    ),
    "BigQueryHLL": Entry(lambda: bs.BigQueryHLL(10), guarantees.distinct, True, refuses=float),
    "Reservoir": Entry(lambda: bs.Reservoir(30), guarantees.sampled),
    "DDSketch": Entry(lambda: bs.DDSketch(0.05), guarantees.close_in_value, True, True, str, True),
    "Theta": Entry(lambda: bs.Theta(8), guarantees.distinct, order_free=True),
    "PrioritySample": Entry(
        lambda: bs.PrioritySample(30), guarantees.weighed, weighted=True, real_weights=True
    ),
}


def stream(size, kind=int, seed=0):
    """Skewed items, about half of them distinct, that are the same under any NumPy."""
    steps = (np.arange(size, dtype=np.int64) + 7919 * seed) * 2654435761 % 2**32
    numbers = np.where(steps % 2, steps // 2 % 1_000_003, 2**32 // (steps + 1)).tolist()
    return [{int: n, float: n / 4, str: f"é{n}"}[kind] for n in numbers]


def filled(make, items):
    sketch = make()
    sketch.update(items)
    return sketch
