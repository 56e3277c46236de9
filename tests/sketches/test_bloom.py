import os
import subprocess
import sys
import warnings

import numpy as np
import pytest

import beam_sketches as bs
from beam_sketches import kernels
from beam_sketches.kernels.bits import positions
from tests.sketches.registry import filled
from tests.sketches.trials import every_input, trials

STRANGERS = -1 - np.arange(200_000)


@pytest.mark.lengthy
@every_input
def test_no_false_negatives_and_the_rate_is_the_formulas(shape, shards):
    seen, formula, stated = [], [], []
    for bloom, items in trials(lambda: bs.BloomFilter(2000, 0.02), shape, shards, 2000):
        assert bloom.contains(items).all()
        bits, hashes = 8 * bloom.bits().size, bloom.bits().hashes
        formula.append((1 - np.exp(-hashes * len(np.unique(items)) / bits)) ** hashes)
        seen.append(bloom.contains(STRANGERS[:30_000] - len(seen) * 30_000).mean())
        stated.append(bloom.current_false_positive_rate())
    assert np.mean(seen) == pytest.approx(np.mean(formula), rel=0.1)
    assert np.mean(seen) == pytest.approx(np.mean(stated), rel=0.1)


def test_eight_bits_a_member():
    bloom = filled(lambda: bs.BloomFilter(50_000, 0.021416), np.arange(50_000))
    assert (bloom.bits().size, bloom.bits().hashes) == (50_000, 6)
    assert bloom.contains(STRANGERS).mean() == pytest.approx(0.0216, rel=0.05)
    one_hash, tokens = np.zeros(50_000, np.uint8), bloom.prepare(list(range(250_000))).values
    kernels.set_bits(one_hash, tokens[:50_000], 1)
    assert kernels.has_bits(one_hash, tokens[50_000:], 1).mean() == pytest.approx(0.1175, rel=0.03)


@pytest.mark.parametrize("rate", [0.9, 0.3, 0.001])
def test_a_full_filter_has_the_rate_it_was_sized_for(rate):
    bloom = filled(lambda: bs.BloomFilter(20_000, rate), np.arange(20_000))
    assert bloom.contains(STRANGERS).mean() == pytest.approx(rate, rel=0.15)


def test_positions_are_64_bit():
    tokens = np.random.default_rng(0).integers(2**64, size=1000, dtype=np.uint64)
    (places,) = positions(tokens, 2**33, 1)
    assert places.tolist() == [token * 2**33 >> 64 for token in tokens.tolist()]
    bits = np.zeros(2**30, np.uint8)  # pages that are never touched cost nothing
    kernels.set_bits(bits, tokens[:20], 1)
    assert places[:20].max() > 2**32 and bits[places[:20] >> 3].all()


def test_overfilling_warns_once_and_repeats_do_not():
    bloom = bs.BloomFilter(1000)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        bloom.update(np.arange(50_000) % 1000)
    with pytest.warns(RuntimeWarning, match="capacity=1000") as caught:
        for start in 0, 2000:
            bloom.update(range(start, start + 2000))
    assert len(caught) == 1 and bloom.contains(range(4000)).all()


def test_small_filters():
    bloom = filled(lambda: bs.BloomFilter(10**9), ["a", 1])
    assert bloom.contains(["a", "b", None, 1.0]).tolist() == [True, False, False, True]
    assert "a" in bloom and "a" not in bs.BloomFilter(1) and len(bloom.to_bytes()) < 60
    with pytest.raises(ValueError, match=r"capacity=5.*capacity=1000000000"):
        bloom.merge(bs.BloomFilter(5))


def test_bytes_do_not_depend_on_the_hash_seed():
    program = """
import sys, beam_sketches as bs
bloom = bs.BloomFilter(500)
bloom.update(set(map(str, range(500))))
sys.stdout.buffer.write(bloom.to_bytes())
"""
    one, two = (
        subprocess.check_output(
            [sys.executable, "-c", program], env={**os.environ, "PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert one == two and bs.from_bytes(one).contains(map(str, range(500))).all()
