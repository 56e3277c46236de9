import datasketches
import numpy as np
import pytest

import beam_sketches as bs
from tests.sketches.registry import filled
from tests.sketches.trials import assert_rate, every_input, trials

ERRORS = {bs.HyperLogLog: 1.04, bs.FlajoletMartin: 0.65}
every_sketch = pytest.mark.parametrize("kind", ERRORS)


@every_sketch
@pytest.mark.parametrize(
    "items, count",
    [
        ([], 0),
        ([1, np.int64(1), 1.0, True], 1),
        ([-1, -2], 2),
        ([2**53, 2**53 + 1, 2**64], 3),
        ([1, 3, 2, 1, 2, 3, 4, 3, 1, 2, 3, 1], 4),
        (list(range(384)) * 2, 384),
    ],
)
def test_small_counts_are_exact(kind, items, count):
    sketch = filled(kind, items)
    assert sketch.estimate() == count and sketch.bounds() == (count, count)


@pytest.mark.lengthy
@every_sketch
@every_input
def test_bounds_hold_at_their_rate_and_the_error_is_as_stated(kind, shape, shards):
    held, errors = [], []
    for sketch, items in trials(lambda: kind(8), shape, shards, 12_000):
        truth = len(np.unique(items))
        sketch.merge(sketch)  # so that n, which limits the answers, does not hide their error
        lower, upper = sketch.bounds()
        held.append(lower <= truth <= upper)
        errors.append((sketch.estimate() / truth - 1) * 16 / ERRORS[kind])
        assert upper / lower < np.exp(4.5 * ERRORS[kind] / 16)
    assert_rate(held, 0.95)
    assert abs(np.mean(errors)) < 0.22 and 0.7 < np.std(errors) < 1.15


@pytest.mark.lengthy
@every_sketch
def test_no_bump_from_one_item_to_twenty_times_the_registers(kind):
    steps, rounds = np.unique(np.geomspace(1, 20 * 1024, 45).astype(int)), 100
    errors = np.empty((rounds, len(steps)))
    for trial in range(rounds):
        sketch = kind(10)
        for place, count in enumerate(steps):
            sketch.update(np.arange(sketch.n // 2, count).repeat(2) + (trial << 32))
            errors[trial, place] = (sketch.estimate() / count - 1) * 32 / ERRORS[kind]
    assert abs(errors.mean(axis=0)).max() < 0.3
    assert errors.std(axis=0).max() < 1.25


@pytest.mark.lengthy
@every_sketch
def test_the_smallest_table_is_unbiased_and_covered(kind):
    found = list(trials(lambda: kind(4), "sequential", 1, 1000, count=1000))
    for sketch, items in found:
        sketch.update(items.repeat(4))  # so that n limits nothing
    assert np.mean([s.estimate() for s, _ in found]) == pytest.approx(1000, rel=0.025)
    assert_rate([s.bounds(0.99)[0] <= 1000 <= s.bounds(0.99)[1] for s, _ in found], 0.99)


@every_sketch
def test_ten_shards_in_twenty_orders_give_the_same_bytes(kind):
    shards = [filled(kind, part) for part in np.split(np.arange(5000), 10)]
    for seed in range(20):
        merged = kind()
        for place in np.random.default_rng(seed).permutation(10):
            merged.merge(shards[place])
        assert merged.to_bytes() == filled(kind, range(5000)).to_bytes()


@every_sketch
@pytest.mark.parametrize("sizes", [(0, 700), (10, 10), (700, 10), (10, 9000), (9000, 9000)])
def test_precisions_merge_to_the_lower(kind, sizes):
    left, right = np.arange(sizes[0]), np.arange(sizes[1]) + 5
    expected = filled(lambda: kind(9), np.concatenate([left, right]))
    for one, two in (14, 9), (9, 14):
        sketch = filled(lambda p=one: kind(p), left)
        sketch.merge(filled(lambda p=two: kind(p), right))
        assert sketch == expected


@every_sketch
@pytest.mark.parametrize("precision", [3, 22, 10.5, "14", True, None])
def test_a_bad_precision_is_refused(kind, precision):
    with pytest.raises(ValueError, match="precision must be a whole number from 4 to 21"):
        kind(precision)


def test_registers_are_those_of_datasketches():
    items = [*range(5000), *map(str, range(5000)), 0.5]
    theirs = datasketches.hll_sketch(10, datasketches.HLL_8)
    for item in items:
        theirs.update(item)
    ours = filled(lambda: bs.HyperLogLog(10), items)
    assert ours._store.dense().tobytes() == theirs.serialize_updatable()[40:]


def test_hyperloglog_is_compressed_when_stored():
    for size in 2000, 30_000, 500_000:
        assert len(filled(bs.HyperLogLog, np.arange(size)).to_bytes()) < 3.3 / 8 * 2**14


def test_flajolet_martin_is_smaller_still():
    for size in 500, 30_000, 500_000:
        assert len(filled(bs.FlajoletMartin, np.arange(size)).to_bytes()) < 5 / 8 * 2**12


@pytest.mark.parametrize("group_size", [1, 4, 5])
@pytest.mark.parametrize("size", [2000, 50_000])
def test_the_textbook_estimate_is_rescaled_for_any_group_size(group_size, size):
    found = trials(lambda: bs.FlajoletMartin(9), "sequential", 1, size, count=40)
    ratios = [sketch.textbook_estimate(group_size) / size for sketch, _ in found]
    assert np.mean(ratios) == pytest.approx(1, abs=0.03) and 0 < np.std(ratios) < 0.08
    assert bs.FlajoletMartin().textbook_estimate(group_size) == 0


@pytest.mark.parametrize("method", ["hyperloglog", "flajolet_martin"])
def test_error_chooses_the_least_precision_that_meets_it(method):
    template = bs.CountDistinct.Globally(method=method, error=0.03)._fn.template
    for precision, enough in (template.precision, True), (template.precision - 1, False):
        sketch = filled(lambda p=precision: type(template)(p), np.arange(9000).repeat(2))
        assert (sketch.bounds()[1] / sketch.estimate() <= 1.03) == enough
