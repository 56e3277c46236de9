from fractions import Fraction

import numpy as np
import pytest

import beam_sketches as bs
from tests.sketches.registry import filled
from tests.sketches.trials import every_input, trials


def test_dropping_every_counter_survives_a_round_trip():
    sketch = bs.from_bytes(filled(lambda: bs.MisraGries(2), list("abc")).to_bytes())
    sketch.merge(filled(lambda: bs.MisraGries(2), ["a"]))
    assert sketch.n == 4 and sketch.bounds("a") == (1, 2) and sketch.bounds("b") == (0, 1)


def test_an_item_that_leads_no_shard_can_lead_the_whole():
    sketch = filled(bs.MisraGries, list("aaaxx"))
    sketch.merge(filled(bs.MisraGries, list("bbbxx")))
    assert sketch.top(1) == [bs.HeavyHitter("x", 4, 4, 4)]


def test_ties_are_in_item_order_whatever_the_input_order():
    items = [2, 10, "a", "b", b"a", (1, "x")]
    for order in items, items[::-1]:
        assert [hitter.item for hitter in filled(bs.MisraGries, order).top(5)] == items[:5]


def test_an_item_that_was_never_dropped_has_its_exact_count():
    sketch = bs.MisraGries(4)
    for start in range(0, 1000, 10):
        sketch.update(["hot"] * 5 + list(range(start, start + 10)))
    assert sketch.top(1) == [("hot", 500, 500, 500)]


def test_heavy_hitters_misses_none_or_says_that_it_cannot_know():
    sketch = filled(bs.MisraGries, ["a"] * 7 + ["b"] * 17 + ["c"])
    assert [hitter.item for hitter in sketch.heavy_hitters(0.28)] == ["b", "a"]
    with pytest.raises(ValueError, match="raise capacity"):
        filled(lambda: bs.MisraGries(2), list("abc")).heavy_hitters(0.3)


def test_large_weights_are_exact_and_negative_ones_refused():
    sketch = bs.MisraGries()
    sketch.update(["a", "a"], [2**60, 1])
    assert sketch.estimate("a") == 2**60 + 1
    with pytest.raises(ValueError, match="negative weight -1"):
        sketch.add("a", -1)
    with pytest.raises(ValueError, match=r"capacity=8.*capacity=1024"):
        sketch.merge(bs.MisraGries(8))


@pytest.mark.lengthy
@every_input
def test_bounds_always_hold(shape, shards):
    for sketch, items in trials(lambda: bs.MisraGries(20), shape, shards, 2000, count=40):
        values, counts = np.unique(items, return_counts=True)
        for place in np.argsort(-counts)[:25]:
            lower, upper = sketch.bounds(values[place])
            assert lower <= counts[place] <= upper <= lower + 2000 / 21
        assert {h.item for h in sketch.heavy_hitters(0.05)} >= set(values[counts >= 100])


def test_merging_keeps_the_exact_count_of_an_item_that_was_never_dropped():
    merged = bs.MisraGries(4)
    for start in 0, 10:
        merged.merge(filled(lambda: bs.MisraGries(4), ["hot"] * 5 + list(range(start, start + 10))))
    assert merged.top(1) == [("hot", 10, 10, 10)]


@pytest.mark.parametrize("capacity", [8, 1000])
@pytest.mark.parametrize("shards", [1, 64])
@pytest.mark.parametrize("count", [5, pytest.param(200, marks=pytest.mark.slow)])
def test_bounds_hold_for_real_weights_despite_rounding(capacity, shards, count):
    for seed in range(count):
        random = np.random.default_rng(seed)
        items, weights = random.zipf(1.5, 1000) % 40, random.lognormal(0, 5, 1000)
        sketch = bs.MisraGries(capacity)
        for rows in np.array_split(np.arange(1000), shards):
            part = bs.MisraGries(capacity)
            part.update(items[rows], weights[rows])
            sketch.merge(part)
        for item in range(40):
            lower, upper = sketch.bounds(item)
            assert lower <= sum(map(Fraction, weights[items == item])) <= upper
            assert upper - lower <= 1.000001 * weights.sum() / (capacity + 1)


def test_whole_weights_stay_ints_even_in_a_column_of_floats():
    ints, floats = bs.MisraGries(), bs.MisraGries()
    ints.update(["a", "b"], [2, 3])
    floats.update(["a", "b"], np.array([2.0, 3.0]))
    assert floats.to_bytes() == ints.to_bytes() and type(floats.top(1)[0].count) is int
