import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.transforms import window

import beam_sketches as bs
from beam_sketches.transforms import moments
from tests.running import run, run_all, source, with_window
from tests.sketches.registry import filled
from tests.sketches.trials import SHAPES, TRIALS, assert_rate


def moment(items, k):
    return (np.unique(items, return_counts=True)[1].astype(float) ** k).sum()


@pytest.mark.lengthy
def test_small_input_is_exact_and_empty_input_is_zero():
    items = [1, 3, 2, 1, 2, 3, 4, 3, 1, 2, 3, 1]

    def build(p):
        full, empty = source(p, [*items, None]), source(p, [], "nothing")
        found = {k: full | bs.FrequencyMoment(k) for k in range(5)}
        return found | {-k: empty | f"empty {k}" >> bs.FrequencyMoment(k) for k in (2, 3)}

    assert run_all(build) == {
        k: [(moment(items, k) if k >= 0 else 0,) * 3] for k in [*range(5), -2, -3]
    }


@pytest.mark.lengthy
def test_large_input_in_shards():
    items = np.random.default_rng(0).zipf(1.3, 90_000) % 10**6

    def build(p):
        tables = source(p, [pa.table({"v": part}) for part in np.split(items, 3)])
        return {k: tables | bs.FrequencyMoment(k, column="v", confidence=0.999) for k in (0, 2, 3)}

    for k, [(estimate, lower, upper)] in run_all(build).items():
        assert lower < moment(items, k) < upper and lower < estimate < upper < 1.15 * lower


def test_each_window_has_its_own():
    def build(p):
        events = source(p, [("a", 1), ("a", 7), ("b", 8), (None, 30)]) | beam.MapTuple(
            window.TimestampedValue
        )
        windowed = events | beam.WindowInto(window.SlidingWindows(10, 5))
        return windowed | bs.FrequencyMoment(3) | beam.Map(lambda x: x[0]) | beam.Map(with_window)

    assert sorted(run(build)) == [((-5, 5), 1), ((0, 10), 9), ((5, 15), 2)]


@pytest.mark.lengthy
@pytest.mark.parametrize("shape", SHAPES)
def test_the_sampling_estimator_is_unbiased_and_its_bounds_hold(shape):
    held, ratios = [], []
    for seed in range(TRIALS):
        items = SHAPES[shape](np.random.default_rng(seed), 3000)
        sample, frequent = (
            filled(lambda: bs.Reservoir(300), items),
            filled(lambda: bs.MisraGries(200), items),
        )
        counts = [
            moments._count(part, moments._chosen(sample)) for part in np.array_split(items, 64)
        ]
        estimate, lower, upper = moments._high_moment(sample, counts, frequent, 3, 0.95)
        held.append(lower <= moment(items, 3) <= upper)
        ratios.append(estimate / moment(items, 3))
    assert_rate(held, 0.95)
    assert np.mean(ratios) == pytest.approx(1, abs=0.025)
