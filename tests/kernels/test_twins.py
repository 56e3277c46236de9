"""Each compiled kernel against its twin, and both against bad arguments."""

from itertools import takewhile

import mmh3
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beam_sketches import kernels
from beam_sketches.kernels import _compiled, _twin

words = st.lists(st.integers(0, 2**64 - 1)).map(lambda xs: np.array(xs, np.uint64))
any_text = st.text(st.characters(), max_size=12)


def agree(name, *arguments):
    ours, twin = getattr(_compiled, name)(*arguments), getattr(_twin, name)(*arguments)
    np.testing.assert_equal(ours, twin)
    return ours


def sliced(parts, dtype):
    offsets = np.cumsum([0, *map(len, parts)]).astype(dtype)
    return np.frombuffer(b"".join(parts), np.uint8), offsets


@pytest.mark.parametrize("dtype", [np.int32, np.int64])
def test_slices_of_every_length_hash_as_mmh3_does(dtype):
    parts = [np.random.default_rng(size).bytes(size) for size in range(100)]
    hashes = agree("hash_slices", *sliced(parts, dtype), 9001)
    assert hashes.tobytes() == b"".join(mmh3.hash_bytes(part, 9001) for part in parts)


@pytest.mark.parametrize("width", [0, 1, 8, 9, 16, 48])
def test_fixed_rows_hash_as_mmh3_does(width):
    rows = np.random.default_rng(0).integers(256, size=(101, width), dtype=np.uint8)
    expected = b"".join(mmh3.hash_bytes(row.tobytes(), 7) for row in rows)
    assert agree("hash_fixed", rows, 7).tobytes() == expected


@given(st.lists(st.floats() | st.sampled_from([2.0**63, -(2.0**63), -0.0])))
def test_floats(values):
    agree("hash_floats", np.array(values, float), 1, 2)


@pytest.mark.parametrize("offsets", [[0, 5], [-1, 2], [3, 1], [], [0, 2**31 - 1]])
def test_bad_offsets_raise(backend, offsets):
    data, offsets = np.zeros(4, np.uint8), np.array(offsets, np.int32)
    with pytest.raises(ValueError):
        kernels.hash_slices(data, offsets, 0)
    with pytest.raises(ValueError):
        kernels.slice_range(data, offsets)
    with pytest.raises(ValueError):
        kernels.fingerprint_slices(data, offsets)


def test_bad_shapes_raise(backend):
    tokens = np.arange(3, dtype=np.uint64)
    for call in [
        lambda: kernels.raise_registers(np.zeros(0, np.uint8), tokens),
        lambda: kernels.raise_registers(np.zeros(3, np.uint8), tokens),
        lambda: kernels.register_tokens(np.zeros((3, 1), np.uint64), 42),
        lambda: kernels.number_hashes(np.zeros((4, 1), np.uint64)),
        lambda: kernels.number_small(np.array([1, 5]), 1, 4),
        lambda: kernels.group_order(np.array([0, 2], np.int32), 2),
        lambda: kernels.group_order(np.array([-1], np.int32), 2),
        lambda: kernels.mark_bitmaps(np.zeros(0, np.uint64), tokens),
        lambda: kernels.set_bits(np.zeros(0, np.uint8), tokens, 1),
        lambda: kernels.has_bits(np.zeros(0, np.uint8), tokens, 1),
        lambda: kernels.add_counts(np.zeros((1, 1), np.int64), tokens, np.ones(2, np.int64), False),
        lambda: kernels.read_counts(np.zeros((1, 0), np.int64), tokens, False),
        lambda: kernels.unpack_offsets(np.zeros((3, 1), np.uint8), 9, 0),
        lambda: kernels.unpack_varints(b"\x80", 1),
        lambda: kernels.unpack_varints(b"\x01", 2),
        lambda: kernels.unpack_varints(b"\xff" * 9 + b"\x02", 1),
    ]:
        with pytest.raises(ValueError):
            call()


def test_tokens_of_every_value():
    hashes = np.array([[5, (1 << 64 >> z + 1)] for z in range(65)], np.uint64)
    tokens = agree("register_tokens", hashes, 42)
    assert tokens.tolist() == [5 << 6 | min(z, 62) + 1 for z in range(65)]


@given(st.binary(max_size=40), st.integers(0, 255), st.integers(1, 7))
def test_register_offsets_round_trip(data, base, bits):
    registers = np.frombuffer(data, np.uint8)
    assert agree("count_registers", registers)[base] == data.count(base)
    planes, escaped = agree("pack_offsets", registers, base, bits)
    back, places = agree("unpack_offsets", planes, len(data), base)
    back[places] = escaped
    assert back.tobytes() == data


@pytest.mark.parametrize("distinct", [1, 50, 40_000])
def test_numbering_and_grouping(distinct):
    values = np.random.default_rng(0).integers(distinct, size=60_000)
    hashes = _compiled.hash_fixed(values.view(np.uint8).reshape(-1, 8), 0)
    numbers, firsts = agree("number_hashes", hashes)
    assert (values[firsts][numbers] == values).all()
    np.testing.assert_equal(agree("number_small", values - 9, -9, distinct), (numbers, firsts))
    order, ends = agree("group_order", numbers, len(firsts))
    assert (np.diff(numbers[order]) >= 0).all() and ends[-1] == len(values)


@given(words)
def test_varints_round_trip(values):
    data = agree("pack_varints", values)
    np.testing.assert_equal(
        agree("unpack_varints", data + b"\xff", len(values)), (values, len(data))
    )


@given(st.lists(any_text | st.just("long" * 40)))
def test_texts_round_trip(values):
    data = agree("pack_texts", values, 6)
    found, used = agree("unpack_texts", data, len(values), 6)
    assert found == list(takewhile(lambda value: len(value) < 128, values))
    assert data[:used] == agree("pack_texts", found, 6)
    assert agree("pack_texts", [*values, 1], 6) is None
    agree("unpack_texts", data[:-1], len(values), 6)


@given(any_text, st.lists(any_text, min_size=1), st.sampled_from([1, 70]))
def test_text_order(prefix, tails, repeats):
    values = [prefix + tail for tail in tails] * repeats
    assert agree("sort_text", values) == sorted(values)
    assert agree("text_range", values) == (min(values), max(values))
    assert agree("text_range", [*values, 1]) is None
    parts = [value.encode(errors="surrogatepass") for value in values]
    low, high = agree("slice_range", *sliced(parts, np.int32))
    assert (values[low], values[high]) == (min(values), max(values))


@settings(max_examples=600)
@given(st.text('a,"\n\r ', max_size=25), st.sampled_from([4, 100]), st.booleans())
def test_quotes(text, longest, final):
    agree("scan_quotes", text.encode(), ord(","), longest, final)


def test_an_unknown_backend_is_refused():
    with pytest.raises(ValueError, match="'compiled' or 'numpy', not 'fast'"):
        kernels.select("fast")
