import pickle
from itertools import product

import numpy as np
import pytest

from beam_sketches.itemsets.counts import Counts

SIZE = 200_000


def some(share, seed):
    counts, rng = Counts(SIZE), np.random.default_rng(seed)
    counts.values += rng.integers(1, 300, SIZE) * (rng.random(SIZE) < share)
    return counts


@pytest.mark.parametrize("shares", list(product([0, 0.01, 0.9], repeat=2)), ids=str)
def test_ranges_merge_to_the_sums(shares):
    merged, wholes = {}, [some(share, seed) for seed, share in enumerate(shares)]
    for whole in wholes:
        for number, part in pickle.loads(pickle.dumps(list(whole.ranges()))):
            if merged.setdefault(number, part) is not part:
                merged[number].merge(part)
    found = np.zeros(SIZE, np.int64)
    for part in merged.values():
        places, values = part.at_least(1)
        found[places] = values
    assert (found == wholes[0].values + wholes[1].values).all()


def test_a_large_table_travels_in_small_pieces():
    counts = Counts(16_000_000)
    counts.values[[5, 9_000_000]] = 1
    assert len(pickle.dumps(list(counts.ranges()))) < 500
    counts.values += 1
    sizes = [len(pickle.dumps(part)) for _, part in counts.ranges()]
    assert len(sizes) == 64 and max(sizes) < 300_000
