import datetime as dt
import warnings
from decimal import Decimal

import numpy as np
import pytest

import beam_sketches as bs
from tests.sketches import guarantees
from tests.sketches.registry import filled
from tests.sketches.trials import TRIALS

TAILS = [0.5, 0.99, 0.999, 0.9999]
SHAPES = {
    "lognormal": lambda random, size: random.lognormal(0, 2, size),
    "pareto": lambda random, size: 1 + random.pareto(1.1, size),
    "signed": lambda random, size: random.standard_cauchy(size).round(2),
}


@pytest.mark.parametrize("count", [10, pytest.param(TRIALS, marks=pytest.mark.slow)])
@pytest.mark.parametrize("shards", [1, 64])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_tails_are_within_one_percent(shape, shards, count):
    for seed in range(count):
        values, sketch = SHAPES[shape](np.random.default_rng(seed), 50_000), bs.DDSketch()
        for part in np.array_split(values, shards):
            sketch.merge(filled(bs.DDSketch, part))
        exact = np.quantile(values, TAILS, method="inverted_cdf")
        assert (abs(sketch.quantiles(TAILS) - exact) <= 0.01 * abs(exact)).all()
        for q, truth in zip(TAILS, exact, strict=True):
            lower, upper = sketch.bounds(q)
            assert lower <= truth <= upper <= lower + 0.0203 * abs(lower)


def test_a_million_latencies_take_under_two_kilobytes():
    values = SHAPES["lognormal"](np.random.default_rng(0), 10**6)
    sketch = filled(bs.DDSketch, values)
    assert len(sketch.to_bytes()) < 2000
    guarantees.close_in_value(sketch, values)


def test_zeros_infinities_and_the_ends_of_floats(backend):
    ends = [0.0, -0.0, 5e-324, 1e-310, 1.7e308, -1.7e308, np.inf, -np.inf]
    values = sorted([*ends, *range(1, 200)])
    sketch = filled(bs.DDSketch, np.array(values))
    for place, value in enumerate(values):
        q = (place + 0.5) / len(values)
        assert sketch.quantile(q) == pytest.approx(value, rel=0.01, abs=0)
        assert sketch.bounds(q)[0] <= value <= sketch.bounds(q)[1]


def test_durations_and_numbers_that_are_not_floats():
    times = filled(bs.DDSketch, [dt.timedelta(milliseconds=n) for n in range(-100, 900)])
    median = dt.timedelta(milliseconds=399)
    assert abs(times.quantile(0.5) - median) <= median / 100
    assert times.bounds(0.5)[0] <= median <= times.bounds(0.5)[1]
    for value in Decimal("0.1"), 2**60 + 1:
        lower, upper = filled(bs.DDSketch, [value]).bounds(0.5)
        assert lower < value < upper
    with pytest.raises(TypeError, match="use KLL"):
        bs.DDSketch().add("text")


def test_real_weights():
    random = np.random.default_rng(0)
    values, weights, sketch = random.lognormal(size=9000), random.pareto(1, 9000), bs.DDSketch()
    sketch.update(values, weights)
    exact = np.quantile(values, TAILS, method="inverted_cdf", weights=weights)
    assert sketch.quantiles(TAILS) == pytest.approx(exact, rel=0.01)
    lower, upper = np.transpose([sketch.bounds(q) for q in TAILS])
    assert (lower <= exact).all() and (exact <= upper).all()


def test_the_cap_spares_the_upper_tail_and_is_honest_about_the_lower():
    values = np.geomspace(1e-100, 1e100, 100_001)
    sketch, merged = filled(bs.DDSketch, values), bs.DDSketch()
    for part in np.array_split(np.random.default_rng(0).permutation(values), 7):
        merged.merge(filled(bs.DDSketch, part))
    assert merged == sketch and len(sketch.to_bytes()) < 5000
    assert sketch.quantile(0.9) == pytest.approx(1e80, rel=0.01)
    with pytest.warns(RuntimeWarning, match="at its cap"):
        sketch.quantile(0.1)
    assert sketch.bounds(0.1)[0] <= 1e-80 <= sketch.bounds(0.1)[1]


def test_a_quantile_finer_than_the_rank_error_names_the_remedy():
    for make in [
        lambda: bs.KLLFn([0.5, 0.999]),
        lambda: bs.GreenwaldKhannaFn([0.001]),
        lambda: bs.Quantiles.Globally([0.99]),
    ]:
        with pytest.warns(RuntimeWarning, match="relative_error=0.01"):
            make()
    with warnings.catch_warnings(action="error"):
        bs.KLLFn(), bs.KLLFn([0.99], k=2000), bs.Quantiles.PerKey([0.999], relative_error=0.01)
    with pytest.raises(ValueError, match="neither"):
        bs.Quantiles.Globally(k=200, relative_error=0.01)
