import numpy as np
import pytest
from scipy import stats

import beam_sketches as bs
from beam_sketches import kernels
from beam_sketches.sketches.frequency.counters import median_design
from tests.sketches.registry import filled
from tests.sketches.trials import assert_rate, every_input, trials

every_sketch = pytest.mark.parametrize("kind", [bs.CountMin, bs.CountSketch, bs.AMS])
sparse_and_dense = pytest.mark.parametrize("others", [0, 5000])


@pytest.mark.parametrize("counts, moment", [([10] + [9] * 10, 910), ([90] + [1] * 10, 8110)])
def test_textbook_second_moments(counts, moment):
    sketch = filled(bs.AMS, np.repeat(np.arange(11), counts))
    assert sketch.estimate() == moment and sketch.bounds() == (moment, moment)


@sparse_and_dense
def test_counters_are_64_bit(others):
    sketch = filled(bs.CountMin, range(others))
    sketch.add("a", 2**31)
    sketch.add("a", 2**31)
    assert 2**32 <= sketch.estimate("a") <= 2**32 + others // 1000


@every_sketch
@sparse_and_dense
def test_a_counter_overflows_loudly_even_when_the_total_does_not(kind, others):
    sketch = filled(kind, range(others))
    sketch.update(["a", "b"], [2**62 + 9, -(2**62)])
    before = sketch.to_bytes()
    for call in (lambda: sketch.merge(sketch), lambda: sketch.update(["c", "a"], [1, 2**62])):
        with pytest.raises(OverflowError):
            call()
    assert sketch.to_bytes() == before
    sketch.update(["a", "b"], [-(2**62) - 9, 2**62])
    assert (sketch._store.dense().rows == filled(kind, range(others))._store.dense().rows).all()


@every_sketch
def test_a_shard_may_dip_below_zero(kind):
    removed, net = kind(), kind()
    removed.update(np.arange(6000), np.full(6000, -2))
    removed = bs.from_bytes(removed.to_bytes())
    removed.merge(filled(kind, np.repeat(np.arange(6000), 3)))
    net.update(np.arange(6000))
    assert removed == net


@pytest.mark.lengthy
@every_input
def test_count_min_bounds(shape, shards):
    held, excess = [], []
    for sketch, items in trials(lambda: bs.CountMin(0.01, 0.05), shape, shards, 3000):
        values, counts = np.unique(items, return_counts=True)
        assert (sketch.estimates(values) >= counts).all()
        lower, upper = sketch.bounds(values[0])
        product = sketch.inner_product(sketch) - counts @ counts
        assert product >= 0 and upper - lower <= 30
        held.append([lower <= counts[0], product <= 0.01 * 3000**2])
        excess.append((sketch.estimates(values) - counts).mean())
    assert_rate(held, 0.95)
    assert np.mean(excess) < 3000 / 272  # the least of three rows beats one row's mean


@pytest.mark.lengthy
@every_input
def test_count_sketch_bounds(shape, shards):
    held, errors = [], []
    for sketch, items in trials(lambda: bs.CountSketch(0.15, 0.05), shape, shards, 3000):
        values, counts = np.unique(items, return_counts=True)
        norm, (lower, upper) = np.sqrt(counts @ counts), sketch.bounds(values[0])
        error = (sketch.estimates(values) - counts) / (0.15 * norm)
        product = abs(sketch.inner_product(sketch) / norm**2 - 1)
        held.append([lower <= counts[0] <= upper, abs(error[-1]) <= 1, product <= 1.42 * 0.15])
        assert upper - lower < 2.6 * 0.15 * norm and (abs(error) <= 1).mean() > 0.95
        errors.append(error.mean())
    assert_rate(held, 0.95)
    assert abs(np.mean(errors)) < 0.003


@pytest.mark.lengthy
@every_input
def test_ams_bounds(shape, shards):
    held, errors = [], []
    for sketch, items in trials(lambda: bs.AMS(0.2, 0.01), shape, shards, 3000):
        counts = np.unique(items, return_counts=True)[1]
        held.append(sketch.bounds()[0] <= counts @ counts <= sketch.bounds()[1])
        errors.append(sketch.estimate() / (counts @ counts) - 1)
    assert_rate(held, 0.99)
    assert abs(np.mean(errors)) < 0.01 and 0 < np.std(errors) < 0.06


@pytest.mark.parametrize("kind", [bs.CountMin, bs.CountSketch])
def test_estimates_and_inner_products_are_exact_while_small(kind):
    one, two = filled(kind, list("aab")), filled(kind, list("abbbc"))
    assert one.estimates(["a", "z", None, "b"]).tolist() == [2, 0, 0, 1]
    assert kind().estimates(["a"]).tolist() == [0] and one.bounds("a") == (2, 2)
    assert one.inner_product(two) == 5
    one.add("a", 2**40)
    assert one.inner_product(one) == (2**40 + 2) ** 2 + 1
    with pytest.raises(ValueError, match=r"epsilon=0\.3"):
        one.inner_product(kind(0.3))


def test_rows_behave_as_independent_hashes(backend):
    # Each counter holds its own number, so reading a token gives its place and sign in each row.
    table = np.tile(np.arange(1, 9), (6, 1))
    found = kernels.read_counts(table, np.arange(100_000, dtype=np.uint64), True)
    for rows in [(a, b) for a in range(6) for b in range(a)] + [(0, 1, 2), (1, 3, 5)]:
        cells = np.unique(17 ** np.arange(len(rows)) @ found[list(rows)], return_counts=True)[1]
        assert len(cells) == 16 ** len(rows) and stats.chisquare(cells).pvalue > 1e-4


@pytest.mark.parametrize("delta", [0.5, 0.05, 0.01, 1e-9])
def test_the_median_of_rows_meets_delta(delta):
    rows, r = median_design(delta)
    assert rows % 2 and stats.binom.sf(rows // 2, rows, 1 / r) <= delta * (1 + 1e-12)


@every_sketch
@pytest.mark.parametrize(
    "arguments", [(0, 0.1), (0.1, 1), (1e-9, 0.1), (1e-300, 0.1), (0.1, 1e-300)]
)
def test_bad_parameters(kind, arguments):
    with pytest.raises(ValueError):
        kind(*arguments)
