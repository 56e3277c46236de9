import pickle
from collections import Counter, namedtuple
from itertools import combinations

import numpy as np
import pytest
from scipy import stats

import beam_sketches as bs
from beam_sketches.sketches import randomness
from beam_sketches.sketches.sampling import reservoir
from tests.sketches.registry import filled
from tests.sketches.trials import assert_rate, every_input, trials

Point = namedtuple("Point", "x y")


def merged(make, shards):
    whole = make()
    for shard in shards:
        whole.merge(filled(make, shard))
    return whole


@pytest.mark.lengthy
@pytest.mark.parametrize("seeded", [False, True])
@pytest.mark.parametrize(
    "size, shards",
    [(1, ["a", "bcdefghij"]), (2, ["abc", "def"]), (3, ["a", "bcdef", "g"]), (2, ["abcde", "f"])],
)
def test_every_subset_is_equally_likely(size, shards, seeded):
    subsets = list(combinations("".join(shards), size))
    seen = Counter()
    for trial in range(50 * len(subsets)):
        sketch = merged(
            lambda t=trial: bs.Reservoir(size, t if seeded else None), map(list, shards)
        )
        seen[tuple(sorted(sketch.items))] += 1
    assert set(seen) == set(subsets) and stats.chisquare(list(seen.values())).pvalue > 0.001


def test_positions_are_uniform_over_unequal_shards_and_batches():
    seen = np.zeros(100)
    for _ in range(300):
        sketch = merged(lambda: bs.Reservoir(50), np.split(np.arange(8000), [3, 40, 900]))
        for part in np.split(np.arange(8000, 10_000), 5):
            sketch.update(part)
        seen += np.bincount(np.array(sketch.items) // 100, minlength=100)
    assert stats.chisquare(seen).pvalue > 0.001


def test_small_shards_fill_the_sample():
    sketch = merged(lambda: bs.Reservoir(8), np.split(np.arange(10), [3, 6, 9]))
    assert len(set(sketch.items)) == 8 and sketch.n == 10


def test_draws_beyond_a_billion():
    draws = [reservoir._draw(randomness.generator, 10**12, 3 * 10**12, 100) for _ in range(500)]
    assert np.mean(draws) == pytest.approx(25, abs=0.6)


def test_a_seed_repeats_but_shards_never_share_it():
    def sample(start):
        return [
            i - start for i in filled(lambda: bs.Reservoir(20, 1), range(start, start + 999)).items
        ]

    assert sample(0) == sample(0) != sample(1000)
    one, two = (filled(lambda: bs.Reservoir(20, 1), [[i, tag] for i in range(999)]) for tag in "ab")
    assert [row[0] for row in one.items] != [row[0] for row in two.items]
    fn = bs.ReservoirFn(20, seed=1)
    one, two = (fn.extract_output(fn.add_inputs(fn.create_accumulator(), range(999))) for _ in "12")
    assert set(one) != set(two)


def test_any_element_is_kept_as_it_came():
    elements = [None, {"a": [1]}, Point(1, 2), {1}, 1.0]
    sketch = pickle.loads(pickle.dumps(filled(lambda: bs.Reservoir(9), elements)))
    assert sketch.items == elements and list(map(type, sketch.items)) == list(map(type, elements))
    with pytest.raises(TypeError, match="set"):
        sketch.to_bytes()
    assert (
        bs.from_bytes(filled(lambda: bs.Reservoir(9), elements[:3]).to_bytes()).items
        == elements[:3]
    )


@pytest.mark.lengthy
@every_input
def test_fraction_bounds_hold_and_size_for_is_enough(shape, shards):
    size, held = bs.Reservoir.size_for(0.1), []
    for sketch, items in trials(lambda: bs.Reservoir(size), shape, shards, 3000):
        cut = int(np.quantile(items, 0.3))
        estimate, lower, upper = sketch.fraction(lambda item, cut=cut: item <= cut)
        held.append(lower <= np.mean(items <= cut) <= upper)
        assert 0.05 < max(estimate - lower, upper - estimate) <= 0.1
    assert_rate(held, 0.95)


def test_fraction_at_the_edges():
    assert filled(lambda: bs.Reservoir(9), range(4)).fraction(lambda i: i < 1) == (0.25,) * 3
    never = filled(lambda: bs.Reservoir(100), range(999)).fraction(lambda i: False)
    assert never == pytest.approx((0, 0, 1 - 0.025 ** (1 / 100)))
    assert bs.Reservoir(9).fraction(bool) == (0, 0, 0)
