import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import beam_sketches as bs
from tests.sketches import guarantees
from tests.sketches.registry import filled
from tests.sketches.trials import assert_rate, every_input, trials

every_sketch = pytest.mark.parametrize("kind", [bs.KLL, bs.GreenwaldKhanna])


@every_sketch
def test_small_cases(kind):
    assert filled(kind, [1, np.nan, 2, 3]).quantile(0.5) == 2
    assert filled(kind, [0] * 100).quantiles(np.linspace(0, 1, 11)) == [0] * 11
    empty = kind()
    assert [empty.quantile(0.5), empty.min, empty.max, empty.rank_error] == [None, None, None, 0]


@every_sketch
@given(st.lists(st.integers(-9, 9), min_size=1, max_size=90), st.integers(0, 100))
def test_small_data_agrees_with_numpy(kind, values, percent):
    sketch, q = filled(kind, values), percent / 100
    assert sketch.rank_error == 0
    assert sketch.quantile(q) == np.quantile(values, q, method="inverted_cdf")
    assert sketch.rank(0.5) == sketch.rank(0) == np.mean(np.array(values) <= 0)
    assert sketch.histogram([-5, 0, 2, 7]) == np.histogram(values, [-5, 0, 2, 7])[0].tolist()


@every_sketch
@pytest.mark.parametrize(
    "values",
    [
        [-(2**63), 2**63 - 2, 2**63 - 1],
        [1, 2**64 - 2, 2**64 - 1],
        [-np.inf, 0.25, np.inf],
        [Decimal("0.1"), Decimal("0.2"), Decimal("3")],
        ["", "a", "é"],
        [dt.date.min, dt.date(2020, 2, 29), dt.date.max],
        [dt.datetime.min, dt.datetime(2020, 1, 1, 0, 0, 0, 1), dt.datetime.max],
        [dt.datetime(2020, 1, day, tzinfo=dt.UTC) for day in (1, 2, 3)],
        [pd.Timestamp(nanos) for nanos in (1, 2, 3)],
    ],
)
def test_answers_are_exact_and_in_the_values_own_type(kind, values):
    forced = {2**64 - 1: pa.uint64(), pd.Timestamp(3): pa.timestamp("ns")}.get(values[-1])
    merged = kind()
    for value in values:
        merged.merge(filled(kind, [value]))
    for sketch in filled(kind, values[::-1]), filled(kind, pa.array(values, forced)), merged:
        found = bs.from_bytes(sketch.to_bytes()).quantiles([0, 0.5, 1])
        assert found == values and list(map(type, found)) == list(map(type, values))
        assert sketch.rank(values[1]) == 2 / 3


@every_sketch
def test_ints_mix_with_floats_and_lose_no_digit(kind):
    sketch = filled(kind, [2**62 + 1, 3])
    sketch.update(np.array([0.5]))
    assert sketch.quantiles([0, 0.5, 1]) == [0.5, 3, 2**62 + 1]


@every_sketch
def test_other_types_do_not_mix(kind):
    sketch = kind()
    sketch.add(1)
    for call in (lambda: sketch.add("a"), lambda: sketch.update(["a"]), lambda: sketch.rank("a")):
        with pytest.raises(TypeError, match=r"numbers.*text"):
            call()
    with pytest.raises(ValueError, match=r"of text.*of numbers"):
        sketch.merge(filled(kind, ["a"]))
    with pytest.raises(ValueError, match="from 0 to 1, not 50"):
        sketch.quantile(50)
    assert sketch == filled(kind, [1])


@every_sketch
def test_one_heavy_weight_does_not_spoil_the_rest(kind):
    sketch = kind()
    sketch.add(0, 50_000)
    for part in np.split(np.arange(1, 50_001), 100):
        sketch.update(part)
    assert sketch.quantile(0.75) == pytest.approx(25_000, abs=1500)


@pytest.mark.lengthy
@every_input
def test_kll_rank_error_holds_at_its_rate_and_is_small(shape, shards):
    held = []
    for sketch, items in trials(lambda: bs.KLL(50), shape, shards, 12_000):
        held.append(guarantees.worst_rank_error(sketch, items) <= sketch.rank_error)
        assert sketch.rank_error < 0.06 and len(sketch.to_bytes()) < 1600
    assert_rate(held, 0.99)


def test_kll_is_unbiased_on_sorted_input_even_when_it_samples():
    ranks = [filled(lambda: bs.KLL(16), np.arange(20_000)).rank(7000) for _ in range(400)]
    assert np.mean(ranks) == pytest.approx(0.35, abs=0.004)
    periodic = np.arange(2**15) % 64
    assert np.mean(
        [filled(lambda: bs.KLL(16), periodic).rank(31) for _ in range(100)]
    ) == pytest.approx(0.5, abs=0.015)


def test_kll_copies_do_not_share_their_coins():
    one = bs.KLL()
    two = one.copy()
    for sketch in one, two:
        sketch.update(np.arange(200_000))
    assert one != two


@pytest.mark.lengthy
@every_input
def test_greenwald_khanna_always_holds(shape, shards):
    for sketch, items in trials(lambda: bs.GreenwaldKhanna(0.05), shape, shards, 3000):
        guarantees.always_ranked(sketch, items)
        assert sketch.rank_error > 0


@pytest.mark.parametrize("size, shards", [(100, 5), (100, 100), (50_000, 100)])
def test_greenwald_khanna_merged_in_a_chain(size, shards):
    merged = bs.GreenwaldKhanna(0.1)
    for part in np.split(np.arange(1, size + 1), shards):
        shard = filled(lambda: bs.GreenwaldKhanna(0.1), part)
        shard.merge(merged)
        merged = shard
    guarantees.always_ranked(merged, np.arange(1, size + 1))


@pytest.mark.parametrize("weight", [1, 2**40])
def test_greenwald_khanna_in_a_balanced_tree(weight):
    items = np.random.default_rng(0).random(2**18)
    level = [bs.GreenwaldKhanna(0.02) for _ in range(256)]
    for sketch, part in zip(level, np.split(items, 256), strict=True):
        sketch.update(part, np.full(len(part), weight))
    while len(level) > 1:
        for left, right in zip(level[::2], level[1::2], strict=True):
            left.merge(right)
        level = level[::2]
    guarantees.always_ranked(level[0], items)
    assert weight > 1 or len(level[0]._entries.values) < 30 / 0.02


def test_kll_merged_error_includes_that_of_its_parts():
    part, merged = filled(bs.KLL, np.arange(100_000)), bs.KLL()
    merged.merge(part)
    assert merged.rank_error == part.rank_error > 0


def test_kll_counts_what_its_sampler_discards():
    # 64 values stand for 4,096 and fill no level, so sampling is the only source of error.
    sketch = bs.KLL(32)
    sketch.add(-1, 2**17)
    assert sketch.rank_error == 0
    sketch.update(np.arange(4096))
    # Hoeffding's bound at 99%, for 64 choices that each move a rank within a range of 64.
    assert sketch.rank_error * sketch.n == pytest.approx(np.sqrt(64 * 64**2 * np.log(200) / 2))
