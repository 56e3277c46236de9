import pickle

import numpy as np
import pytest

import beam_sketches as bs
from tests.sketches.trials import TRIALS, assert_rate

WEIGHTS = np.random.default_rng(0).pareto(1.2, 3000)
SUBSETS = {
    "a third": lambda item: item % 3 == 0,
    "a hundredth": lambda item: item % 100 == 1,
    "the light": lambda item: WEIGHTS[item] < 1,
}


def sample(size, shards=1, seed=None):
    whole = bs.PrioritySample(size, seed)
    for rows in np.array_split(np.arange(len(WEIGHTS)), shards):
        part = bs.PrioritySample(size, seed)
        part.update(rows, WEIGHTS[rows])
        whole.merge(part)
    return whole


@pytest.mark.lengthy
@pytest.mark.parametrize(
    "size, shards, count", [(5, 1, 10 * TRIALS), (100, 1, TRIALS), (20, 64, TRIALS)]
)
def test_totals_are_unbiased_and_their_bounds_hold(size, shards, count):
    samples = [sample(size, shards) for _ in range(count)]
    for subset in SUBSETS.values():
        truth = WEIGHTS[subset(np.arange(len(WEIGHTS)))].sum()
        estimates, lower, upper = np.transpose([each.total(subset) for each in samples])
        assert abs(estimates.mean() - truth) < 3.3 * estimates.std() / np.sqrt(count)
        assert estimates.std() < 1.15 * np.sqrt(truth * WEIGHTS.sum() / (size - 1))
        assert_rate((lower <= truth) & (truth <= upper), 0.95)


@pytest.mark.parametrize("slight", [[], [1e-12]])
def test_a_full_sample_that_merges_into_a_slight_one_keeps_its_total(slight):
    full, other = bs.PrioritySample(50), bs.PrioritySample(50)
    full.update(np.arange(len(WEIGHTS)), WEIGHTS)
    other.update([0] * len(slight), slight)
    other.merge(full)
    assert other.total(bool)[0] == pytest.approx(full.total(bool)[0])


def test_it_is_exact_while_everything_fits():
    sketch = bs.PrioritySample(5)
    sketch.update(["a", None, {"b": 1}, "weightless"], [3, 4, 5, 0])
    assert len(sketch.items) == 3 and sketch.total() == (12, 12, 12)
    assert pickle.loads(pickle.dumps(sketch)).total(lambda item: item != "a") == (9, 9, 9)


def test_a_seed_repeats_the_sample():
    assert sample(20, 4, seed=1) == sample(20, 4, seed=1) != sample(20, 4, seed=2)
